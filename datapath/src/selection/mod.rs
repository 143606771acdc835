//! Route selection, in the control thread. Each switch knows only what its peers' messages tell it.
//!
//! All methods but one end in an explicit route, along which the head end sends an ordinary Path. With `bdp` each switch
//! steers the Path itself. Updates start only when some switch needs them.

mod cadence;
mod expiring;
mod flood;
mod graph;
mod link_state;
mod method;
mod peers;
mod probes;
mod staircase;
mod steering;
mod vectors;

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Advert, Echo, Enterprise, Message, Object, Probe, Search, Sender, Session, Step, Tuple, Validity};

use self::flood::Floods;
use self::link_state::LinkStates;
pub use self::method::{Chooser, Method, SelectionSettings};
use self::probes::Probes;
use self::vectors::Vectors;
use crate::counters::DropCause;
use crate::engine::Engine;
use crate::tables::neighbors::PeerKey;
use crate::time::Time;
use crate::{LinkId, Settings};

/// Of the LSP that a route is for.
pub(crate) type Name = (Session, Sender);

/// The most switches that one knows of.
const MAX_NODES: usize = 1024;
/// An update is cut into messages with at most so many bytes of it.
const UPDATE_BYTES: usize = 1300;
const INQUIRIES_PER_TURN: usize = 64;

/// The head end's question.
pub(crate) struct Inquiry {
    pub(crate) name: Name,
    pub(crate) method: Method,
    pub(crate) bandwidth: Bandwidth,
    /// Whether a route that is full now will do.
    pub(crate) is_lenient: bool,
    pub(crate) avoided: Vec<Step>,
    /// For a flood: the Path that is to follow.
    pub(crate) path: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Found {
    pub(crate) steps: Vec<Step>,
    /// The delays of the paths that a flood with a bound has found.
    pub(crate) offers_us: Vec<u64>,
    /// For a steered Path.
    pub(crate) longest: u32,
}

#[derive(Default)]
pub(crate) struct Selection {
    link_states: LinkStates,
    vectors: Vectors,
    probes: Probes,
    floods: Floods,
    /// When the inquiries that wait for the first updates are looked at again.
    inquire_at: Time,
}

impl Selection {
    pub(crate) fn new(settings: &Settings, is_software: bool) -> Self {
        let mut selection = Self::default();
        if is_software {
            selection
                .cadence_for(settings.selection.method, settings)
                .into_iter()
                .for_each(|it| it.wake(Time::default()));
        }
        selection
    }

    /// That of the updates which a method needs.
    fn cadence_for(&mut self, method: Method, settings: &Settings) -> Option<&mut cadence::Cadence> {
        match method {
            Method::Ip => None,
            Method::Flood if settings.selection.max_detour.is_none() => None,
            Method::Bdp => Some(&mut self.vectors.cadence),
            _ => Some(&mut self.link_states.cadence),
        }
    }

    pub(crate) fn links_changed(&mut self, now: Time) {
        self.link_states.cadence.hasten(now);
        self.vectors.cadence.hasten(now);
    }
}

/// One private object of a Notify.
enum Item<'a> {
    Advert(Object<'a>),
    Vector(Validity, Vec<Tuple>),
    Probe(Probe),
    Search(Search),
    Echo(Echo),
}

impl<'a> Item<'a> {
    fn parse(object: Object<'a>, own: Enterprise) -> Option<Self> {
        let vector =
            || Tuple::parse_vector(object, own).map(|(validity, tuples)| Self::Vector(validity, tuples.collect()));
        Advert::parse(object, own)
            .map(|_| Self::Advert(object))
            .or_else(|| Search::parse(object, own).map(Self::Search))
            .or_else(|| Echo::parse(object, own).map(Self::Echo))
            .or_else(|| Probe::parse(object, own).map(Self::Probe))
            .or_else(vector)
    }
}

impl Engine {
    /// For a Notify with private objects. Only a link's peer may send one.
    pub(crate) fn hear_peer(&mut self, from: PeerKey, message: &Message<'_>) -> Result<(), DropCause> {
        let link = self.link_of_peer(from).ok_or(DropCause::NotAllowed)?;
        let name = message.session().zip(message.sender()).ok_or(DropCause::MissingObject);
        for object in message.mandatory_private() {
            match Item::parse(object, self.shared.settings.enterprise).ok_or(DropCause::UnknownObject)? {
                Item::Advert(object) => self.hear_advert(link, object)?,
                Item::Vector(validity, tuples) => self.hear_vector(link, validity, &tuples)?,
                Item::Probe(probe) => self.hear_probe(name?, probe),
                Item::Search(search) => self.hear_search(link, name?, search, message),
                Item::Echo(echo) => self.hear_echo(link, name?, echo),
            }
        }
        Ok(())
    }

