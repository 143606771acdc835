//! Route selection alone. The peer in the east is the destination, and the test plays that peer.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rsvpx_admission::Shortfall;
use rsvpx_datapath::services::admission::Admission;
use rsvpx_datapath::services::places::{DeadlineTables, Promise};
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::services::terms::Terms;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::tables::flows::FlowSlot;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::tables::scheduled_link::ScheduledLink;
use rsvpx_datapath::{LinkId, Method};
use rsvpx_wire::{
    Advert, AdvertisedLink, Class, Echo, Message, MessageType, Objects, Session, Step, Tuple, Validity, Writer,
};

use super::{FoundRoute, LinkResources, LocalNode, PeerOutbox, RouteRequest, RouteSelector};
use crate::test_kit::*;

const VALIDITY: Validity = Validity { is_first: true, lifetime: Duration::from_secs(60) };

/// For `cspf`, without constraints.
pub(super) fn route_request(to: Ipv4Addr, rate: u64) -> RouteRequest {
    RouteRequest {
        name: (Session::tunnel(to, 1, ROUTER_ID), sender()),
        method: Method::Cspf,
        bandwidth: megabits(rate),
        is_lenient: false,
        avoided: Vec::new(),
        obstacles: Vec::new(),
        path: Vec::new(),
        setup_priority: 7,
        hops: Vec::new(),
        constraints: Default::default(),
        shared_with: None,
        to_beat: None,
    }
}

fn peer() -> Step {
    Step { router_id: TAIL, address: nhop().address() }
}

/// The links on which Notify messages have left, and the private objects of the last one.
struct Told(Vec<LinkId>, Vec<u8>);

impl PeerOutbox for Told {
    fn tell_peer(&mut self, link: LinkId, _: Option<ConnectionName>, objects: &dyn Fn(&mut Writer<'_>)) {
        self.0.push(link);
        let mut bytes = [0; 2048];
        let mut out = Writer::new(&mut bytes);
        objects(&mut out);
        let length = out.finish().unwrap();
        self.1 = bytes[..length].to_vec();
    }
}

struct NoDeadlineLinks;

impl DeadlineTables for NoDeadlineLinks {
    fn admit(&mut self, _: &ScheduledLink, _: FlowSlot, _: &Terms) -> Result<Promise, Shortfall> {
        Err(Shortfall::Delay)
    }

    fn remove(&mut self, _: LinkId, _: FlowSlot) {}

    fn relax(&mut self, _: LinkId, _: FlowSlot, _: Duration) -> Option<Duration> {
        None
    }

    fn forget_retired(&mut self, _: &ScheduledLink) {}
}

struct Bench {
    shared: Arc<Shared>,
    admission: Admission,
    selector: RouteSelector,
    told: Told,
}

impl Bench {
    fn new(method: Method) -> Self {
        let mut settings = settings();
        (settings.links[EAST.index()].peer, settings.selection.method) = (Some(peer()), method);
        let shared = foundation(&settings).shared().clone();
        Self {
            admission: Admission::new(shared.clone()),
            selector: RouteSelector::new(&settings),
            told: Told(Vec::new(), Vec::new()),
            shared,
        }
    }

