//! SONET time slots and wavelengths, signaled out of band.

use rsvpx_datapath::{PortSettings, Switching};
use rsvpx_wire::Label;

use crate::kit::Signal::{Lambda, Sts1, Sts3c};
use crate::kit::*;

#[track_caller]
fn suggestion(rig: &mut Rig, call: Call) -> u32 {
    rig.send(UP, call.path()).one(Path, DOWN).get(SUGGESTED_LABEL).words[0]
}

fn slots_used(rig: &Rig) -> Vec<(usize, usize)> {
    rig.switch.fabric_ports().iter().map(|port| (port.in_slots_used, port.out_slots_used)).collect()
}

/// Out of band, Path and PathTear go to the neighbour's control address without Router Alert (RFC 3473,
/// 10.2). The hop names the fibre as its sender numbers it, and the Resv returns that (8.1.2).
#[test]
fn a_circuit_is_signaled_out_of_band() {
    on_every_path(Setup::sonet(12), |rig| {
        let [path, resv] = rig.establish(CIRCUIT);
        assert_eq!(path.get(RSVP_HOP).words[2..], [3 << 16 | 12, ROUTER_ID.into(), DOWN.port()]);
        assert_eq!(resv.get(RSVP_HOP).words[1..], CIRCUIT.path().get(RSVP_HOP).words[1..]);
        assert_eq!((resv.get(LABEL), resv.get(FLOWSPEC)), (CIRCUIT.label(time_slot(1, 1)), CIRCUIT.traffic(FLOWSPEC)));
        let [patch] = rig.switch.crossconnects().try_into().unwrap();
        assert_eq!((patch.in_port, patch.out_port, patch.slots), (Some(UP.port()), Some(DOWN.port()), Some(1)));
        for heard in [path, rig.send(UP, CIRCUIT.path_tear()).one(PathTear, DOWN)] {
            let Packet { source, destination, router_alert, .. } = heard.packet;
            assert_eq!((source, destination, router_alert), (DOWN.gateway(), DOWN.address, false));
        }
        rig.assert_nothing_held();
    });
}

/// S counts the STS-3s of a port from 1. U counts the STS-1s in one, and is 0 for an STS-3c (RFC 4606, 3).
#[test]
fn every_slot_of_a_port_is_given_once() {
    for (slots, (signal, positions)) in
        [3, 12, 48, 192].into_iter().flat_map(|n| [(n, (Sts1, 1..=3)), (n, (Sts3c, 0..=0))])
    {
        on_every_path(Setup::sonet(slots), |rig| {
            let labels = (1..=slots as u32 / 3).flat_map(|s| positions.clone().map(move |u| time_slot(s, u)));
            for (tunnel, label) in (1..).zip(labels) {
                let [path, resv] = rig.establish(Call::new(tunnel, signal));
                assert_eq!((path.get(SUGGESTED_LABEL), resv.label()), (suggested_label(label), label));
            }
            assert_eq!(slots_used(rig), [(slots, 0), (0, slots), (0, 0)]);
            assert_eq!(rig.refusal(Call::new(999, Sts1).path()), (1, 2));
        });
    }
}

/// Slots are held from the Path on (RFC 3471, 3.4), so an STS-1 whose Resv returns first cannot break up
/// the last free STS-3c.
#[test]
fn four_free_slots_take_an_sts_3c_and_an_sts_1() {
    on_every_path(Setup::sonet(12), |rig| {
        for tunnel in 1..=12 {
            rig.establish(Call::new(tunnel, Sts1));
        }
        for tunnel in 1..=4 {
            rig.send(UP, Call::new(tunnel, Sts1).path_tear());
        }
        let (wide, narrow) = (Call::new(20, Sts3c), Call::new(21, Sts1));
        assert_eq!([wide, narrow].map(|call| suggestion(rig, call)), [time_slot(1, 0), time_slot(2, 1)]);
        rig.send(DOWN, narrow.resv(time_slot(2, 1))).one(Resv, UP);
        rig.send(DOWN, wide.resv(time_slot(1, 0))).one(Resv, UP);
    });
}

