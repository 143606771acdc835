//! The head end's own bookings and releases, laid over each link until the link's advert shows them.
//!
//! An advert does not say which LSPs it counts. So when a link's unreserved bandwidth moves, the overlay drops as many
//! of the link's oldest changes as explain that move best. A change that no advert explains lapses.

use std::array;
use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use foldhash::HashMap;
use rsvpx_admission::{Bandwidth, Priorities};
use rsvpx_datapath::SelectionSettings;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Sender, Session, Step};

use crate::selection::request::{Booking, LspNews};
use crate::topology::{LinkIndex, TeLink, View};

/// Beyond this many links with changes, a further link is taken as advertised.
const MAX_LINKS: usize = 4096;
/// Beyond this many changes of one link, the two oldest become one.
const MAX_CHANGES: usize = 16;
/// FRR's IS-IS holds an advert back for up to 30 s, and the switch then has to read it.
const IGP_LAG: Duration = Duration::from_secs(45);
/// The switch's own links lag only while a Path or a PathTear is on its way to a worker.
const OWN_LAG: Duration = Duration::from_millis(100);

/// Bits a second, by set-up priority. A difference may be negative.
type ByPriority = [i128; Priorities::COUNT];

struct Change {
    unreserved: ByPriority,
    lapses_at: Time,
}

struct ChangedLink {
    /// What was advertised at the last look.
    advertised: [Bandwidth; Priorities::COUNT],
    /// The oldest comes first.
    changes: VecDeque<Change>,
}

impl ChangedLink {
    fn catch_up(&mut self, link: &TeLink, now: Time) {
        if link.unreserved != self.advertised {
            let mut unexplained: ByPriority =
                array::from_fn(|at| bits(link.unreserved[at]) - bits(self.advertised[at]));
            let size = |rest: &ByPriority| rest.iter().map(|rate| rate.abs()).sum::<i128>();
            let mut best = (size(&unexplained), 0);
            for (count, change) in (1..).zip(&self.changes) {
                unexplained = array::from_fn(|at| unexplained[at] - change.unreserved[at]);
                best = best.min((size(&unexplained), count));
            }
            self.changes.drain(..best.1);
            self.advertised = link.unreserved;
        }
        self.changes.retain(|change| now < change.lapses_at);
    }

    fn push(&mut self, change: Change) {
        self.changes.push_back(change);
        if self.changes.len() > MAX_CHANGES
            && let Some(oldest) = self.changes.pop_front()
        {
            let next = &mut self.changes[0];
            // The sum lapses with its older part, or a busy link would keep that part for ever.
            *next = Change { unreserved: array::from_fn(|at| oldest.unreserved[at] + next.unreserved[at]), ..oldest };
        }
    }

    fn unreserved(&self, link: &TeLink, priority: usize) -> Bandwidth {
        let advertised = link.unreserved[priority];
        let sum = bits(advertised) + self.changes.iter().map(|change| change.unreserved[priority]).sum::<i128>();
        Bandwidth::from(sum.clamp(0, bits(link.reservable.max(advertised))) as u64)
    }
}

fn bits(bandwidth: Bandwidth) -> i128 {
    bandwidth.bits_per_second().into()
}

#[derive(Default)]
pub(in crate::selection) struct Overlay {
    /// The LSPs that the head end has booked and not released.
    lsps: HashMap<Session, Vec<(Sender, Booking)>>,
    /// By the ID of the router that the link leaves, and the step that it takes.
    links: HashMap<(Ipv4Addr, Step), ChangedLink>,
}

impl Overlay {
    /// How long another router's advert may take to show a change.
    pub(in crate::selection) fn lag_of(settings: &SelectionSettings) -> Duration {
        if settings.igp.is_some() { IGP_LAG } else { settings.update_period() * 2 }
    }

    /// Without a view, the overlay only remembers the LSP.
    pub(in crate::selection) fn take_news(&mut self, news: LspNews, view: Option<&View<'_>>, now: Time, lag: Duration) {
        let ((session, sender), booked) = match news {
            LspNews::Booked(name, booking) => (name, Some(booking)),
            LspNews::Released(name) => (name, None),
        };
        let mut lsps = self.lsps.remove(&session).unwrap_or_default();
        let before = view.map(|view| holdings(view, &lsps));
        lsps.retain(|&(known, _)| known != sender);
        lsps.extend(booked.map(|booking| (sender, booking)));
        if let Some((view, mut freed)) = view.zip(before) {
            for (link, held) in holdings(view, &lsps) {
                let freed = freed.entry(link).or_default();
                *freed = array::from_fn(|at| freed[at] - held[at]);
            }
            for (link, unreserved) in freed.into_iter().filter(|(_, freed)| *freed != ByPriority::default()) {
                let lapses_at = now + if view.link_id(link).is_some() { OWN_LAG } else { lag };
                self.add(view, link, Change { unreserved, lapses_at }, now);
            }
        }
        if !lsps.is_empty() {
            self.lsps.insert(session, lsps);
        }
    }

    fn add(&mut self, view: &View<'_>, link: LinkIndex, change: Change, now: Time) {
        let Some((_, te)) = view.usable(link) else { return };
        let key = (view.graph.router_id(view.graph.link(link).from), te.step());
        if self.links.len() < MAX_LINKS || self.links.contains_key(&key) {
            let new = || ChangedLink { advertised: te.unreserved, changes: VecDeque::new() };
            let changed = self.links.entry(key).or_insert_with(new);
            changed.catch_up(te, now);
            changed.push(change);
        }
    }

    /// What is unreserved at a priority, on each link whose advert lags.
    pub(super) fn corrections(&mut self, view: &View<'_>, priority: usize, now: Time) -> Vec<(LinkIndex, Bandwidth)> {
        let mut corrections = Vec::new();
        self.links.retain(|&(from, step), changed| {
            let link = view.graph.router_with_id(from).and_then(|from| view.graph.link_along(from, step));
            let Some((link, (_, te))) = link.and_then(|link| Some((link, view.usable(link)?))) else { return false };
            changed.catch_up(te, now);
            corrections.push((link, changed.unreserved(te, priority)));
            !changed.changes.is_empty()
        });
        corrections
    }
}

/// What one session's LSPs take from each link's unreserved bandwidth. They share a link, so the greatest counts.
fn holdings(view: &View<'_>, lsps: &[(Sender, Booking)]) -> BTreeMap<LinkIndex, ByPriority> {
    let mut holdings = BTreeMap::<_, ByPriority>::new();
    for (_, booking) in lsps {
        for link in view.links_along(&booking.steps).flatten() {
            for held in holdings.entry(link).or_default().iter_mut().skip(booking.holding_priority.into()) {
                *held = bits(booking.bandwidth).max(*held);
            }
        }
    }
    holdings
}
