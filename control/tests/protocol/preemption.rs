//! Set-up and holding priorities, and resource affinities.

use rsvpx_admission::Priorities;
use rsvpx_te::Request;

use crate::kit::tunnel::*;
use crate::kit::*;
use crate::tshark::assert_read;

const PREEMPTED: (u8, u16) = (2, 5);

fn at(priority: u8, call: Call) -> Message {
    let flags = if call.shared { 4 } else { 0 };
    call.routed_path().with(object(SESSION_ATTRIBUTE, 7, &[u32::from_be_bytes([priority, priority, flags, 0]), 0]))
}

fn hold(rig: &mut Rig, priority: u8, call: Call) {
    let path = rig.send(UP, at(priority, call)).one(Path, DOWN);
    rig.send(DOWN, call.resv(path.find(SUGGESTED_LABEL).map_or(OUT_LABEL, |label| label.words[0]))).one(Resv, UP);
}

fn tunnels(output: &Output, kind: Kind) -> Vec<u32> {
    let mut tunnels: Vec<_> = output.of_kind(kind).0.iter().map(|heard| heard.get(SESSION).words[1]).collect();
    tunnels.sort_unstable();
    tunnels
}

/// A call takes bandwidth that is held at a lower priority, and the victim's sender and receiver get a policy
/// control failure (RFC 3209, 4.7.3).
#[test]
fn a_victim_is_told_in_both_directions() {
    on_every_path(Setup::mpls(), |rig| {
        hold(rig, 5, Call::mpls(1, 80.0));
        let heard = rig.send(UP, at(4, Call::mpls(2, 30.0)));
        let [resv_err, _, path, _, path_err] =
            heard.exactly([(ResvErr, DOWN), (PathTear, DOWN), (Path, DOWN), (ResvTear, UP), (PathErr, UP)]);
        assert_eq!(
            (resv_err.error(), path_err.error(), path_err.error_flags()),
            (PREEMPTED, PREEMPTED, PATH_STATE_REMOVED)
        );
        assert_eq!((path.get(SESSION).words[1], rig.reserved_megabits(DOWN)), (2, 30));
        rig.send(UP, Call::mpls(2, 30.0).path_tear());
        rig.assert_nothing_held();
        assert_read(
            &rig.frames,
            &[Path, Resv, PathErr, ResvErr, PathTear, ResvTear],
            &["Policy Control Failure", "Flow was preempted"],
        );
    });
}

/// Preemption begins with the lowest priority (RFC 3209, 4.7.3), and of that it frees as little as will do.
#[test]
fn the_least_is_taken_of_the_lowest_priority() {
    for (wanted, victims) in [(5.0, &[][..]), (20.0, &[2]), (40.0, &[2, 3]), (72.0, &[1, 2, 3]), (85.0, &[1, 2, 3, 4])]
    {
        on_every_path(Setup::mpls(), |rig| {
            for (tunnel, priority, megabits) in [(1, 7, 40.0), (2, 7, 12.0), (3, 7, 18.0), (4, 6, 8.0), (5, 2, 12.0)] {
                hold(rig, priority, Call::mpls(tunnel, megabits));
            }
            let heard = rig.send(UP, at(3, Call::mpls(9, wanted)));
            assert_eq!((&tunnels(&heard, PathTear)[..], tunnels(&heard, Path)), (victims, vec![9]), "{wanted}");
        });
    }
}

/// If the bandwidth is not available at the set-up priority, the Path is refused with 1/2 (RFC 3209, 4.7.3).
#[test]
fn nobody_is_preempted_in_vain() {
    on_every_path(Setup::mpls(), |rig| {
        hold(rig, 7, Call::mpls(1, 40.0));
        hold(rig, 3, Call::mpls(2, 50.0));
        assert_eq!(rig.refusal(at(3, Call::mpls(3, 51.0))), (1, 2));
        assert_eq!((rig.reserved_megabits(DOWN), rig.switch.connections().len()), (90, 2));
    });
}

/// The LSPs of a session share their bandwidth (RFC 3209, 2.5), so one alone would free nothing.
#[test]
fn lsps_that_share_are_preempted_together() {
    on_every_path(Setup::mpls(), |rig| {
        for lsp in [1, 2] {
            hold(rig, 7, Call { lsp, shared: true, ..Call::mpls(1, 90.0) });
        }
        let heard = rig.send(UP, at(0, Call::mpls(2, 50.0)));
        assert_eq!((tunnels(&heard, PathTear), rig.reserved_megabits(DOWN)), (vec![1, 1], 50));
    });
}

/// Priorities apply to any resource (RFC 3209, 4.7.1). An STS-3c takes the group of three that costs the least.
#[test]
fn a_circuit_preempts_slots() {
    let setup = Setup::sonet(12).changed(|it| it.settings.ports[usize::from(DOWN.link)].slots = 6);
    on_every_path(setup, |rig| {
        (1..).zip([7, 4, 7, 6, 7]).for_each(|(tunnel, priority)| hold(rig, priority, Call::new(tunnel, Signal::Sts1)));
        let heard = rig.send(UP, at(1, Call::new(9, Signal::Sts3c)));
        assert_eq!(tunnels(&heard, PathTear), [4, 5]);
        assert_eq!(heard.of_kind(Path).one(Path, DOWN).get(SUGGESTED_LABEL).words, [time_slot(2, 0)]);
    });
}

/// A head end's own LSPs have priorities like any other (RFC 3209, 4.7.1).
#[test]
fn a_tunnel_preempts_and_is_preempted() {
    on_every_path(Setup::mpls(), |rig| {
        hold(rig, 7, Call::mpls(1, 80.0));
        let (heard, answer) = rig.connect(Request { priorities: Priorities { setup: 5, holding: 5 }, ..request(60) });
        assert_eq!(heard.of_kind(Path).one(Path, DOWN).get(SESSION_ATTRIBUTE).words[0] >> 16, 0x0505);
        rig.send(UP, at(4, Call::mpls(2, 50.0)));
        assert_eq!(refuser(&answer.tunnel()), (ROUTER_ID, 2, 5));
    });
}

/// A link must pass the three tests of exclude-any, include-any and include-all, or else the error is 24/5
/// (RFC 3209, 4.7.4).
#[test]
fn affinities_are_held_against_a_links_groups() {
    on_every_path(Setup::mpls().changed(|it| it.settings.links[1].admin_groups = Some(0b0110)), |rig| {
        let cases = [
            ([0, 0, 0], true),
            ([0b1001, 0b0011, 0b0110], true),
            ([0b0010, 0, 0], false),
            ([0, 0b1001, 0], false),
            ([0, 0, 0b0111], false),
        ];
        for (tunnel, ([exclude, any, all], passes)) in (1..).zip(cases) {
            let path =
                Call::mpls(tunnel, 1.0).path().with(object(SESSION_ATTRIBUTE, 1, &[exclude, any, all, 0x0707_0000, 0]));
            if passes { _ = rig.send(UP, path).one(Path, DOWN) } else { assert_eq!(rig.refusal(path), (24, 5)) }
        }
    });
}
