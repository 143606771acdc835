//! Bundles, fragments, VLANs and MAC addresses.

use rsvpx_wire::Mac;

use crate::kit::*;

fn paths(tunnels: std::ops::Range<u16>) -> Vec<Packet> {
    tunnels.map(|tunnel| UP.packet(&Call::mpls(tunnel, 0.0).path())).collect()
}

/// Any sound message shows what its sender supports.
fn introduce(rig: &mut Rig, node: Node, capable: bool) {
    rig.send(node, Message { capable, ..Message::new(Ack, [object(MESSAGE_ID_ACK, 1, &[0, 0])]) }).nothing();
}

fn without_arp() -> Setup {
    Setup::mpls().changed(|it| it.network.derive_macs = false)
}

fn resolve_downstream(setup: &mut Setup) {
    setup.network.macs.push((DOWN.segment(), DOWN.address, Mac(DOWN.mac())));
}

fn long_path() -> Message {
    CALL.path().with(object(250, 1, &(0..1000).collect::<Vec<_>>()))
}

/// Each message of a Bundle is processed as if it had come alone (RFC 2961, 3.4).
#[test]
fn a_bundle_is_taken_apart_in_order() {
    on_every_path(Setup::mpls(), |rig| {
        let messages = [CALL.path(), CALL.path_tear(), Call::mpls(1, 20.0).path()].map(|message| message.bytes());
        let output = rig.send_packets(UP, &[UP.direct(bundle(&messages))]);
        let [path, ..] = output.exactly([(Path, DOWN), (PathTear, DOWN), (Path, DOWN)]);
        assert_eq!((path.packet.source, path.packet.destination, path.is_bundled()), (HEAD, TAIL, false));
        assert_eq!(rig.reserved_megabits(DOWN), 20);
    });
}

/// A wrong checksum discards a whole Bundle, or the one message that has it (RFC 2961, 3.4). Bundles do
/// not nest (3.2).
#[test]
fn damage_in_a_bundle_costs_what_it_covers() {
    on_every_path(Setup::mpls(), |rig| {
        let damaged = |mut bytes: Vec<u8>| {
            bytes[2] ^= 0x10;
            bytes
        };
        let mut send = |payload| rig.send_packets(UP, &[UP.direct(payload)]);
        send(damaged(bundle(&[CALL.path().bytes()]))).nothing();
        send(bundle(&[bundle(&[CALL.path().bytes()])])).nothing();
        send(bundle(&[damaged(Call::mpls(2, 1.0).path().bytes()), CALL.path().bytes()])).one(Path, DOWN);
        assert_eq!(
            (rig.drops("bad_checksum"), rig.drops("nested_bundle"), rig.connection().tunnel_id),
            (2, 1, Some(1))
        );
    });
}

/// Bundles are addressed to the neighbour without Router Alert (RFC 2961, 3.3), and only while its
/// messages have the flag (2). No message waits for company.
#[test]
fn bundles_go_to_capable_neighbours_only() {
    on_every_path(Setup::mpls(), |rig| {
        assert!(!rig.send_packets(UP, &paths(0..32)).0.iter().any(Heard::is_bundled));
        introduce(rig, DOWN, true);
        let frames_before = rig.frames.len();
        let heard = rig.send_packets(UP, &paths(32..64)).exactly([(Path, DOWN); 32]);
        assert!(rig.frames.len() - frames_before <= 4);
        for Heard { packet, .. } in heard.iter().filter(|heard| heard.is_bundled()) {
            assert_eq!((packet.source, packet.destination, packet.router_alert), (DOWN.gateway(), DOWN.address, false));
        }
        let lone = rig.send_packets(UP, &paths(64..65)).one(Path, DOWN);
        assert_eq!((lone.is_bundled(), lone.packet.destination), (false, TAIL));
        introduce(rig, DOWN, false);
        assert!(!rig.send_packets(UP, &paths(65..97)).0.iter().any(Heard::is_bundled));
    });
}