    pub(crate) fn selection_deadline(&self) -> Time {
        let Selection { link_states, vectors, probes, floods, inquire_at } = &self.selection;
        let inquiries = if self.head.inquiries.is_empty() { Time::NEVER } else { *inquire_at };
        link_states
            .cadence
            .next_deadline()
            .min(vectors.cadence.next_deadline())
            .min(probes.next_deadline())
            .min(floods.next_deadline())
            .min(inquiries)
    }

    /// Returns whether anything was due.
    #[inline]
    pub(crate) fn run_selection(&mut self) -> bool {
        let is_due = self.selection_deadline() <= self.now;
        if is_due {
            self.run_link_states();
            self.run_vectors();
            self.run_probes();
            self.run_floods();
            self.run_inquiries();
        }
        is_due
    }

    fn run_inquiries(&mut self) {
        if self.selection.inquire_at > self.now {
            return;
        }
        for _ in 0..INQUIRIES_PER_TURN {
            let Some(inquiry) = self.head.inquiries.pop_front() else { break };
            if let Some(ready_at) = self.first_updates_awaited(&inquiry) {
                self.selection.inquire_at = ready_at;
                return self.head.inquiries.push_front(inquiry);
            }
            let destination = inquiry.name.0.destination();
            let found = match inquiry.method {
                Method::Flood => {
                    self.start_flood(&inquiry);
                    continue;
                }
                Method::Probe if self.start_probes(&inquiry) => continue,
                Method::Probe | Method::Ip => None,
                Method::Bdp => {
                    self.selection.vectors.longest_to(destination).map(|longest| Found { longest, ..Found::default() })
                }
                Method::Lcc => self.least_combined_cost(destination, inquiry.bandwidth).map(Found::along),
                Method::MinHop | Method::Spf(_) => {
                    self.graph().fewest_hops(destination, &inquiry.avoided).map(Found::along)
                }
            };
            self.head_end().take_route(inquiry.name, found);
        }
    }

    /// Until when, if the updates that the inquiry needs have only just begun.
    fn first_updates_awaited(&mut self, inquiry: &Inquiry) -> Option<Time> {
        let (settings, destination) = (&self.shared.settings, inquiry.name.0.destination());
        let patience = settings.selection.search_timeout;
        let cadence = self.selection.cadence_for(inquiry.method, settings)?;
        cadence.wake(self.now);
        let (quiet_at, latest) = cadence.settling(self.now, patience)?;
        let is_known = self.knows_a_way(inquiry.method, destination);
        (!is_known || quiet_at > self.now).then(|| quiet_at.max(self.now + cadence::PACE).min(latest))
    }

    fn knows_a_way(&mut self, method: Method, destination: Ipv4Addr) -> bool {
        if method == Method::Bdp {
            self.selection.vectors.longest_to(destination).is_some()
        } else {
            self.graph().hops(None, destination).is_some()
        }
    }

    pub(crate) fn free_bandwidth(&self, link: LinkId) -> Bandwidth {
        let capacity = &self.shared.bandwidth[link.index()];
        self.booking.bandwidth[link.index()].available(capacity)
    }
}

impl Found {
    fn along(steps: Vec<Step>) -> Self {
        Self { steps, ..Self::default() }
    }
}