/// A circuit has one direction, and so have its slots (RFC 3471, 4).
#[test]
fn each_direction_has_its_own_slots() {
    on_every_path(Setup::sonet(3), |rig| {
        rig.establish(Call::new(1, Sts3c));
        rig.establish(Call { upstream: DOWN, downstream: UP, ..Call::new(2, Sts3c) });
        assert_eq!(slots_used(rig), [(3, 3), (3, 3), (0, 0)]);
    });
}

/// A usable suggestion is taken. One that is taken already or makes no sense is ignored (RFC 3473, 2.5).
#[test]
fn a_suggested_label_is_taken_if_it_can_be() {
    on_every_path(Setup::sonet(12), |rig| {
        let cases = [((3, 2), (3, 2)), ((3, 2), (1, 1)), ((5, 1), (1, 2)), ((2, 0), (1, 3))];
        for (tunnel, ((s, u), answer)) in (1..).zip(cases) {
            let path = Call::new(tunnel, Sts1).ending_here().path().with(suggested_label(time_slot(s, u)));
            assert_eq!(rig.send(UP, path).one(Resv, UP).label(), time_slot(answer.0, answer.1));
        }
    });
}

/// If downstream chooses another label, the node uses it or calls it unacceptable (RFC 3473, 2.5).
#[test]
fn downstream_may_override_the_suggestion() {
    on_every_path(Setup::sonet(12), |rig| {
        let second = Call::new(2, Sts1);
        assert_eq!(suggestion(rig, CIRCUIT), time_slot(1, 1));
        rig.send(DOWN, CIRCUIT.resv(time_slot(4, 3))).one(Resv, UP);
        assert_eq!(rig.switch.crossconnects()[0].out_label, Some(Label(time_slot(4, 3))));
        assert_eq!(suggestion(rig, second), time_slot(1, 1));
        for label in [time_slot(4, 3), time_slot(5, 1), time_slot(2, 0)] {
            assert_eq!(rig.send(DOWN, second.resv(label)).one(ResvErr, DOWN).error(), (24, 6));
        }
        assert_eq!(slots_used(rig), [(2, 0), (0, 2), (0, 0)]);
    });
}

/// The interface in the hop selects among parallel fibres (RFC 3473, 8.1.2).
#[test]
fn parallel_fibres_are_told_apart() {
    let setup = Setup::sonet(3).changed(|it| {
        let second = |node: Node, id| PortSettings { id, neighbor: node.id, remote_id: 7, slots: 3 };
        it.settings.ports.extend([second(UP, 11), second(DOWN, 12)]);
    });
    on_every_path(setup, |rig| {
        rig.establish(Call::new(1, Sts3c));
        let path = rig.send(UP, Call::new(2, Sts1).path().with(UP.hop_with_interface(UP.id, 7))).one(Path, DOWN);
        assert_eq!(path.get(RSVP_HOP).words.last(), Some(&12));
        assert_eq!(slots_used(rig)[3..], [(1, 0), (0, 1)]);
    });
}

/// What a node cannot switch is refused by name (RFC 3473, 2.1.1; RFC 4606, 2.2), with word that it
/// keeps no state (RFC 3473, 4.4).
#[test]
fn an_unsupported_circuit_is_refused() {
    on_every_path(Setup::sonet(12), |rig| {
        let faults = [
            (object(LABEL_REQUEST, 4, &[2 << 24 | 100 << 16]), (24, 14)),
            (object(LABEL_REQUEST, 4, &[5 << 24 | 150 << 16]), (24, 12)),
            (object(LABEL_REQUEST, 1, &[0x0800]), (24, 12)),
            (object(SENDER_TSPEC, 4, &[1 << 24, 1, 0, 0]), (21, 2)),
            (object(SENDER_TSPEC, 4, &[6 << 24 | 1 << 16 | 4, 1, 0, 0]), (21, 2)),
            (object(SENDER_TSPEC, 4, &[5 << 24, 3 << 16 | 1, 0, 0]), (21, 2)),
            (object(SENDER_TSPEC, 4, &[5 << 24, 0, 0, 0]), (21, 4)),
            (UP.hop_with_interface(UP.id, 999), (24, 16)),
        ];
        for (fault, code) in faults {
            let error = rig.send(UP, CIRCUIT.path().with(fault)).one(PathErr, UP);
            assert_eq!((error.error(), error.error_flags()), (code, PATH_STATE_REMOVED));
        }
        rig.assert_nothing_held();
    });
}