/// A message longer than the MTU travels in IP fragments (RFC 2205, 3.3), which may come in any order (RFC 791).
#[test]
fn a_long_message_is_reassembled_and_fragmented() {
    on_every_path(Setup::mpls().changed(|it| it.network.links[1].mtu = 576), |rig| {
        let [first, second, third] = UP.packet(&long_path()).fragments(1472).try_into().unwrap();
        rig.send_packets(UP, &[third, first.clone(), first]).nothing();
        let path = rig.send_packets(UP, &[second]).one(Path, DOWN);
        assert_eq!((path.get(250), rig.frames.len()), (long_path().get(250), 8));
        let headers = rig.frames.iter().map(|frame| Packet::parse(frame));
        assert!(headers.into_iter().all(|it| it.router_alert && it.identification == path.packet.identification));
        assert_eq!(rig.wait(seconds(46)).0[0].message, path.message);
        rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// Fragments wait 15 seconds for the rest (RFC 791, 3.2).
#[test]
fn stale_fragments_are_discarded() {
    on_every_path(Setup::mpls(), |rig| {
        let fragments = UP.packet(&long_path()).fragments(1472);
        rig.send_packets(UP, &fragments[..1]);
        rig.wait(seconds(16));
        rig.send_packets(UP, &fragments[1..]).nothing();
        assert_eq!(rig.drops("bad_fragment"), 1);
    });
}

/// A link layer keeps what it cannot send until the address is resolved (RFC 1122, 2.3.2.2).
#[test]
fn the_first_call_waits_for_the_neighbours_mac() {
    on_every_path(without_arp(), |rig| {
        rig.send(UP, CALL.path()).nothing();
        rig.send(UP, CALL.path_tear()).nothing();
        rig.send(UP, CALL.path()).nothing();
        rig.wait(seconds(2)).nothing();
        rig.change_network(resolve_downstream).exactly([(Path, DOWN), (PathTear, DOWN), (Path, DOWN)]);
        // The answer needs no ARP: it goes where the Path came from.
        rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
    });
}

/// What waits too long is dropped, and the next refresh makes up for it (RFC 2205, 2.3).
#[test]
fn a_neighbour_that_never_resolves_is_counted() {
    on_every_path(without_arp(), |rig| {
        rig.send(UP, CALL.path());
        rig.wait(seconds(7)).nothing();
        assert_eq!(rig.drops("unresolved_neighbor"), 1);
        rig.change_network(resolve_downstream).nothing();
        assert!(rig.wait(seconds(40)).0[0].is_for(DOWN));
    });
}

/// Each VLAN is an interface with its own address (RFC 2205, 3.1.3).
#[test]
fn each_neighbour_is_spoken_to_on_its_vlan() {
    let upstream = Node { vlan: 10, address: Ipv4Addr::new(10, 10, 0, 1), ..UP };
    let downstream = Node { vlan: 4094, address: Ipv4Addr::new(10, 20, 0, 3), ..UP };
    let setup = Setup::mpls().changed(|it| [upstream, downstream].into_iter().for_each(|node| it.add_subnet(node)));
    on_every_path(setup, |rig| {
        let hops = rig.establish(Call { upstream, downstream, ..CALL }).map(|heard| heard.get(RSVP_HOP).words[0]);
        assert_eq!(hops, [downstream, upstream].map(|node| node.gateway().to_bits()));
    });
}

/// A hop-by-hop message that is addressed to another node is only an IP packet here (RFC 2205, 2.9).
#[test]
fn a_message_for_another_node_passes_through() {
    on_every_path(Setup::mpls(), |rig| {
        let packet = Packet { destination: TAIL, ..UP.packet(&CALL.resv(OUT_LABEL)) };
        let onward = rig.send_packets(UP, std::slice::from_ref(&packet)).one(Resv, DOWN).packet;
        assert_eq!((onward.source, onward.destination, onward.ttl), (UP.address, TAIL, 63));
        assert_eq!(onward.payload, packet.payload);
        rig.assert_nothing_held();
    });
}

/// A link layer may limit what it keeps (RFC 1122, 2.3.2.2), but one neighbour must not take it all.
#[test]
fn a_dead_neighbour_does_not_crowd_out_the_next() {
    let mut rig = Rig::new(without_arp().changed(|it| it.settings.max_connections = 10_000));
    rig.send_packets(UP, &paths(0..9000)).nothing();
    rig.send(UP, Call { downstream: SIDE, ..Call::mpls(9000, 0.0) }.routed_path()).nothing();
    rig.change_network(|it| it.network.macs.push((SIDE.segment(), SIDE.address, Mac(SIDE.mac())))).one(Path, SIDE);
}

/// A Bundle is addressed to one neighbour (RFC 2961, 3.3), and a control channel may be routed (RFC 3473, 10.2).
#[test]
fn a_bundle_for_another_node_is_routed_whole() {
    on_every_path(Setup::mpls(), |rig| {
        let payload = bundle(&[CALL.path().bytes()]);
        let packet = Packet { destination: DOWN.address, ttl: 9, ..UP.direct(payload.clone()) };
        let routed = rig.send_packets(UP, &[packet]).one(Path, DOWN).packet;
        assert_eq!((routed.payload, routed.ttl), (payload, 8));
        rig.assert_nothing_held();
    });
}
