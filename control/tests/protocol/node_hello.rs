//! Hello sessions between nodes (RFC 4558): one for each pair, over any links and from any distance.

use rsvpx_control::report::State;
use rsvpx_datapath::NeighborSettings;
use rsvpx_wire::Step;

use crate::graceful_restart::graceful;
use crate::hello::{ANSWER, REQUEST, every_second, hello, live_by};
use crate::kit::*;
use crate::tshark::assert_read;

/// A second link to the router [`UP`].
const PARALLEL: Node = Node { id: UP.id, ..SIDE };
/// A router two hops away, behind [`UP`].
const FAR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 99);

fn routed() -> Setup {
    every_second().changed(|it| {
        for (node, via) in [(UP.id, UP), (FAR, UP), (DOWN.id, DOWN)] {
            it.add_route(&format!("{node}/32"), via.address);
        }
    })
}

/// A Hello between router IDs, which was sent with the first TTL and arrives with the second.
fn between_nodes(source: Ipv4Addr, via: Node, [sent, ttl]: [u8; 2], message: Message) -> (Node, Packet) {
    (via, Packet { source, destination: ROUTER_ID, ttl, ..via.packet(&Message { ttl: sent, ..message }) })
}

fn say(rig: &mut Rig, (via, packet): (Node, Packet)) -> Output {
    rig.send_packets(via, &[packet])
}

/// Returns the switch's instance.
fn meet(rig: &mut Rig, greeting: &(Node, Packet)) -> u32 {
    let instance = say(rig, greeting.clone()).0[0].get(HELLO).words[0];
    live_by(rig, std::slice::from_ref(greeting), 2);
    instance
}

/// A node runs one session for each pair of node IDs (RFC 4558, section 3), so a change of link is no event. The
/// session speaks for every link on which the node has been next door.
#[test]
fn a_session_follows_its_node_to_another_link() {
    on_every_path(routed(), |rig| {
        let own = meet(rig, &between_nodes(UP.id, UP, [1, 1], hello(REQUEST, 7, 0)));
        rig.establish(CALL);
        rig.establish(Call { upstream: PARALLEL, ..Call::mpls(2, 1.0) });
        let moved = between_nodes(UP.id, PARALLEL, [1, 1], hello(REQUEST, 7, own));
        let answer = say(rig, moved.clone()).one(Hello, UP);
        assert_eq!(answer.get(HELLO), object(HELLO, ANSWER, &[own, 7]));
        assert_eq!((answer.packet.source, answer.packet.destination), (ROUTER_ID, UP.id));
        live_by(rig, &[moved], 10).nothing();

        live_by(rig, &[], 4).exactly([(PathTear, DOWN); 2]);
        assert_eq!(rig.events("neighbors_lost"), 1);
    });
}

/// The Hellos for a distant node are routed. Its silence or restart leaves the routers on the way alone, even if its
/// Hellos come through a tunnel with their TTL untouched.
#[test]
fn a_distant_node_speaks_only_for_itself() {
    for ttl in [254, 255] {
        on_every_path(routed(), |rig| {
            let greeting = |instance| between_nodes(FAR, UP, [255, ttl], hello(REQUEST, instance, 0));
            let answer = say(rig, greeting(7)).one(Hello, UP);
            assert_eq!((answer.packet.ttl, answer.ttl, answer.packet.destination), (255, 255, FAR));
            assert_read(&rig.frames, &[Hello], &["Destination Instance: 0x00000007"]);
            rig.establish(CALL);
            let far = Call { upstream: Node { address: FAR, ..UP }, ..Call::mpls(2, 1.0) };
            rig.send(UP, far.routed_path()).one(Path, DOWN);

            live_by(rig, &[greeting(7)], 3).of_kind(PathTear).nothing();
            assert_eq!(live_by(rig, &[], 4).one(PathTear, DOWN).get(SESSION), far.session());
            live_by(rig, &[greeting(8)], 2).nothing();
            live_by(rig, &[greeting(9)], 2).nothing();
            assert_eq!(rig.connection().state, State::Established);
        });
    }
}

