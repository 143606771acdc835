//! Route selection between whole switches. No switch has an IP route beyond its neighbours.

mod cspf;
mod detours;
mod failover;
mod mesh;

use rsvpx_admission::QueueShape;
use rsvpx_control::report::TunnelState;
use rsvpx_datapath::Method;
use rsvpx_datapath::Method::*;
use rsvpx_datapath::{Algorithm, Chooser, Key, Scheduling, Secret, Settings};
use rsvpx_te::Request;

use self::mesh::{Mesh, call, path};
use crate::kit::tunnel::request;
use crate::kit::{Duration, Ipv4Addr, Notify, Path, Resv, ms, seconds};
use crate::tshark::assert_read;

/// From 0 to 4 by 1, or the long way by 2 and 3.
const DIAMOND: [[usize; 2]; 5] = [[0, 1], [1, 4], [0, 2], [2, 3], [3, 4]];
const METHODS: [Method; 6] = [MinHop, Spf(2), Lcc, Bdp, Probe, Flood];

fn diamond(change: impl Fn(&mut Settings)) -> Mesh {
    Mesh::new(&DIAMOND, |it| {
        (it.selection.update_period, it.workers) = (Some(ms(200)), 2);
        change(it);
    })
}

#[test]
fn nothing_is_said_until_a_call_needs_it() {
    let mut mesh = diamond(|_| {});
    mesh.wait(seconds(2));
    assert!(mesh.frames.is_empty());
    for method in METHODS {
        assert_eq!(path(&mesh.connect(0, call(4, 1, method))), [1, 4], "{method}");
    }
    assert_read(&mesh.frames, &[Path, Resv, Notify], &["VENDOR PRIVATE"]);
}

#[test]
fn a_full_link_is_gone_around_by_all_but_min_hop() {
    for method in METHODS {
        let mut mesh = diamond(|it| it.selection.method = method);
        mesh.connect(1, call(4, 100, Ip));
        mesh.wait(seconds(1));
        let tunnel = mesh.connect(0, Request { routing: None, ..call(4, 100, Ip) });
        assert_eq!((tunnel.routing, path(&tunnel)), (method, if method == MinHop { vec![] } else { vec![2, 3, 4] }));
        assert_eq!(mesh.reserved_megabits(), if method == MinHop { 100 } else { 400 }, "{method}");
    }
}

#[test]
fn a_call_without_a_route_fails_promptly_and_holds_nothing() {
    for (method, to) in METHODS.into_iter().flat_map(|method| [(method, 4), (method, 9)]) {
        let mut mesh = diamond(|it| it.selection.method = method);
        [1, 3].into_iter().for_each(|node| _ = mesh.connect(node, call(4, 100, Ip)));
        mesh.wait(seconds(2));
        let answer = mesh.dial(0, call(to, 10, method));
        let (tunnel, time) = mesh.answer(&answer);
        assert_eq!(
            (tunnel.state, time, mesh.reserved_megabits()),
            (TunnelState::Failed, Duration::ZERO, 200),
            "{method}"
        );
    }
}

#[test]
fn every_method_lets_a_call_wait() {
    for method in METHODS {
        let mut mesh = diamond(|_| {});
        [1, 3].into_iter().for_each(|node| _ = mesh.connect(node, call(4, 100, Ip)));
        let answer = mesh.dial(0, Request { defer: Some(seconds(5)), ..call(4, 10, method) });
        mesh.wait(seconds(2));
        assert!(answer.try_recv().is_err(), "{method}");
        mesh.hang_up(1);
        assert_eq!(path(&mesh.answer(&answer).0), [1, 4], "{method}");
    }
}

#[test]
fn a_call_of_high_priority_preempts_if_no_path_has_room() {
    for method in METHODS {
        let mut mesh = diamond(|_| {});
        let priority = |level| rsvpx_admission::Priorities { setup: level, holding: level };
        [1, 3]
            .into_iter()
            .for_each(|node| _ = mesh.connect(node, Request { priorities: priority(7), ..call(4, 100, Ip) }));
        assert_eq!(
            path(&mesh.connect(0, Request { priorities: priority(0), ..call(4, 10, method) })),
            [1, 4],
            "{method}"
        );
    }
}

/// A link that is down is told of at once. A silent one, and what a dead switch has said, age out.
#[test]
fn a_failed_link_or_switch_is_routed_around() {
    for method in METHODS {
        let mut mesh = diamond(|it| it.selection.method = method);
        mesh.wait(seconds(2));
        let way = |mesh: &mut Mesh, pause| {
            mesh.wait(pause);
            path(&mesh.connect(0, call(4, 1, method)))
        };
        mesh.set_link([1, 4], false);
        assert_eq!(way(&mut mesh, ms(50)), [2, 3, 4], "{method}");
        mesh.set_link([1, 4], true);
        assert_eq!(way(&mut mesh, ms(50)), [1, 4], "{method}");
        mesh.is_lost = Box::new(|from, to| from + to == 5 && from * to == 4);
        assert_eq!(way(&mut mesh, seconds(2)), [2, 3, 4], "{method}");
        mesh.is_lost = Box::new(|_, _| false);
        assert_eq!(way(&mut mesh, seconds(1)), [1, 4], "{method}");
        mesh.is_lost = Box::new(|from, to| from == 1 || to == 1);
        assert_eq!(way(&mut mesh, seconds(2)), [2, 3, 4], "{method}");
    }
}

