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

    /// Takes back the booking that `release` ends, if no advert has shown that booking yet. Otherwise the advert of
    /// a link that others have filled would pass for the booking, and the release would make the link look free.
    fn withdraw(&mut self, release: Change) {
        let booking = release.unreserved.map(|rate| -rate);
        match self.changes.iter().rposition(|change| change.unreserved == booking) {
            Some(at) => _ = self.changes.remove(at),
            None => self.push(release),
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
        let is_withdrawn = matches!(news, LspNews::Withdrawn(_));
        let ((session, sender), booked) = match news {
            LspNews::Booked(name, booking) => (name, Some(booking)),
            LspNews::Released(name) | LspNews::Withdrawn(name) => (name, None),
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
                let is_own = view.link_id(link).is_some();
                let change = Change { unreserved, lapses_at: now + if is_own { OWN_LAG } else { lag } };
                match self.changed_link(view, link, now) {
                    Some(changed) if is_withdrawn && !is_own => changed.withdraw(change),
                    Some(changed) => changed.push(change),
                    None => {}
                }
            }
        }
        if !lsps.is_empty() {
            self.lsps.insert(session, lsps);
        }
    }

    fn changed_link(&mut self, view: &View<'_>, link: LinkIndex, now: Time) -> Option<&mut ChangedLink> {
        let (_, te) = view.usable(link)?;
        let key = (view.graph.router_id(view.graph.link(link).from), te.step());
        if self.links.len() >= MAX_LINKS && !self.links.contains_key(&key) {
            return None;
        }
        let new = || ChangedLink { advertised: te.unreserved, changes: VecDeque::new() };
        let changed = self.links.entry(key).or_insert_with(new);
        changed.catch_up(te, now);
        Some(changed)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_kit::{ROUTER_ID, at, megabits};
    use crate::topology::test_network::{TestNetwork, id, view_of};

    const LAG: Duration = Duration::from_secs(10);

    /// A line of three routers. The tests watch the second link, which is not the switch's own.
    struct Line {
        network: TestNetwork,
        overlay: Overlay,
        now: Time,
    }

    impl Line {
        fn new() -> Self {
            Self { network: TestNetwork::of(&[[0, 1], [1, 2]]), overlay: Overlay::default(), now: at(0) }
        }

        fn tell(&mut self, news: LspNews) {
            self.overlay.take_news(news, Some(&view_of(&self.network.graph())), self.now, LAG);
        }

        fn book(&mut self, (tunnel, lsp): (u16, u16), rate: u64, holding_priority: u8) {
            let booking =
                Booking { steps: self.network.steps(&[0, 1, 2]), bandwidth: megabits(rate), holding_priority };
            self.tell(LspNews::Booked(name(tunnel, lsp), booking));
        }

        fn release(&mut self, (tunnel, lsp): (u16, u16)) {
            self.tell(LspNews::Released(name(tunnel, lsp)));
        }

        fn advertise(&mut self, rate: u64) {
            self.network.link(1, 2).unreserved = [megabits(rate); 8];
        }

        fn unreserved_at(&mut self, priority: usize) -> u64 {
            let graph = self.network.graph();
            let link = graph.link_along(1, self.network.steps(&[1, 2])[0]).unwrap();
            let corrections = self.overlay.corrections(&view_of(&graph), priority, self.now);
            let corrected = corrections.into_iter().find(|it| it.0 == link).map(|it| it.1);
            corrected.unwrap_or(graph.link(link).te.unreserved[priority]).bits_per_second() / 1_000_000
        }

        fn unreserved(&mut self) -> u64 {
            self.unreserved_at(7)
        }
    }

    fn name(tunnel: u16, lsp: u16) -> (Session, Sender) {
        (Session::tunnel(id(2), tunnel, ROUTER_ID), Sender::lsp(ROUTER_ID, lsp))
    }

    #[test]
    fn a_booking_counts_once_while_the_adverts_catch_up() {
        let mut line = Line::new();
        line.book((1, 1), 30, 0);
        line.book((2, 2), 20, 0);
        for advertised in [100, 70, 50] {
            line.advertise(advertised);
            assert_eq!(line.unreserved(), 50);
        }
        line.advertise(90);
        assert_eq!(line.unreserved(), 90);
    }

    #[test]
    fn a_booking_leaves_its_bandwidth_to_higher_priorities() {
        let mut line = Line::new();
        line.book((1, 1), 30, 4);
        assert_eq!([3, 4, 7].map(|priority| line.unreserved_at(priority)), [100, 70, 70]);
    }

    #[test]
    fn a_release_counts_at_once_even_if_the_advert_of_its_booking_comes_later() {
        let mut line = Line::new();
        line.book((1, 1), 60, 0);
        line.release((1, 1));
        for advertised in [100, 40, 100] {
            line.advertise(advertised);
            assert_eq!(line.unreserved(), 100);
        }
        assert!(line.overlay.lsps.is_empty());
    }

    #[test]
    fn the_lsps_of_one_session_share_their_bandwidth() {
        let mut line = Line::new();
        line.book((1, 1), 60, 0);
        line.book((1, 2), 70, 0);
        assert_eq!(line.unreserved(), 30);
        line.release((1, 2));
        assert_eq!(line.unreserved(), 40);
    }

    #[test]
    fn a_small_booking_of_another_head_end_is_not_taken_for_the_own() {
        let mut line = Line::new();
        line.book((1, 1), 60, 0);
        line.advertise(90);
        assert_eq!(line.unreserved(), 30);
        line.advertise(30);
        assert_eq!(line.unreserved(), 30);
    }

    #[test]
    fn changes_stay_few_and_lapse_if_no_advert_shows_them() {
        let mut line = Line::new();
        (1..=50).for_each(|tunnel| line.book((tunnel, tunnel), 1, 0));
        assert!(line.overlay.links.values().all(|link| link.changes.len() == MAX_CHANGES));
        assert_eq!(line.unreserved(), 50);
        line.now = line.now + LAG;
        assert_eq!((line.unreserved(), line.overlay.links.len()), (100, 0));
    }
}