/// A Hello with a TTL of 255 does not show that its node is next door. A recorded route, a null label or the
/// configuration does.
#[test]
fn the_switch_finds_out_which_neighbour_a_node_is() {
    let to_the_node = Call { tail: DOWN.id, ..CALL };
    let recording = |top| CALL.resv(OUT_LABEL).with(recorded_route(&[strict(top), strict(DOWN.id)]));
    let peer = Some(Step { address: DOWN.address, router_id: DOWN.id });
    for (call, resv, peer, is_the_neighbour) in [
        (CALL, CALL.resv(3), None, false),
        (CALL, recording(DOWN.address), None, false),
        (to_the_node, to_the_node.resv(OUT_LABEL), None, false),
        (CALL, recording(DOWN.id), None, true),
        (to_the_node, to_the_node.resv(3), None, true),
        (CALL, CALL.resv(OUT_LABEL), peer, true),
    ] {
        let mut rig = Rig::new(routed().changed(|it| it.settings.links[1].peer = peer));
        meet(&mut rig, &between_nodes(DOWN.id, DOWN, [255, 255], hello(REQUEST, 7, 0)));
        rig.send(UP, call.path());
        rig.send(DOWN, resv.clone()).one(Resv, UP);
        live_by(&mut rig, &[], 4);
        assert_eq!(rig.connection().state == State::Reserved, is_the_neighbour, "{resv:?}");
    }
}

/// A router that the configuration names is answered at its router ID.
#[test]
fn a_mapped_router_id_speaks_for_its_neighbour() {
    let mapping = NeighborSettings { node: DOWN.id, control: DOWN.address };
    let mut rig = Rig::new(every_second().changed(|it| it.settings.neighbors = vec![mapping]));
    let answer = say(&mut rig, between_nodes(DOWN.id, DOWN, [255, 255], hello(REQUEST, 7, 0))).one(Hello, DOWN);
    assert_eq!((answer.packet.source, answer.packet.destination, answer.packet.ttl), (ROUTER_ID, DOWN.id, 255));
    rig.establish(CALL);
    live_by(&mut rig, &[], 4).of_kind(ResvTear).one(ResvTear, UP);
}

/// A point of local repair may name any of its addresses as the PHOP. Its recorded route starts with its node ID.
#[test]
fn a_distant_previous_hop_is_known_by_its_recorded_route() {
    let mut rig = Rig::new(routed());
    meet(&mut rig, &between_nodes(FAR, UP, [255, 254], hello(REQUEST, 7, 0)));
    let call = Call { upstream: Node { address: Ipv4Addr::new(10, 9, 9, 9), ..SIDE }, ..CALL };
    rig.send(SIDE, call.routed_path().with(recorded_route(&[strict(FAR)]))).one(Path, DOWN);
    live_by(&mut rig, &[], 4).one(PathTear, DOWN);
}

/// A Hello counts only if it comes the way that its node's messages come, or names the switch's instance.
#[test]
fn a_third_party_cannot_end_a_session() {
    on_every_path(routed(), |rig| {
        let genuine =
            [between_nodes(UP.id, UP, [1, 1], hello(REQUEST, 7, 0)), (DOWN, DOWN.packet(&hello(REQUEST, 7, 0)))];
        live_by(rig, &genuine, 2);
        rig.establish(CALL);
        for forged in [hello(REQUEST, 8, 0), hello(ANSWER, 7, 1), hello(REQUEST, 0, 0)] {
            say(rig, between_nodes(UP.id, SIDE, [1, 1], forged.clone())).nothing();
            say(rig, (SIDE, Packet { destination_mac: switch_mac(SIDE.link), ..DOWN.packet(&forged) })).nothing();
        }
        live_by(rig, &genuine, 5).nothing();
        assert_eq!((rig.drops("not_allowed"), rig.events("neighbors_restarted")), (6, 0));
    });
}

/// Whoever has used a node's name while there was no route to it has no say once the node itself is heard.
#[test]
fn a_third_party_cannot_take_a_session_in_advance() {
    let mut rig = Rig::new(every_second());
    let own = meet(&mut rig, &between_nodes(FAR, SIDE, [255, 255], hello(REQUEST, 5, 0)));
    rig.send(UP, Call { upstream: Node { address: FAR, ..UP }, ..CALL }.routed_path()).one(Path, DOWN);
    rig.change_network(|it| it.add_route("192.0.2.99/32", UP.address));
    let genuine = between_nodes(FAR, UP, [255, 254], hello(REQUEST, 7, 0));
    let forged = between_nodes(FAR, SIDE, [255, 255], hello(REQUEST, 6, own));
    live_by(&mut rig, &[genuine, forged], 5).of_kind(PathTear).nothing();
    assert_eq!((rig.drops("not_allowed"), rig.events("neighbors_restarted")), (5, 0));
}

/// Where the two directions take different links, the node's answer to a routed request shows its way.
#[test]
fn a_node_whose_hellos_come_off_the_route_is_asked_first() {
    let mut rig = Rig::new(routed());
    let greeting = |message| between_nodes(FAR, SIDE, [255, 250], message);
    let request = say(&mut rig, greeting(hello(REQUEST, 7, 0))).one(Hello, UP).get(HELLO);
    assert_eq!((request.c_type, request.words[1]), (REQUEST, 0));
    say(&mut rig, greeting(hello(ANSWER, 7, request.words[0]))).nothing();
    assert_eq!(say(&mut rig, greeting(hello(REQUEST, 7, 0))).one(Hello, UP).get(HELLO).words, [request.words[0], 7]);
}

