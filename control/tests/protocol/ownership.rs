//! Who may change what: which messages the switch takes for its own, and from whom.

use rsvpx_wire::Mac;

use crate::kit::*;

/// Another router on the next hop's link.
const BYSTANDER: Node = Node::new(1, 9);

#[test]
fn a_frame_for_another_station_is_ignored() {
    on_every_path(Setup::mpls(), |rig| {
        let path = UP.packet(&CALL.routed_path());
        let flooded = Packet { destination_mac: Node::new(0, 9).mac(), ..path.clone() };
        let fragments = flooded.fragments(64);
        rig.send_packets(UP, &[flooded]).nothing();
        rig.send_packets(UP, &fragments).nothing();
        assert_eq!(rig.drops("other_station"), 1 + fragments.len() as u64);
        rig.send_packets(UP, &[Packet { destination_mac: [0xff; 6], ..path }]).one(Path, DOWN);
    });
}

/// Such a Path may be a backup on its way to a merge point further on.
#[test]
fn a_path_without_router_alert_is_routed_unless_its_route_names_the_switch() {
    on_every_path(Setup::mpls(), |rig| {
        let unalerted = |message: &Message| Packet { router_alert: false, ..UP.packet(message) };
        let further_on = CALL.path().with(explicit_route(&[strict(TAIL)]));
        for message in [CALL.path(), further_on, CALL.path_tear()] {
            let routed = rig.send_packets(UP, &[unalerted(&message)]).one(message.kind, DOWN);
            assert_eq!((routed.packet.ttl, routed.message), (message.ttl - 1, message));
        }
        rig.assert_nothing_held();

        for message in [CALL.routed_path(), CALL.path_tear()] {
            let taken = rig.send_packets(UP, &[unalerted(&message)]).one(message.kind, DOWN);
            assert_eq!(taken.get(RSVP_HOP).words[0], DOWN.gateway().to_bits());
        }
        rig.assert_nothing_held();
    });
}

#[test]
fn the_next_hops_address_counts_only_on_its_own_link() {
    on_every_path(Setup::mpls(), |rig| {
        let label = rig.establish(CALL)[1].label();
        let impostor = Node { link: SIDE.link, ..DOWN };
        for message in [CALL.resv(6666), CALL.resv_tear(), CALL.path_err(PATH_STATE_REMOVED, (24, 5))] {
            rig.send(impostor, message).nothing();
        }
        assert_eq!(labels(&rig.send_labelled(UP, label)), [(DOWN.link, OUT_LABEL)]);
        rig.send(DOWN, CALL.resv_tear()).one(ResvTear, UP);
    });
}

/// A router may answer from its router ID. Its MAC tells it from another router on the link.
#[test]
fn another_address_counts_if_the_message_comes_through_the_next_hop() {
    let setup = Setup::mpls().changed(|it| it.network.macs.push((DOWN.segment(), DOWN.address, Mac(DOWN.mac()))));
    on_every_path(setup, |rig| {
        let handle = rig.send(UP, CALL.routed_path()).one(Path, DOWN).get(RSVP_HOP).words[1];
        let resv = |from: Node| CALL.resv(OUT_LABEL).with(object(RSVP_HOP, 1, &[from.id.into(), handle]));
        assert_eq!(rig.send(BYSTANDER, resv(BYSTANDER)).of_kind(ResvErr).0.len(), 1);
        rig.send(DOWN, resv(DOWN)).one(Resv, UP);

        let error = CALL.path_err(PATH_STATE_REMOVED, (24, 5));
        rig.send_packets(BYSTANDER, &[Packet { source: TAIL, ..BYSTANDER.packet(&error) }]).nothing();
        let routed = Packet { source: TAIL, ttl: error.ttl - 1, ..DOWN.packet(&error) };
        rig.send_packets(DOWN, &[routed]).nothing();
        rig.send_packets(DOWN, &[Packet { source: TAIL, ..DOWN.packet(&error) }]).one(PathErr, UP);
        rig.assert_nothing_held();
    });
}

/// A circuit holds slots on the port by which it enters, so a second way in cannot merge into it.
#[test]
fn a_circuit_cannot_be_taken_over_by_another_neighbour() {
    on_every_path(Setup::sonet(12), |rig| {
        rig.establish(CIRCUIT);
        let before = rig.switch.crossconnects();
        let refusal = rig.send(SIDE, Call { upstream: SIDE, ..CIRCUIT }.routed_path()).one(PathErr, SIDE);
        assert_eq!((refusal.error(), rig.switch.crossconnects()), ((21, 2), before));
    });
}
