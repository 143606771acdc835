//! Parallel search (Shin, Chou and Kweon; and the DetNet draft on bounded-delay queues).
//!
//! A switch sends each copy that is better than those before it over every link that can take the call, and holds the call's
//! place there. Every copy is answered, so a branch that leads nowhere is freed at once, and the source learns when all have
//! failed. What a lost message leaves behind expires.

mod choice;
mod holds;

use std::time::Duration;

use rsvpx_wire::{Adspec, Class, DelayTerms, Echo, EchoKind, Header, Message, PathProperties, Search, Steps};

use self::choice::Offer;
use self::holds::Tentative;
use super::expiring::Expiring;
use super::peers::{Links, bit, each};
use super::{Chooser, Inquiry, Name, SelectionSettings};
use crate::LinkId;
use crate::engine::Engine;
use crate::process::asks_for_a_bound;
use crate::time::Time;

/// Of one search that a switch sends on, however good they are.
const MAX_COPIES: usize = 255;

/// Where a copy came from, with the sender's ticket for it.
type Parent = (LinkId, u8);

struct Copy {
    /// `None` at the source.
    parent: Option<Parent>,
    /// The delay so far if there is a bound, and else the length.
    cost: u32,
    /// What may have bunched its packets up, which makes its burst grow.
    jitter: Duration,
    hops: usize,
    /// Where it has gone and is not done, and where it has led to the destination.
    pending: Links,
    found: Links,
}

#[derive(Default)]
struct Flood {
    copies: Vec<Copy>,
    holds: Vec<Tentative>,
    is_bounded: bool,
    is_lenient: bool,
    /// At the end that chooses.
    offers: Vec<Offer>,
    /// A path has been chosen, or the Path has come. At the source, this is that path.
    outcome: Option<Steps>,
    source_chooses: bool,
}

#[derive(Default)]
pub(super) struct Floods {
    all: Expiring<Box<Flood>>,
    /// Those that gather offers.
    choices: Expiring<()>,
    /// The holds of all. Without any, nothing need be woken for a flood's end.
    holding: usize,
}

impl Floods {
    pub(super) fn next_deadline(&self) -> Time {
        self.choices.next_deadline().min(if self.holding > 0 { self.all.next_deadline() } else { Time::NEVER })
    }
}

impl Engine {
    /// Lends a flood that this switch knows of.
    fn with_flood(&mut self, name: Name, action: impl FnOnce(&mut Self, &mut Flood)) {
        if let Some(mut flood) = self.selection.floods.all.by_name.remove(&name) {
            action(self, &mut flood);
            self.selection.floods.all.by_name.insert(name, flood);
        }
    }

    pub(super) fn start_flood(&mut self, inquiry: &Inquiry) {
        let SelectionSettings { chooser, max_hops, max_detour, .. } = self.shared.settings.selection;
        let near = max_detour
            .and_then(|detour| Some(self.graph().hops(None, inquiry.name.0.destination())?.saturating_add(detour)));
        let search = Search {
            source_chooses: chooser == Chooser::Source,
            is_lenient: inquiry.is_lenient,
            ticket: 0,
            max_hops: near.unwrap_or(max_hops).min(max_hops),
            length: 0,
            steps: Steps::new(),
        };
        let path = Header::parse(&inquiry.path).and_then(Message::parse).expect("the head end has made it");
        self.take_copy(None, inquiry.name, search, &path);
    }

    pub(super) fn hear_search(&mut self, link: LinkId, name: Name, search: Search, message: &Message<'_>) {
        self.take_copy(Some((link, search.ticket)), name, search, message);
    }

    fn take_copy(&mut self, parent: Option<Parent>, name: Name, search: Search, message: &Message<'_>) {
        if !self.selection.floods.all.by_name.contains_key(&name) {
            self.end_old_floods();
            let flood = Flood {
                is_bounded: asks_for_a_bound(message),
                is_lenient: search.is_lenient,
                source_chooses: search.source_chooses,
                ..Flood::default()
            };
            self.selection.floods.all.insert(
                name,
                self.now + self.shared.settings.selection.search_timeout,
                flood.into(),
            );
        }
        self.with_flood(name, |engine, flood| {
            let cost =
                if flood.is_bounded { engine.delay_so_far(message) } else { Some((search.length, Duration::ZERO)) };
            let goes_on = match (cost.filter(|_| flood.outcome.is_none()), parent) {
                (None, _) => false,
                (Some((cost, _)), Some(parent)) if engine.router.table.is_local(name.0.destination()) => {
                    engine.take_offer(name, flood, Offer { parent: Some(parent), cost, steps: search.steps })
                }
                (Some((cost, jitter)), _) => engine.spread(
                    name,
                    flood,
                    Copy { parent, cost, jitter, hops: search.steps.len(), pending: 0, found: 0 },
                    search,
                    message,
                ),
            };
            if !goes_on {
                engine.finish_copy(name, flood, parent);
            }
        });
    }