/// The two kinds of session can coexist (RFC 4558, section 3). A restart that both show is acted on once, and the
/// silence of the interface session alone is a fault of its link.
#[test]
fn a_node_session_and_an_interface_session_share_the_work() {
    on_every_path(routed(), |rig| {
        let node = |instance| between_nodes(DOWN.id, DOWN, [1, 1], hello(REQUEST, instance, 0));
        let interface = |instance| (DOWN, DOWN.packet(&hello(REQUEST, instance, 0)));
        live_by(rig, &[node(7), interface(17)], 2);
        rig.establish(CALL);
        live_by(rig, &[node(8)], 1).exactly([(ResvTear, UP), (Path, DOWN)]);
        rig.send(DOWN, CALL.resv(2000)).one(Resv, UP);
        live_by(rig, &[node(8), interface(18)], 4).of_kind(ResvTear).nothing();
        live_by(rig, &[node(8)], 4).one(ResvTear, UP);
    });
}

/// The node may no longer hear its node session, so the interface session tells it of the loss too.
#[test]
fn a_lost_node_learns_of_it_in_every_session() {
    let mut rig = Rig::new(routed());
    let interface = (UP, UP.packet(&hello(REQUEST, 17, 0)));
    let before = meet(&mut rig, &interface);
    meet(&mut rig, &between_nodes(UP.id, UP, [1, 1], hello(REQUEST, 7, 0)));
    rig.establish(CALL);
    live_by(&mut rig, std::slice::from_ref(&interface), 3).one(PathTear, DOWN);
    assert_ne!(meet(&mut rig, &interface), before);
}

/// The switch does not go on asking for an interface session of a router that has a node session with it.
#[test]
fn a_node_session_is_enough() {
    let mut rig = Rig::new(routed());
    rig.send(UP, CALL.ending_here().path());
    assert_eq!(rig.wait(ms(1500)).one(Hello, UP).packet.destination, UP.address);
    meet(&mut rig, &between_nodes(UP.id, UP, [1, 1], hello(REQUEST, 7, 0)));
    let asked: Vec<_> = rig.wait(seconds(2)).0.iter().map(|it| it.packet.destination).collect();
    assert_eq!(asked, [UP.id; 2]);
}

/// A session with another address than the router ID would fail with that address's link.
#[test]
fn a_third_party_cannot_start_a_session_with_another_of_the_switchs_addresses() {
    for destination in [SIDE.gateway(), UP.gateway()] {
        let mut rig = Rig::new(Setup::mpls());
        let forged = Packet { source: UP.address, destination, ..SIDE.packet(&hello(REQUEST, 5, 0)) };
        say(&mut rig, (SIDE, forged)).nothing();
        rig.wait(seconds(20)).nothing();
        assert_eq!(rig.drops("not_allowed"), 1);
    }
}

/// Only a session between node IDs stands above an interface session (RFC 4558, section 3).
#[test]
fn a_session_with_another_address_does_not_outrank() {
    let mut rig = Rig::new(routed());
    let other = (DOWN, Packet { destination: SIDE.gateway(), ..DOWN.packet(&hello(REQUEST, 7, 0)) });
    let interface = |instance| (DOWN, DOWN.packet(&hello(REQUEST, instance, 0)));
    live_by(&mut rig, &[other, interface(17)], 2);
    rig.establish(CALL);
    say(&mut rig, interface(18)).of_kind(ResvTear).one(ResvTear, UP);
}

/// A Hello of [`graceful`] as the answer to the switch's instance `own`.
fn answering(own: u32, message: Message) -> Message {
    let source = message.get(HELLO).words[0];
    message.with(object(HELLO, ANSWER, &[source, own]))
}

/// The instances in the Hellos for [`DOWN`]'s interface address.
fn interface_hellos(output: &Output) -> Vec<Vec<u32>> {
    let hellos = output.of_kind(Hello).0.into_iter().filter(|it| it.packet.destination == DOWN.address);
    hellos.map(|it| it.get(HELLO).words).collect()
}

