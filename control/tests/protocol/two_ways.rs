//! LABEL_SET, and circuits in both directions.

use rsvpx_datapath::Switching;

use crate::kit::*;
use crate::tshark::assert_read;

const WAVE: Call = Call::new(1, Signal::Lambda);

fn waves() -> Setup {
    Setup::circuits(Switching::Lambda, 8)
}

fn set(action: u32, labels: &[u32]) -> Object {
    object(LABEL_SET, 1, &[&[action << 24 | 2], labels].concat())
}

fn upstream_label(label: u32) -> Object {
    object(UPSTREAM_LABEL, 2, &[label])
}

/// The label comes from the set that the lists and ranges describe, or the error is 24/11. A node that converts labels
/// may remove the set (RFC 3473, 2.6.1; RFC 3471, 3.5.1).
#[test]
fn the_incoming_label_is_one_of_the_label_set() {
    on_every_path(waves(), |rig| {
        let cases = [
            (vec![set(0, &[6, 4])], Some(4)),
            (vec![set(0, &[6, 4])], Some(6)),
            (vec![set(0, &[6, 4, 99])], None),
            (vec![set(1, &[1])], Some(2)),
            (vec![set(2, &[5, 0]), set(1, &[5])], Some(7)),
            (vec![set(3, &[0, 7])], Some(8)),
            (vec![set(2, &[1])], None),
            (vec![set(4, &[1])], None),
        ];
        for (tunnel, (sets, expected)) in (1..).zip(cases) {
            let heard = rig
                .send(UP, Call { tunnel, ..WAVE }.ending_here().path().followed_by(sets).with(suggested_label(1)))
                .0
                .remove(0);
            assert_eq!(
                if heard.kind == Resv { Ok(heard.label()) } else { Err(heard.error()) },
                expected.ok_or((24, 11)),
                "{tunnel}"
            );
        }
        assert_eq!(
            rig.send(UP, Call { tunnel: 99, ..WAVE }.routed_path().with(set(0, &[3]))).one(Path, DOWN).find(LABEL_SET),
            None
        );
    });
}

/// A node takes the upstream label, and connects one of its own to it before the Path goes on. Both are recorded, and
/// both end with the circuit (RFC 3473, 3.1 and 5.2.1).
#[test]
fn an_upstream_label_makes_a_way_back() {
    on_every_path(waves(), |rig| {
        let path = WAVE.routed_path().with(session_attribute(0x02)).with(recorded_route(&[strict(UP.id)]));
        assert_eq!(rig.send(UP, path.with(upstream_label(5))).one(Path, DOWN).get(UPSTREAM_LABEL), upstream_label(8));
        let back = rig.switch.crossconnects().remove(0);
        assert_eq!(
            (back.in_port, back.in_label.0, back.out_port, back.out_label.unwrap().0),
            (Some(DOWN.port()), 8, Some(UP.port()), 5)
        );
        let resv = rig.send(DOWN, WAVE.resv(1).with(recorded_route(&[strict(DOWN.id)]))).one(Resv, UP);
        assert_eq!(
            (&resv.get(RECORD_ROUTE).words[2..6], rig.switch.crossconnects().len()),
            (&[0x0308_0002, 1, 0x0308_8002, 5][..], 2)
        );
        for label in [5, 9] {
            assert_eq!(rig.refusal(Call { tunnel: 2, ..WAVE }.routed_path().with(upstream_label(label))), (24, 6));
        }
        rig.send(UP, WAVE.path_tear());
        rig.assert_nothing_held();
        assert_read(&rig.frames, &[Path, Resv, PathErr, PathTear], &["UPSTREAM LABEL"]);
    });
}

/// A node that cannot give a label for the way back refuses with 24/9 (RFC 3473, 3.1).
#[test]
fn a_way_back_needs_a_free_slot() {
    on_every_path(Setup::circuits(Switching::Lambda, 1), |rig| {
        rig.send(DOWN, Call { tunnel: 2, upstream: DOWN, ..WAVE }.ending_here().path()).one(Resv, DOWN);
        assert_eq!(rig.refusal(WAVE.routed_path().with(upstream_label(1))), (24, 9));
        assert_eq!(rig.switch.fabric_ports()[0].out_slots_used, 0);
    });
}

/// Labels that cannot be used are refused with 24/6 and 24/11 (RFC 3473, 2.6.1 and 3.1), as all are for an LSP.
#[test]
fn an_lsp_has_one_direction_and_takes_any_label() {
    let mut rig = Rig::new(Setup::mpls());
    assert_eq!(
        [upstream_label(16), set(0, &[16])].map(|object| rig.refusal(CALL.path().with(object))),
        [(24, 6), (24, 11)]
    );
}