    /// Returns whether the copy has gone anywhere.
    fn spread(
        &mut self,
        name: Name,
        flood: &mut Flood,
        mut copy: Copy,
        mut search: Search,
        message: &Message<'_>,
    ) -> bool {
        let settings = self.shared.settings.selection;
        let is_better = flood
            .copies
            .iter()
            .all(|earlier| copy.cost < earlier.cost || copy.hops < earlier.hops || copy.jitter < earlier.jitter);
        let is_quickest = flood.copies.iter().all(|earlier| copy.cost < earlier.cost);
        // The draft lets the choosing end hear of other paths too.
        let is_spare = flood.is_bounded && flood.copies.len() < settings.max_copies.into();
        let hops_left =
            search.max_hops.min(settings.max_hops).min(SelectionSettings::MAX_HOPS).checked_sub(copy.hops as u8 + 1);
        let Some(hops_left) = hops_left.filter(|_| (is_better || is_spare) && flood.copies.len() < MAX_COPIES) else {
            return false;
        };
        let (length, own) = (search.length, self.shared.settings.enterprise);
        search.ticket = flood.copies.len() as u8;
        for link in each(self.peer_links()) {
            let next = self.peer_on(link);
            let is_behind =
                next.router_id == name.1.address() || search.steps.iter().any(|step| step.router_id == next.router_id);
            if is_behind
                || !is_better && self.shared.has_deadlines(link)
                || self.is_too_far(next.router_id, name, hops_left)
            {
                continue;
            }
            let Some(delay) = self.hold_for_copy(flood, link, is_quickest, message) else { continue };
            search.length = length.saturating_add(self.length(link));
            search.steps.push(next);
            self.tell_peer(link, Some(name), |out| {
                out.bytes(message.raw(Class::SenderTspec));
                if let Some((adspec, delay)) = message.object(Class::Adspec).zip(delay) {
                    Adspec::emit_composed(adspec, properties(delay), out);
                    message.passed_on().for_each(|object| out.bytes(object.bytes()));
                }
                search.emit(own, out);
            });
            search.steps.pop();
            copy.pending |= bit(link);
        }
        let goes_on = copy.pending != 0;
        flood.copies.push(copy);
        goes_on
    }

    fn is_too_far(&mut self, next: std::net::Ipv4Addr, name: Name, hops_left: u8) -> bool {
        self.shared.settings.selection.max_detour.is_some()
            && self.graph().hops(Some(next), name.0.destination()).is_some_and(|hops| hops > hops_left)
    }

    fn finish_copy(&mut self, name: Name, flood: &mut Flood, parent: Option<Parent>) {
        match parent {
            Some((link, ticket)) => self.send_echo(link, name, &Echo::done(ticket)),
            None => self.choose_as_source(name, flood),
        }
    }

    fn send_echo(&mut self, link: LinkId, name: Name, echo: &Echo) {
        let own = self.shared.settings.enterprise;
        self.tell_peer(link, Some(name), |out| echo.emit(own, out));
    }

    pub(super) fn hear_echo(&mut self, link: LinkId, name: Name, echo: Echo) {
        self.with_flood(name, |engine, flood| {
            let copy = flood.copies.get_mut(usize::from(echo.ticket)).filter(|copy| copy.pending & bit(link) != 0);
            match (echo.kind, copy) {
                (EchoKind::Release, _) => engine.release_losers(name, flood, &echo.steps),
                (_, None) => {}
                (EchoKind::Found, Some(copy)) => {
                    copy.found |= bit(link);
                    match copy.parent {
                        Some((back, ticket)) => engine.send_echo(back, name, &Echo { ticket, ..echo }),
                        None => engine.hear_of_path(name, flood, echo),
                    }
                }
                (EchoKind::Done, Some(copy)) => {
                    copy.pending &= !bit(link);
                    let (is_finished, parent) = (copy.pending == 0, copy.parent);
                    let in_use = flood.copies.iter().fold(0, |links, copy| links | copy.pending | copy.found);
                    engine.free_holds(flood, !in_use);
                    if is_finished {
                        engine.finish_copy(name, flood, parent);
                    }
                }
            }
        });
    }

    /// For a new Path, which takes the place of what its search has held.
    #[cold]
    pub(crate) fn close_flood(&mut self, name: Name) {
        self.with_flood(name, |engine, flood| {
            engine.free_holds(flood, Links::MAX);
            flood.outcome.get_or_insert_default();
        });
    }

    fn end_old_floods(&mut self) {
        while let Some((name, mut flood)) = self.selection.floods.all.pop_ended(self.now) {
            if flood.copies.first().is_some_and(|copy| copy.parent.is_none()) {
                self.choose_as_source(name, &mut flood);
            }
            self.free_holds(&mut flood, Links::MAX);
        }
    }

    pub(super) fn run_floods(&mut self) {
        while let Some((name, ())) = self.selection.floods.choices.pop_ended(self.now) {
            self.with_flood(name, |engine, flood| engine.choose(name, flood));
        }
        self.end_old_floods();
    }
}

/// A search composes only the delay.
fn properties(delay: DelayTerms) -> PathProperties {
    PathProperties { bandwidth: f32::MAX, mtu: u32::MAX, delay: Some(delay) }
}
