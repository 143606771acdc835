//! Where a tunnel goes when a node on its route asks it to move.

use rsvpx_admission::Priorities;
use rsvpx_control::report::{Tunnel, TunnelState};
use rsvpx_datapath::LinkId;
use rsvpx_datapath::Method::{self, *};
use rsvpx_te::{Change, Request, TunnelSelector};
use rsvpx_wire::Mac;

use super::mesh::{Mesh, call, id, path};
use super::{METHODS, diamond};
use crate::kit::{Call, ERROR_SPEC, Ipv4Addr, Node, Object, Packet, error_spec, ms, object, seconds};

/// From 0 to 3 by 1; by 1 and 2; or the long way by 4, 5 and 6.
const LADDER: [[usize; 2]; 8] = [[0, 1], [1, 3], [1, 2], [2, 3], [0, 4], [4, 5], [5, 6], [6, 3]];
const LINK_STATE_METHODS: [Method; 4] = [MinHop, Spf(2), Lcc, Probe];

fn tunnel(mesh: &mut Mesh) -> Tunnel {
    mesh.switches[0].tunnels().remove(0)
}

/// Node 1's address on a link of the mesh.
fn interface_of_one(link: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, link, 2)
}

/// Gives node 0 a PathErr from node 1 about its tunnel, as a router there would send it.
fn ask(mesh: &mut Mesh, spec: Object) {
    let lsp = tunnel(mesh).lsp_id.unwrap();
    ask_about(mesh, lsp, 0, spec);
}

/// The PathErr is about the LSP with this ID, and comes in on a link of node 0.
fn ask_about(mesh: &mut Mesh, lsp: u16, link: u8, spec: Object) {
    let Tunnel { id: tunnel, destination, .. } = tunnel(mesh);
    let call = Call { lsp, head: id(0), tail: destination, ..Call::mpls(tunnel, 10.0) };
    let (address, own) = (mesh.far_address(0, link), mesh.address(0, link));
    let node = Node { address, ..Node::new(link, 2) };
    let packet = node.packet(&call.path_err(0, (0, 0)).with(spec));
    let frame = Packet { destination: own, destination_mac: Mac::derived_from(own).0, ..packet }.frame();
    mesh.operate(0, |switch, sent| switch.receive(LinkId(link), 0, &[&frame], sent));
}

#[test]
fn the_new_route_avoids_the_named_link_or_node() {
    let with_interface =
        |address: Ipv4Addr| object(ERROR_SPEC, 3, &[id(1).into(), 34 << 16, 1 << 16 | 8, address.into()]);
    let (around_link, around_node) = (vec![1, 2, 3], vec![4, 5, 6, 3]);
    for (spec, expected) in [
        (error_spec(interface_of_one(1), 0, (34, 1)), &around_link),
        (error_spec(id(1), 0, (25, 3)), &around_link),
        (error_spec(interface_of_one(0), 0, (25, 3)), &around_link),
        (error_spec(id(1), 0, (25, 7)), &around_link),
        (with_interface(interface_of_one(1)), &around_link),
        // The link that enters node 1 is the only way to that node.
        (error_spec(interface_of_one(0), 0, (25, 7)), &around_node),
        (error_spec(interface_of_one(2), 0, (25, 8)), &around_node),
        (error_spec(id(1), 0, (34, 0)), &around_node),
        (error_spec(id(1), 0, (25, 6)), &vec![1, 3]),
    ] {
        for method in LINK_STATE_METHODS {
            let mut mesh = Mesh::new(&LADDER, |it| it.selection.method = method);
            assert_eq!(path(&mesh.connect(0, call(3, 10, method))), [1, 3]);
            ask(&mut mesh, spec.clone());
            mesh.wait(ms(400));
            let tunnel = tunnel(&mut mesh);
            assert_eq!((&path(&tunnel), tunnel.reroutes), (expected, 1), "{method}, {spec:x?}");
            assert_eq!(mesh.reserved_megabits(), 10 * expected.len() as u64);
        }
    }
}

#[test]
fn maintenance_waits_for_a_way_around_and_a_repair_does_not() {
    for (error, moves_at_once) in [((25, 8), false), ((25, 3), true)] {
        let mut mesh = diamond(|it| it.selection.method = MinHop);
        mesh.set_link([0, 2], false);
        mesh.connect(0, call(4, 10, MinHop));
        ask(&mut mesh, error_spec(id(1), 0, error));
        mesh.wait(seconds(2));
        let stuck = tunnel(&mut mesh);
        assert_eq!((stuck.state, path(&stuck), stuck.reroutes == 1), (TunnelState::Up, vec![1, 4], moves_at_once));
        assert_eq!(stuck.failure.is_some_and(|it| it.reason.contains("no route around")), !moves_at_once);
        mesh.set_link([0, 2], true);
        mesh.wait(seconds(8));
        assert_eq!(path(&tunnel(&mut mesh)), if moves_at_once { vec![1, 4] } else { vec![2, 3, 4] });
    }
}

fn route(mesh: &mut Mesh) -> Vec<usize> {
    path(&tunnel(mesh))
}

/// Asks about the present LSP, on the link that it takes.
fn ask_and_wait(mesh: &mut Mesh, link: u8, node: usize, error: (u8, u16), time: u64) {
    let lsp = tunnel(mesh).lsp_id.unwrap();
    ask_about(mesh, lsp, link, error_spec(id(node), 0, error));
    mesh.wait(seconds(time));
}