    /// Returns the answers for the head end.
    fn turn(
        &mut self,
        milliseconds: u64,
        work: impl FnOnce(&mut RouteSelector, &mut LocalNode<'_>),
    ) -> Vec<Option<FoundRoute>> {
        let routing = Routing::new(&self.shared.settings, &network());
        let resources = LinkResources {
            shared: &self.shared,
            admission: &mut self.admission,
            deadline_tables: &mut NoDeadlineLinks,
        };
        let mut node = LocalNode::new(at(milliseconds), &routing, resources, &mut self.told);
        work(&mut self.selector, &mut node);
        node.take_routes().into_iter().map(|(_, route)| route.ok()).collect()
    }

    fn hear(&mut self, private: impl FnOnce(&mut Writer<'_>)) -> Vec<Option<FoundRoute>> {
        let mut bytes = [0; 256];
        let mut out = Writer::new(&mut bytes);
        session(1).emit(&mut out);
        sender().emit(Class::SenderTemplate, &mut out);
        private(&mut out);
        let length = out.finish().unwrap();
        let notify = Message::from_objects(MessageType::Notify, &bytes[..length]).unwrap();
        self.turn(0, |selector, node| selector.hear_peer(node, nhop(), &notify).unwrap())
    }

    fn ask(&mut self, rate: u64) -> Vec<Option<FoundRoute>> {
        let request = RouteRequest {
            name: (session(1), sender()),
            method: self.shared.settings.selection.method,
            path: Sample::path(1, rate).bytes,
            ..route_request(TAIL, rate)
        };
        self.turn(0, |selector, node| _ = selector.find_route(node, &request))
    }

    fn hear_the_peers_advert(&mut self) {
        let to = Step { router_id: ROUTER_ID, address: [10, 0, 1, 1].into() };
        let back = AdvertisedLink { to, length: 1, total: 1, free: 1 };
        let advert = Advert { validity: VALIDITY, origin: TAIL, sequence: 1 };
        self.hear(|out| advert.emit([back].into_iter(), settings().enterprise, out));
    }
}

#[test]
fn a_link_counts_once_both_its_ends_advertise_it() {
    for method in [Method::MinHop, Method::Lcc, Method::Cspf] {
        let mut bench = Bench::new(method);
        assert_eq!(bench.ask(10), [None]);
        bench.hear_the_peers_advert();
        assert_eq!(bench.ask(10), [Some(FoundRoute::along(vec![peer()]))]);
    }
}

/// A switch of an earlier release reads class 124 alone, and drops a message with a C-Type there that it does not know.
#[test]
fn attributes_go_out_only_for_cspf_and_in_a_class_that_may_be_ignored() {
    for (method, expected) in [(Method::MinHop, &[(124, 3)][..]), (Method::Cspf, &[(124, 3), (252, 5)])] {
        let mut bench = Bench::new(method);
        bench.turn(0, RouteSelector::run);
        let kinds: Vec<_> = Objects::new(&bench.told.1).map(|it| (it.class_number(), it.c_type())).collect();
        assert_eq!(kinds, expected);
    }
}

#[test]
fn a_distance_vector_gives_a_steered_path_its_length() {
    let mut bench = Bench::new(Method::Bdp);
    assert_eq!(bench.ask(10), [None]);
    let tuple = Tuple { destination: TAIL, hops: 1, length: 99, bottleneck: u64::MAX };
    bench.hear(|out| Tuple::emit_vector(VALIDITY, &[tuple], settings().enterprise, out));
    // The path has two hops and a length of 100. The allowance is half as much again, and three mean links more.
    assert_eq!(bench.ask(10)[0].as_ref().map(|route| route.longest), Some(300));
}

#[test]
fn a_probe_that_never_returns_ends_the_search_at_its_timeout() {
    let mut bench = Bench::new(Method::Probe);
    bench.hear_the_peers_advert();
    assert_eq!((bench.ask(10), &bench.told.0[..]), (vec![], &[EAST][..]));
    assert_eq!([999, 1000].map(|time| bench.turn(time, RouteSelector::run)), [vec![], vec![None]]);
}

#[test]
fn a_flood_holds_bandwidth_until_its_branch_has_failed() {
    let mut bench = Bench::new(Method::Flood);
    assert_eq!((bench.ask(30), &bench.told.0[..]), (vec![], &[EAST][..]));
    assert_eq!(bench.admission.free_bandwidth(EAST), megabits(70));
    assert_eq!(bench.hear(|out| Echo::done(0).emit(settings().enterprise, out)), [None]);
    assert_eq!(bench.admission.free_bandwidth(EAST), megabits(100));
}