/// The FLOWSPEC of a SONET circuit repeats its TSpec (RFC 4606, 2.2).
#[test]
fn a_flowspec_for_another_signal_is_refused() {
    on_every_path(Setup::sonet(12), |rig| {
        rig.send(UP, CIRCUIT.path());
        assert_eq!(rig.send(DOWN, Call::new(1, Sts3c).resv(time_slot(1, 0))).one(ResvErr, DOWN).error(), (21, 3));
    });
}

/// A lambda switch takes encoding 8 and switching type 150 (RFC 3471, 3.1.1). Its labels are its own
/// numbers for the wavelengths (3.2.1.1).
#[test]
fn wavelengths_are_switched_like_slots() {
    on_every_path(Setup::circuits(Switching::Lambda, 4), |rig| {
        for tunnel in 1..=4 {
            let [path, resv] = rig.establish(Call::new(tunnel, Lambda));
            assert_eq!((path.get(SUGGESTED_LABEL), resv.label()), (suggested_label(tunnel.into()), tunnel.into()));
        }
        assert_eq!(rig.refusal(Call::new(5, Lambda).path()), (1, 2));
        assert_eq!(rig.refusal(Call::new(5, Sts1).path()), (24, 12));
    });
}

/// A fault of the control channel leaves the circuit alone (RFC 3473, 9), and a teardown counts on
/// whichever interface it arrives (RFC 2205, 3.1.5).
#[test]
fn a_circuit_outlives_its_control_link() {
    on_every_path(Setup::sonet(12), |rig| {
        rig.establish(CIRCUIT);
        let fabric = rig.switch.crossconnects();
        rig.change_network(|it| it.network.links[1].up = false);
        rig.wait(seconds(100));
        assert_eq!(rig.switch.crossconnects(), fabric);
        rig.change_network(|it| it.network.links[1].up = true);
        rig.send(Node { link: SIDE.link, ..UP }, CIRCUIT.path_tear()).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// With no recorded route, only the TTL ends a loop (RFC 3209, 4.3.5), though each Path is addressed to
/// the next node. A neighbour's TTL for one hop is no such count.
#[test]
fn a_looping_circuit_runs_out_of_ttl() {
    on_every_path(Setup::sonet(192), |rig| {
        let mut ttl = 1;
        let laps = (1..300).take_while(|&tunnel| {
            let call = Call::new(tunnel, Sts1);
            let onward = rig.send(UP, Message { ttl, ..call.path() }).of_kind(Path).0.pop();
            rig.send(UP, call.path_tear());
            onward.map(|path| ttl = path.packet.ttl).is_some()
        });
        assert!((250..=255).contains(&laps.count()));
    });
}

/// Path_State_Removed tells upstream that nothing is kept here (RFC 3473, 4.4), whatever the error.
#[test]
fn a_rejected_object_reports_whether_state_is_kept() {
    on_every_path(Setup::sonet(12), |rig| {
        let with_protection = || CIRCUIT.path().followed_by([object(37, 1, &[0])]);
        assert_eq!(rig.send(UP, with_protection()).one(PathErr, UP).error_flags(), PATH_STATE_REMOVED);
        rig.establish(CIRCUIT);
        assert_eq!(rig.send(UP, with_protection()).one(PathErr, UP).error_flags(), 0);
    });
}
