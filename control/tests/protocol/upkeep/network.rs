//! A network of routers, as its IGP describes it. Each link has the metric 10.
//!
//! ```text
//!               ┌─ 2 ─ o ─ 3 ─┐
//! switch ─ 0 ─ DOWN ─── 1 ─── TAIL
//!   └─ 4 ─ SIDE ─ 5 ─ o ─ 6 ─ o ─ 7 ─┘
//! ```

use std::collections::BTreeMap;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::{Igp, Method};
use rsvpx_te::Request;
use rsvpx_te::topology::{IgpDatabase, Source, TeLink, TeRouter};

use crate::kit::tunnel::*;
use crate::kit::*;

/// The three ways to the tail, by the numbers of their links.
pub(super) const SHORT: &[usize] = &[0, 1];
pub(super) const AROUND: &[usize] = &[0, 2, 3];
pub(super) const LONG: &[usize] = &[4, 5, 6, 7];
pub(super) const NO_ROUTE: (u8, u16) = (24, 5);
pub(super) const NO_BANDWIDTH: (u8, u16) = (1, 2);

const fn router(host: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, host)
}

/// The router IDs of each link's near end and far end.
const LINKS: [[Ipv4Addr; 2]; 8] = [
    [ROUTER_ID, DOWN.id],
    [DOWN.id, TAIL],
    [DOWN.id, router(5)],
    [router(5), TAIL],
    [ROUTER_ID, SIDE.id],
    [SIDE.id, router(6)],
    [router(6), router(7)],
    [router(7), TAIL],
];

/// The addresses of a link's near end and far end.
pub(super) fn addresses(link: usize) -> [Ipv4Addr; 2] {
    match link {
        0 => [DOWN.gateway(), DOWN.address],
        4 => [SIDE.gateway(), SIDE.address],
        _ => [1, 2].map(|host| Ipv4Addr::new(10, 1, link as u8, host)),
    }
}

pub(super) fn megabits(megabits: u64) -> Bandwidth {
    request(megabits).bandwidth
}

/// A kept tunnel of 10 Mbit/s that carries [`PREFIX`].
pub(super) fn cspf() -> Request {
    Request { routing: Some(Method::Cspf), keep_up: true, ..carrier() }
}

/// A tunnel that reserves and carries nothing.
pub(super) fn plain_cspf() -> Request {
    Request { routing: Some(Method::Cspf), ..request(0) }
}

pub(super) fn rig_with_period(reoptimize_period: Option<Duration>) -> Rig {
    let mut rig = Rig::new(Setup::mpls().changed(|it| {
        (it.settings.selection.igp, it.settings.selection.reoptimize_period) = (Some(Igp::Ospf), reoptimize_period);
    }));
    rig.advertise_without(&[]);
    rig
}

pub(super) fn rig() -> Rig {
    rig_with_period(None)
}

impl Output {
    /// The LSP of the only Path, which must take this way.
    #[track_caller]
    pub(super) fn path_along(&self, way: &[usize]) -> Call {
        let downstream = if way[0] == 0 { DOWN } else { SIDE };
        let path = self.of_kind(Path).one(Path, downstream);
        let expected: Vec<_> = way.iter().flat_map(|&link| strict(addresses(link)[1])).collect();
        assert!(path.get(EXPLICIT_ROUTE).words.starts_with(&expected), "not along {way:?}: {:x?}", path.message);
        Call { downstream, ..Call::of(&path) }
    }
}

impl Rig {
    /// Gives the switch a database in which `change` has had its say on each link, by number.
    pub(super) fn advertise(&mut self, change: impl Fn(usize, TeLink) -> Option<TeLink>) {
        let mut routers = BTreeMap::<_, Vec<_>>::new();
        for (number, ids) in LINKS.into_iter().enumerate() {
            for (near, far) in [(0, 1), (1, 0)] {
                let link = TeLink {
                    to: ids[far],
                    local_address: Some(addresses(number)[near]),
                    remote_address: addresses(number)[far],
                    te_metric: 10,
                    delay_us: None,
                    admin_groups: 0,
                    reservable: megabits(LINK_MEGABITS),
                    unreserved: [megabits(LINK_MEGABITS); 8],
                    is_two_way: false,
                };
                routers.entry(ids[near]).or_default().extend(change(number, link));
            }
        }
        let describe = |(router_id, links)| TeRouter { router_id, name: None, source: Source::Igp, links };
        self.switch.take_igp_database(IgpDatabase::new(routers.into_iter().map(describe).collect()));
    }

    pub(super) fn advertise_without(&mut self, missing: &[usize]) {
        self.advertise(|number, link| (!missing.contains(&number)).then_some(link));
    }

    /// A kept tunnel starts from a timer, and gets its route in the turn after that.
    pub(super) fn start(&mut self, request: Request) -> (Output, Answer) {
        let (mut output, answer) = self.connect(request);
        output.0.extend(self.wait(Duration::ZERO).0);
        (output, answer)
    }

    /// Reloads a file with this one tunnel.
    pub(super) fn keep(&mut self, request: Request) -> Output {
        let mut output = self.reload(vec![request], |_| {}).unwrap();
        output.0.extend(self.wait(Duration::ZERO).0);
        output
    }

    #[track_caller]
    pub(super) fn bring_up_along(&mut self, request: Request, way: &[usize]) -> Call {
        let call = self.start(request).0.path_along(way);
        self.accept(call);
        call
    }

    /// The label is the LSP's ID plus 1000.
    #[track_caller]
    pub(super) fn accept(&mut self, call: Call) {
        self.send(call.downstream, call.resv(1000 + u32::from(call.lsp))).of_kind(Path).nothing();
    }

    #[track_caller]
    pub(super) fn assert_carried_by(&mut self, call: Call) {
        assert_eq!(self.way_of_prefix(), Some((call.downstream.link, 1000 + u32::from(call.lsp))));
    }

    pub(super) fn refuse(&mut self, call: Call, node: Ipv4Addr, error: (u8, u16)) -> Output {
        self.send(call.downstream, call.path_err(0, error).with(error_spec(node, 0, error)))
    }

    /// Waits in small steps until the switch sends a Path for an LSP other than `old`, and returns that step's output.
    #[track_caller]
    pub(super) fn await_successor(&mut self, old: Call, patience: Duration) -> Output {
        let is_new = |heard: &Heard| heard.kind == Path && Call::of(heard).lsp != old.lsp;
        let mut steps =
            (0..patience.as_millis() / 50).map(|_| self.wait(ms(50)).0.into_iter().filter(is_new).collect());
        Output(steps.find(|heard: &Vec<_>| !heard.is_empty()).expect("a new LSP"))
    }
}
