//! The life of an LSP, in transit and at the egress.

use rsvpx_control::report::State;
use rsvpx_datapath::EgressLabel;
use rsvpx_wire::Label;

use crate::kit::*;

/// A Path keeps its end-to-end addresses and its Router Alert. Each node counts the TTL down, repeats
/// it in Send_TTL, and puts in its own hop and refresh period (RFC 2205, 3.1.1 and 3.1.3).
#[test]
fn a_path_goes_on_towards_its_destination() {
    on_every_path(Setup::mpls(), |rig| {
        let received = CALL.path().with(time_values(seconds(45)));
        let path = rig.send(UP, received.clone()).one(Path, DOWN);
        assert_eq!((path.packet.source, path.packet.destination, path.packet.router_alert), (HEAD, TAIL, true));
        assert_eq!((path.packet.ttl, path.ttl), (63, 63));
        assert_eq!(path.get(RSVP_HOP).words[0], DOWN.gateway().to_bits());
        assert_eq!(path.objects, received.with(path.get(RSVP_HOP)).with(time_values(seconds(30))).objects);
        assert_eq!((rig.connection().state, rig.reserved_megabits(DOWN)), (State::Reserved, 10));
        assert_eq!(rig.switch.crossconnects(), []);
    });
}

/// A Resv goes to the previous hop and returns its handle (RFC 2205, 3.1.4 and 3.3). The node binds a
/// label of its own to the one that it received (RFC 3209, 4.1.1).
#[test]
fn a_resv_establishes_the_connection() {
    on_every_path(Setup::mpls(), |rig| {
        let [_, resv] = rig.establish(CALL);
        let Packet { source, destination, router_alert, .. } = resv.packet;
        assert_eq!((source, destination, router_alert), (UP.gateway(), UP.address, false));
        let hop = object(RSVP_HOP, 1, &[UP.gateway().into(), HANDLE]);
        assert_eq!(resv.objects, CALL.resv(resv.label()).with(hop).objects);
        assert!((16..1 << 20).contains(&resv.label()));
        assert_eq!(rig.connection().state, State::Established);
        let [patch] = rig.switch.crossconnects().try_into().unwrap();
        assert_eq!((patch.in_label, patch.out_label), (Label(resv.label()), Some(Label(OUT_LABEL))));
        assert_eq!(patch.next_hop, Some(DOWN.address));
    });
}

/// A PathTear is routed like its Path, and takes the reservation with it (RFC 2205, 3.1.5).
#[test]
fn a_path_tear_frees_everything() {
    on_every_path(Setup::mpls(), |rig| {
        let [path, _] = rig.establish(CALL);
        let tear = rig.send(UP, CALL.path_tear().without(SENDER_TSPEC)).one(PathTear, DOWN);
        assert_eq!((tear.packet.source, tear.packet.destination, tear.packet.router_alert), (HEAD, TAIL, true));
        assert_eq!(tear.objects, CALL.path_tear().with(path.get(RSVP_HOP)).objects);
        rig.assert_nothing_held();
        rig.wait(seconds(200)).nothing();
    });
}

/// A PathTear must match the session, the sender and the previous hop, or is discarded (RFC 2205, 3.1.5).
#[test]
fn a_path_tear_that_matches_nothing_goes_nowhere() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        for other in [Call { tunnel: 2, ..CALL }, Call { lsp: 2, ..CALL }, Call { upstream: SIDE, ..CALL }] {
            rig.send(other.upstream, other.path_tear()).nothing();
        }
        assert_eq!((rig.connection().state, rig.drops("no_matching_state")), (State::Established, 3));
    });
}

/// The sender descriptor of a PathTear is optional (RFC 2205, 3.1.5). Without it, all senders behind
/// that previous hop are meant.
#[test]
fn a_path_tear_without_a_sender_ends_those_of_its_hop() {
    on_every_path(Setup::mpls(), |rig| {
        for call in [CALL, Call { lsp: 2, ..CALL }, Call { lsp: 3, upstream: SIDE, ..CALL }] {
            rig.establish(call);
        }
        rig.send(UP, CALL.path_tear().without(SENDER_TEMPLATE).without(SENDER_TSPEC)).exactly([(PathTear, DOWN); 2]);
        assert_eq!(rig.connection().lsp_id, Some(3));
    });
}

/// A ResvTear deletes the reservation and goes upstream. The path state stays (RFC 2205, 3.1.6).
#[test]
fn a_resv_tear_leaves_the_path() {
    on_every_path(Setup::mpls(), |rig| {
        let [_, resv] = rig.establish(CALL);
        rig.send(SIDE, Call { downstream: SIDE, ..CALL }.resv_tear()).nothing();
        let tear = rig.send(DOWN, CALL.resv_tear().without(FLOWSPEC)).one(ResvTear, UP);
        assert_eq!(tear.objects, CALL.resv_tear().with(resv.get(RSVP_HOP)).objects);
        assert_eq!((rig.connection().state, rig.switch.crossconnects()), (State::Reserved, vec![]));
        assert_eq!(rig.switch.labels_and_entries_in_use().0, 0);
        rig.send(DOWN, CALL.resv_tear()).nothing();
        rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
    });
}