#[test]
fn updates_come_once_a_period() {
    for method in [Lcc, Bdp] {
        let mut mesh = diamond(|it| it.selection.method = method);
        mesh.wait(seconds(1));
        mesh.frames.clear();
        mesh.wait(seconds(2));
        // Ten periods, ten directions, and an advert takes up to three steps.
        assert!((100..=400).contains(&mesh.frames.len()), "{method}: {}", mesh.frames.len());
    }
}

#[test]
fn a_probe_is_stamped_on_the_fast_path_and_a_lost_one_is_not_awaited_for_long() {
    let mut mesh = diamond(|it| (it.selection.method, it.selection.update_period) = (Probe, Some(seconds(100))));
    mesh.wait(seconds(2));
    let in_software = |mesh: &Mesh| [1, 2, 3].map(|node| mesh.switches[node].counts().software_messages);
    let before = in_software(&mesh);
    mesh.is_lost = Box::new(|from, to| (from, to) == (1, 4));
    let answer = mesh.dial(0, call(4, 10, Probe));
    let (tunnel, time) = mesh.answer(&answer);
    assert_eq!((path(&tunnel), time, in_software(&mesh)), (vec![2, 3, 4], ms(20), before));
}

fn with_queues(chooser: Chooser) -> Mesh {
    diamond(|it| {
        (it.selection.chooser, it.resizing) = (chooser, None);
        let delay = if it.router_id == mesh::id(1) { ms(50) } else { ms(10) };
        it.links.iter_mut().for_each(|link| {
            link.scheduling = Scheduling::Queues(vec![QueueShape { delay, rate: request(50).bandwidth }])
        });
    })
}

fn flows(mesh: &mut Mesh) -> u32 {
    mesh.switches.iter_mut().flat_map(|switch| switch.queues()).map(|queue| queue.flows).sum()
}

/// The draft, 5.3 and 5.5: either end chooses, and the other paths are released.
#[test]
fn the_quickest_path_wins_and_the_losers_are_released() {
    for chooser in [Chooser::Destination, Chooser::Source] {
        let mut mesh = with_queues(chooser);
        let tunnel = mesh.connect(0, Request { max_delay: Some(ms(85)), ..call(4, 2, Flood) });
        assert_eq!((path(&tunnel), tunnel.offers_us), (vec![2, 3, 4], vec![30_000, 60_000]));
        assert_eq!((flows(&mut mesh), mesh.reserved_megabits()), (3, 6));
    }
}

/// The draft, 5.4: a temporary reservation is kept from other calls, and ends by a timer if nothing else ends it.
#[test]
fn the_holds_of_a_flood_whose_answers_are_lost_expire() {
    let mut mesh = with_queues(Chooser::Destination);
    mesh.is_lost = Box::new(|from, _| from == 4);
    let answer = mesh.dial(0, Request { max_delay: Some(ms(85)), ..call(4, 2, Flood) });
    assert_eq!(flows(&mut mesh), 5);
    let (tunnel, time) = mesh.answer(&answer);
    assert_eq!(
        (tunnel.state, time, flows(&mut mesh), mesh.reserved_megabits()),
        (TunnelState::Failed, seconds(1), 0, 0)
    );
}

#[test]
fn a_flood_keeps_to_its_limit_on_hops() {
    for (max_hops, max_detour, is_found) in [(3, None, true), (2, None, false), (9, Some(1), true), (9, Some(0), false)]
    {
        let mut mesh = diamond(|it| (it.selection.max_hops, it.selection.max_detour) = (max_hops, max_detour));
        mesh.connect(1, call(4, 100, Ip));
        assert_eq!(mesh.connect(0, call(4, 10, Flood)).state == TunnelState::Up, is_found, "{max_hops} {max_detour:?}");
    }
}

/// Switch 1 has another secret than its neighbours, so nothing that it says counts.
#[test]
fn updates_and_probes_are_authenticated() {
    for method in METHODS {
        let mut mesh = diamond(|it| {
            let secret = Secret::new(if it.router_id == mesh::id(1) { "wrong" } else { "right" });
            let key = |address: Ipv4Addr| Key {
                neighbor: vec![address],
                id: None,
                algorithm: Algorithm::Sha256,
                secret: secret.clone(),
                valid_from: Duration::ZERO,
                valid_until: None,
            };
            it.security.keys = it.links.iter().map(|link| key(link.peer.unwrap().address)).collect();
        });
        assert_eq!(path(&mesh.connect(0, call(4, 1, method))), [2, 3, 4], "{method}");
        assert!(mesh.drops("bad_signature") > 0);
    }
}