fn modify(mesh: &mut Mesh, megabits: u64) -> Tunnel {
    let (reply, answer) = std::sync::mpsc::channel();
    let (which, change) =
        (TunnelSelector::All, Change { bandwidth: Some(call(4, megabits, Ip).bandwidth), ..Change::default() });
    let caller = Box::new(move |it: Result<Vec<Tunnel>, _>| _ = reply.send(it.unwrap().remove(0)));
    mesh.operate(0, |switch, sent| switch.modify(&which, change, caller, sent));
    mesh.answer(&answer).0
}

/// The long way of the diamond is down or full.
fn diamond_without_a_detour(method: Method, is_full: bool) -> Mesh {
    let mut mesh = diamond(|it| it.selection.method = method);
    if is_full {
        mesh.connect(2, call(3, 100, Ip));
    } else {
        mesh.set_link([0, 2], false);
    }
    mesh.wait(seconds(1));
    assert_eq!(path(&mesh.connect(0, call(4, 10, method))), [1, 4]);
    mesh
}

#[test]
fn maintenance_without_a_way_around_stops_no_modify_no_new_tunnel_and_no_preempted_one() {
    for (method, is_full) in LINK_STATE_METHODS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut mesh = diamond_without_a_detour(method, is_full);
        ask_and_wait(&mut mesh, 0, 1, (25, 8), 2);
        let changed = modify(&mut mesh, 20);
        assert_eq!((path(&changed), changed.failure, changed.reroutes), (vec![1, 4], None, 0), "{method}, {is_full}");
        assert!(changed.reroute_reason.is_some() && changed.bandwidth == call(4, 20, Ip).bandwidth);
        assert_eq!(path(&mesh.connect(0, call(4, 10, method))), [1, 4], "{method}, {is_full}");
        ask_and_wait(&mut mesh, 0, 1, (34, 1), 12);
        assert_eq!((route(&mut mesh), tunnel(&mut mesh).reroutes), (vec![1, 4], 1), "{method}, {is_full}");
    }
}

#[test]
fn a_refused_detour_is_followed_by_a_try_on_the_preempting_link() {
    for method in LINK_STATE_METHODS {
        let mut mesh = diamond_without_a_detour(method, true);
        ask_and_wait(&mut mesh, 0, 1, (34, 1), 2);
        let moved = tunnel(&mut mesh);
        assert_eq!((path(&moved), moved.reroutes, moved.reroute_reason), (vec![1, 4], 1, None), "{method}");
    }
}

/// RFC 4736, 6.3.2: the link or the node is registered for further reference.
#[test]
fn maintenance_is_remembered_for_later_moves_and_other_tunnels() {
    for (method, error) in LINK_STATE_METHODS.into_iter().flat_map(|it| [(it, (25, 7)), (it, (25, 8))]) {
        let mut mesh = diamond(|it| it.selection.method = method);
        mesh.connect(0, call(4, 10, method));
        ask_and_wait(&mut mesh, 0, 1, error, 1);
        ask_and_wait(&mut mesh, 1, 2, (25, 6), 2);
        ask_and_wait(&mut mesh, 1, 2, (34, 1), 1);
        assert_eq!((route(&mut mesh), tunnel(&mut mesh).reroutes), (vec![2, 3, 4], 3), "{method}, {error:?}");
        assert_eq!(path(&mesh.connect(0, call(4, 10, method))), [2, 3, 4], "{method}, {error:?}");
        // The only other way has announced maintenance too, so the tunnel stays.
        ask_and_wait(&mut mesh, 1, 2, (25, 8), 8);
        assert_eq!((route(&mut mesh), tunnel(&mut mesh).reroutes), (vec![2, 3, 4], 3), "{method}, {error:?}");
    }
}

#[test]
fn a_request_about_the_successor_names_a_link_of_the_successor() {
    // Node 1 is on both routes, and the successor leaves it towards node 2.
    for named in [id(1), interface_of_one(2)] {
        let mut mesh = Mesh::new(&LADDER, |it| it.selection.method = MinHop);
        let old = mesh.connect(0, call(3, 10, MinHop)).lsp_id.unwrap();
        mesh.is_lost = Box::new(|from, to| (from, to) == (1, 2));
        ask(&mut mesh, error_spec(id(1), 0, (25, 3)));
        mesh.wait(ms(100));
        ask_about(&mut mesh, old.wrapping_add(1).max(1), 0, error_spec(named, 0, (34, 1)));
        mesh.wait(seconds(2));
        assert_eq!(route(&mut mesh), [4, 5, 6, 3]);
    }
}

/// As in RFC 5712, section 5: the victim moves, and is never down. Node 0 preempts on the head end's own link.
#[test]
fn a_softly_preempted_tunnel_moves_by_every_method() {
    for (method, [from, to]) in METHODS.into_iter().flat_map(|method| [(method, [1, 4]), (method, [0, 1])]) {
        let mut mesh = diamond(|it| it.selection.method = method);
        let at = |priority| Priorities { setup: priority, holding: priority };
        let victim = mesh.connect(0, Request { soft_preemption: true, priorities: at(7), ..call(4, 60, method) });
        assert_eq!(path(&victim), [1, 4]);
        assert_eq!(mesh.connect(from, Request { priorities: at(0), ..call(to, 60, Ip) }).state, TunnelState::Up);
        for _ in 0..100 {
            mesh.wait(ms(50));
            assert_eq!(tunnel(&mut mesh).state, TunnelState::Up);
        }
        assert_eq!((path(&tunnel(&mut mesh)), mesh.reserved_megabits()), (vec![2, 3, 4], 240), "{method} at {from}");
    }
}