/// The objects of this connection are too many for its entry, and lie on the heap.
#[test]
fn a_resv_tear_for_a_large_connection_names_its_flowspec() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, CALL.routed_path().with(object(POLICY_DATA, 1, &[8 << 16; 150]))).one(Path, DOWN);
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
        let tear = rig.send(DOWN, CALL.resv_tear().without(FLOWSPEC)).one(ResvTear, UP);
        assert_eq!(tear.objects, CALL.resv_tear().with(resv.get(RSVP_HOP)).objects);
    });
}

/// The egress answers a label request with a Resv that carries a label (RFC 3209, 4.2.4).
#[test]
fn the_egress_answers_with_the_label_that_is_set() {
    let choices =
        [(EgressLabel::ImplicitNull, 3..4), (EgressLabel::ExplicitNull, 0..1), (EgressLabel::Allocated, 16..1 << 20)];
    for (choice, labels) in choices {
        on_every_path(Setup::mpls().changed(|it| it.settings.egress_label = choice), |rig| {
            let call = CALL.ending_here();
            let resv = rig.send(UP, call.path()).one(Resv, UP);
            assert!(labels.contains(&resv.label()));
            assert_eq!(resv.objects, call.resv(resv.label()).with(resv.get(RSVP_HOP)).objects);
            assert_eq!((rig.connection().state, rig.connection().next_hop), (State::Established, None));
            rig.send(UP, call.path_tear()).nothing();
            rig.assert_nothing_held();
        });
    }
}

/// Only the egress has to know the layer 3 protocol; others copy it (RFC 3209, 4.2.4).
#[test]
fn only_the_egress_judges_the_l3pid() {
    on_every_path(Setup::mpls(), |rig| {
        let request = object(LABEL_REQUEST, 1, &[0x809b]);
        assert_eq!(rig.refusal(CALL.ending_here().path().with(request.clone())), (24, 10));
        assert_eq!(rig.send(UP, CALL.path().with(request.clone())).one(Path, DOWN).get(LABEL_REQUEST), request);
    });
}

/// With no label request there is no label (RFC 3209, 4.2.4), and only the receiver reserves (RFC 2205, 1.2).
#[test]
fn a_plain_flow_gets_bandwidth_and_no_label() {
    on_every_path(Setup::mpls(), |rig| {
        let session = object(SESSION, 1, &[TAIL.into(), 17 << 24 | 5004]);
        let sender = |class| object(class, 1, &[HEAD.into(), 4000]);
        let path = CALL.path().without(LABEL_REQUEST).without(SESSION_ATTRIBUTE);
        rig.send(UP, path.with(session.clone()).with(sender(SENDER_TEMPLATE))).one(Path, DOWN);
        assert_eq!(rig.reserved_megabits(DOWN), 0);
        let resv = rig.send(DOWN, CALL.resv(0).without(LABEL).with(session).with(sender(FILTER_SPEC))).one(Resv, UP);
        assert_eq!((resv.find(LABEL), rig.reserved_megabits(DOWN)), (None, 10));
    });
}

/// A Path whose TTL is spent goes no further, but the egress may still take it (RFC 791, 3.2).
#[test]
fn a_spent_ttl_ends_a_path_in_transit() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, Message { ttl: 1, ..CALL.path() }).nothing();
        assert_eq!(rig.drops("ttl_expired"), 1);
        rig.assert_nothing_held();
        rig.send(UP, Message { ttl: 1, ..CALL.ending_here().path() }).one(Resv, UP);
    });
}

/// A router may answer from another of its addresses, since it returns the handle (RFC 2205, 3.3). Its
/// neighbour on the same subnet has no say.
#[test]
fn only_the_next_hop_gives_the_outgoing_label() {
    on_every_path(Setup::mpls(), |rig| {
        let other = Node::new(DOWN.link, 9);
        let mut hop_towards = |call: Call| rig.send(UP, call.routed_path()).one(Path, call.downstream).get(RSVP_HOP);
        let [right, wrong] =
            [CALL, Call { tunnel: 2, downstream: other, ..CALL }].map(|call| hop_towards(call).words[1]);
        let resv =
            |address: Ipv4Addr, handle| CALL.resv(OUT_LABEL).with(object(RSVP_HOP, 1, &[address.into(), handle]));
        rig.send(other, resv(other.address, wrong)).one(ResvErr, other);
        rig.send(DOWN, resv(DOWN.id, right)).one(Resv, UP);
        // A ResvErr follows the Resv back, with the handle that the Path had.
        let errors = rig.send(UP, CALL.resv_err((2, 0))).0;
        assert_eq!(
            Vec::from_iter(errors.iter().map(|error| (error.kind, error.get(RSVP_HOP).words[1]))),
            [(ResvErr, right)]
        );
    });
}