/// In every session the switch names no instance while it waits (RFC 3473, 9.3), and keeps its own afterwards.
#[test]
fn a_graceful_restart_changes_the_switchs_instance_in_no_session() {
    for is_node_first in [false, true] {
        on_every_path(routed(), |rig| {
            let node = |message| between_nodes(DOWN.id, DOWN, [1, 1], message);
            let own = meet(rig, &(DOWN, DOWN.packet(&graceful(17, 60, 0))));
            live_by(rig, &[node(graceful(7, 60, 0)), (DOWN, DOWN.packet(&graceful(17, 60, 0)))], 2);
            rig.establish(CALL);
            rig.wait(seconds(3));
            assert_eq!(interface_hellos(&rig.wait(seconds(10))), [[own, 0]; 10]);

            let answer = (DOWN, DOWN.packet(&answering(own, graceful(18, 60, 20))));
            let mut back = [answer, node(graceful(8, 60, 20))];
            back.rotate_left(is_node_first.into());
            back.iter().for_each(|hello| _ = say(rig, hello.clone()));
            // The restart has overtaken this Hello.
            rig.send(DOWN, answering(own, graceful(17, 60, 0)));
            assert_eq!(interface_hellos(&rig.wait(seconds(1))), [[own, 18]]);
            live_by(rig, &back, 11).of_kind(ResvTear).nothing();
            assert_eq!((rig.connection().state, rig.events("neighbors_restarted")), (State::Established, 1));
        });
    }
}

/// When a silent node is back, its interface session has the usual 3.5 intervals to follow.
#[test]
fn an_interface_session_is_not_blamed_for_its_nodes_silence() {
    for silence in 5..12 {
        let mut rig = Rig::new(routed());
        let node = [between_nodes(UP.id, UP, [1, 1], graceful(7, 120, 0))];
        live_by(&mut rig, &[node[0].clone(), (UP, UP.packet(&graceful(17, 120, 0)))], 2);
        rig.establish(CALL);
        rig.wait(seconds(silence));
        live_by(&mut rig, &node, 3).of_kind(PathTear).nothing();
        live_by(&mut rig, &node, 1).of_kind(PathTear).one(PathTear, DOWN);
    }
}

/// A default route does not vouch for a sender. Even a host route does not displace a node that has echoed the
/// switch's instance, unless the sender echoes it too.
#[test]
fn a_sender_on_the_route_cannot_displace_a_node_next_door() {
    for (prefix, echoes) in [("0.0.0.0/0", false), ("192.0.2.0/25", false), ("192.0.2.1/32", true)] {
        let mut rig = Rig::new(every_second());
        let genuine = |own| between_nodes(UP.id, UP, [1, 1], hello(REQUEST, 7, own));
        let own = meet(&mut rig, &genuine(0));
        rig.change_network(|it| it.add_route(prefix, SIDE.address));
        say(&mut rig, genuine(if echoes { own } else { 0 }));
        say(&mut rig, between_nodes(UP.id, SIDE, [255, 250], hello(REQUEST, 5, 0)));
        let answers: Vec<_> = say(&mut rig, genuine(own)).0.iter().map(|it| (it.link, it.get(HELLO).words)).collect();
        assert_eq!(answers, [(UP.link, vec![own, 7])], "{prefix}");
        assert_eq!((rig.drops("not_allowed"), rig.events("neighbors_restarted")), (1, 0));
    }
}

/// A third party can echo too, so the node on the route gets its chance to.
#[test]
fn a_node_that_echoes_on_its_route_takes_its_session_back() {
    let mut rig = Rig::new(every_second());
    let forged = |own| between_nodes(FAR, SIDE, [255, 255], hello(REQUEST, 5, own));
    let own = meet(&mut rig, &forged(0));
    say(&mut rig, forged(own));
    rig.change_network(|it| it.add_route("192.0.2.99/32", UP.address));
    let genuine = |message| between_nodes(FAR, UP, [255, 254], message);
    let request = say(&mut rig, genuine(hello(REQUEST, 7, 0))).one(Hello, UP);
    assert_eq!(request.get(HELLO), object(HELLO, REQUEST, &[own, 0]));
    say(&mut rig, genuine(hello(ANSWER, 7, own)));
    assert_eq!(say(&mut rig, genuine(hello(REQUEST, 7, 0))).one(Hello, UP).get(HELLO).words[1], 7);
    say(&mut rig, forged(own)).nothing();
}

/// Once it has echoed the switch's instance, the node's session speaks for its address on every link.
#[test]
fn a_node_behind_the_default_route_gets_a_session() {
    for via in [UP, DOWN] {
        let mut rig = Rig::new(every_second().changed(|it| it.add_route("0.0.0.0/0", UP.address)));
        let greeting = |own| between_nodes(FAR, via, [255, 250], hello(REQUEST, 7, own));
        let own = say(&mut rig, greeting(0)).one(Hello, UP).get(HELLO).words[0];
        live_by(&mut rig, &[greeting(own)], 2);
        rig.send(SIDE, Call { upstream: Node { address: FAR, ..SIDE }, ..CALL }.routed_path()).one(Path, DOWN);
        live_by(&mut rig, &[greeting(own)], 5).of_kind(PathTear).nothing();
        live_by(&mut rig, &[], 4).one(PathTear, DOWN);
    }
}
