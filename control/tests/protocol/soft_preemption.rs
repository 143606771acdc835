//! Soft preemption (RFC 5712) at the node that preempts, and at the nodes that its PathErr crosses.

use rsvpx_admission::Priorities;
use rsvpx_control::report::{Connection, State, TunnelState};
use rsvpx_te::{Rejection, Request};

use crate::kit::bound::*;
use crate::kit::tunnel::*;
use crate::kit::*;
use crate::tshark::assert_read;

const SOFT: u8 = 0x40;
const REROUTE: (u8, u16) = (34, 1);
const PREEMPTED: (u8, u16) = (2, 5);
const VICTIM: Call = Call { shared: true, ..Call::mpls(1, 60.0) };
const URGENT: Call = Call::mpls(2, 60.0);

fn attribute(priority: u8, flags: u8) -> Object {
    object(SESSION_ATTRIBUTE, 7, &[u32::from_be_bytes([priority, priority, flags, 0]), 0])
}

fn path(call: Call, priority: u8, flags: u8) -> Message {
    call.routed_path().with(attribute(priority, flags | if call.shared { 0x04 } else { 0 }))
}

/// Returns the incoming label.
fn hold(rig: &mut Rig, call: Call, priority: u8, flags: u8) -> u32 {
    rig.send(UP, path(call, priority, flags)).one(Path, DOWN);
    rig.send(DOWN, call.resv(OUT_LABEL)).one(Resv, UP).label()
}

/// Returns the victim's incoming label, and the PathErr about the victim.
fn preempt_softly(rig: &mut Rig) -> (u32, Heard) {
    let label = hold(rig, VICTIM, 7, SOFT);
    let [error, _] = rig.send(UP, path(URGENT, 0, 0)).exactly([(PathErr, UP), (Path, DOWN)]);
    (label, error)
}

fn victim(rig: &Rig) -> Option<Connection> {
    rig.switch.connections().into_iter().find(|it| (it.tunnel_id, it.lsp_id) == (Some(VICTIM.tunnel), Some(VICTIM.lsp)))
}

/// The accounting is zeroed and a PathErr 34/1 goes upstream (6.1). It names the interface to avoid (6.2).
#[test]
fn a_victim_loses_its_bandwidth_and_goes_on_forwarding() {
    on_every_path(Setup::mpls(), |rig| {
        let (label, error) = preempt_softly(rig);
        assert_eq!(error.get(ERROR_SPEC), error_spec(DOWN.gateway(), 0, REROUTE));
        assert_eq!(error.get(SESSION), VICTIM.session());
        assert_eq!(labels(&rig.send_labelled(UP, label)), [(DOWN.link, OUT_LABEL)]);
        assert!(victim(rig).is_some_and(|it| it.softly_preempted && it.state == State::Established));
        assert_eq!((rig.reserved_megabits(DOWN), rig.events("softly_preempted"), rig.events("preempted")), (60, 1, 0));

        rig.send(UP, VICTIM.path_tear()).one(PathTear, DOWN);
        assert_eq!(rig.reserved_megabits(DOWN), 60);
        rig.send(UP, URGENT.path_tear());
        rig.wait(seconds(40)).nothing();
        rig.assert_nothing_held();
        assert_read(&rig.frames, &[Path, Resv, PathErr, PathTear], &["Reroute"]);
    });
}

/// The node goes on refreshing the LSP (6.1), and ends it when the timer does, by default after 30 s (section 7).
#[test]
fn nothing_charges_a_victim_again_or_outlasts_its_timer() {
    on_every_path(Setup::mpls(), |rig| {
        preempt_softly(rig);
        rig.send(UP, path(VICTIM, 7, SOFT)).nothing();
        rig.send(DOWN, VICTIM.resv(OUT_LABEL)).nothing();
        let larger = Call { signal: Signal::Megabits(90.0), ..VICTIM };
        // Each of these last two takes the session to the control thread, where the timer must still find it.
        let label = rig.send(DOWN, larger.resv(2000)).one(Resv, UP).label();
        rig.send(UP, path(larger, 7, SOFT)).one(Path, DOWN);
        rig.send(DOWN, VICTIM.path_err(0, (25, 3))).one(PathErr, UP);
        assert_eq!(labels(&rig.send_labelled(UP, label)), [(DOWN.link, 2000)]);
        rig.send(DOWN, larger.resv_tear()).one(ResvTear, UP);
        rig.send(DOWN, larger.resv(2000)).one(Resv, UP);
        assert_eq!(rig.reserved_megabits(DOWN), 60);

        rig.wait(ms(29_990)).of_kind(PathTear).nothing();
        let end = rig.wait(ms(20));
        let error = end.of_kind(PathErr).one(PathErr, UP);
        assert_eq!((error.error(), error.error_flags()), (PREEMPTED, PATH_STATE_REMOVED));
        assert_eq!(end.of_kind(PathTear).one(PathTear, DOWN).get(SESSION), VICTIM.session());
        assert_eq!((victim(rig), rig.reserved_megabits(DOWN), rig.events("preempted")), (None, 60, 1));
    });
}

/// The timer is configurable, and zero means hard preemption (section 7).
#[test]
fn the_timer_is_as_configured() {
    on_every_path(Setup::mpls().changed(|it| it.settings.soft_preemption_timer = seconds(2)), |rig| {
        preempt_softly(rig);
        assert_eq!(rig.wait(seconds(3)).of_kind(PathTear).times(), [seconds(2)]);
    });
    on_every_path(Setup::mpls().changed(|it| it.settings.soft_preemption_timer = Duration::ZERO), |rig| {
        hold(rig, VICTIM, 7, SOFT);
        assert_eq!(rig.send(UP, path(URGENT, 0, 0)).of_kind(PathErr).one(PathErr, UP).error(), PREEMPTED);
    });
}

#[test]
fn the_successor_of_a_victim_pays_in_full_and_outlives_the_timer() {
    on_every_path(Setup::mpls(), |rig| {
        preempt_softly(rig);
        let successor = Call { lsp: 2, ..VICTIM };
        assert_eq!(rig.refusal(path(successor, 7, SOFT)), (1, 2));
        rig.send(UP, URGENT.path_tear());
        hold(rig, successor, 7, SOFT);
        let tear = rig.wait(seconds(31)).of_kind(PathTear).one(PathTear, DOWN);
        assert_eq!(tear.get(SENDER_TEMPLATE), VICTIM.sender(SENDER_TEMPLATE));
        assert_eq!((rig.connection().lsp_id, rig.reserved_megabits(DOWN)), (Some(2), 60));
    });
}

#[test]
fn an_old_timer_does_not_end_a_new_connection_of_the_same_name() {
    for is_preempted_again in [false, true] {
        on_every_path(Setup::mpls(), |rig| {
            preempt_softly(rig);
            [VICTIM, URGENT].into_iter().for_each(|call| _ = rig.send(UP, call.path_tear()));
            rig.wait(seconds(20));
            if is_preempted_again {
                _ = preempt_softly(rig)
            } else {
                _ = hold(rig, VICTIM, 7, SOFT)
            }
            let expected = if is_preempted_again { vec![seconds(50)] } else { vec![] };
            assert_eq!(rig.wait(seconds(40)).of_kind(PathTear).times(), expected);
        });
    }
}

/// Within a priority, LSPs without the flag go first (6.1). The flag does not outrank a priority.
#[test]
fn those_that_have_not_asked_go_first() {
    for (priority_of_hard, error, tunnel) in [(7, PREEMPTED, 3), (6, REROUTE, 1)] {
        on_every_path(Setup::mpls(), |rig| {
            hold(rig, Call::mpls(1, 30.0), 7, SOFT);
            hold(rig, Call::mpls(3, 40.0), priority_of_hard, 0);
            let heard = rig.send(UP, path(URGENT, 0, 0)).of_kind(PathErr).one(PathErr, UP);
            assert_eq!((heard.error(), heard.get(SESSION).words[1]), (error, tunnel));
        });
    }
}

#[test]
fn an_lsp_that_carries_nothing_yet_and_a_circuit_are_ended_at_once() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, path(VICTIM, 7, SOFT));
        assert_eq!(rig.send(UP, path(URGENT, 0, 0)).of_kind(PathErr).one(PathErr, UP).error(), PREEMPTED);
    });
    on_every_path(Setup::sonet(1), |rig| {
        let label = rig.send(UP, path(CIRCUIT, 7, SOFT)).one(Path, DOWN).get(SUGGESTED_LABEL).words[0];
        rig.send(DOWN, CIRCUIT.resv(label)).one(Resv, UP);
        let urgent = Call { upstream: SIDE, ..Call::new(2, Signal::Sts1) };
        assert_eq!(rig.send(SIDE, path(urgent, 0, 0)).of_kind(PathErr).one(PathErr, UP).error(), PREEMPTED);
    });
}

/// The PathErr is sent in reliable mode where that is available (6.1).
#[test]
fn the_request_is_repeated_until_it_is_acknowledged() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, path(VICTIM, 7, SOFT).numbered(1).capable());
        rig.send(DOWN, VICTIM.resv(OUT_LABEL));
        let error = rig.send(UP, path(URGENT, 0, 0).numbered(2).capable()).of_kind(PathErr).one(PathErr, UP);
        assert_eq!(rig.wait(ms(600)).of_kind(PathErr).one(PathErr, UP).id(), error.id());
        rig.send(UP, Message::new(Ack, [error.ack()]).capable());
        rig.wait(seconds(5)).of_kind(PathErr).nothing();
    });
}

#[test]
fn a_request_from_further_on_crosses_the_switch_and_changes_nothing() {
    on_every_path(Setup::queued(), |rig| {
        let label = hold(rig, VICTIM, 7, SOFT);
        // Any refusal would end a delay bound that awaits its Resv.
        let bounded = BOUNDED.numbered(5);
        rig.send(UP, bounded.path()).one(Path, DOWN);
        let reserved = rig.reserved_megabits(DOWN);
        for (call, error) in
            [VICTIM, bounded.call].into_iter().flat_map(|it| [REROUTE, (34, 0)].map(|error| (it, error)))
        {
            let passed = rig.send(DOWN, call.path_err(0, error)).one(PathErr, UP);
            assert_eq!(passed.get(ERROR_SPEC), error_spec(DOWN.id, 0, error));
        }
        assert_eq!((rig.switch.connections().len(), rig.reserved_megabits(DOWN)), (2, reserved));
        assert!(victim(rig).is_some_and(|it| !it.softly_preempted && it.in_label.unwrap().0 == label));
    });
}

#[test]
fn a_tunnel_that_is_preempted_on_its_own_link_is_replaced_once_there_is_room() {
    on_every_path(Setup::mpls(), |rig| {
        let priorities = Priorities { setup: 7, holding: 7 };
        let soft = Request { soft_preemption: true, priorities, prefixes: carrier().prefixes, ..request(60) };
        let own_path = rig.connect(soft).0.one(Path, DOWN);
        assert_eq!(own_path.get(SESSION_ATTRIBUTE).words[0].to_be_bytes()[2] & SOFT, SOFT);
        let old = Call::of(&own_path);
        rig.send(DOWN, old.resv(OUT_LABEL)).nothing();

        rig.send(UP, path(URGENT, 0, 0)).one(Path, DOWN);
        rig.wait(seconds(2)).nothing();
        let tunnel = rig.tunnel();
        assert_eq!((tunnel.state, refuser(&tunnel)), (TunnelState::Up, (ROUTER_ID, 1, 2)));
        assert!(tunnel.reroute_reason.is_some_and(|reason| reason.contains("(34/1)")));
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, OUT_LABEL)));

        rig.send(UP, URGENT.path_tear());
        let new = Call::of(&rig.wait(seconds(2)).one(Path, DOWN));
        rig.send(DOWN, new.resv(2000));
        assert_eq!((rig.way_of_prefix(), rig.tunnel().failure), (Some((DOWN.link, 2000)), None));
        rig.wait(seconds(40));
        assert_eq!((rig.connection().lsp_id, rig.reserved_megabits(DOWN)), (Some(new.lsp), 60));
    });
}

#[test]
fn a_tunnel_that_cannot_move_fails_with_the_timer() {
    on_every_path(Setup::mpls(), |rig| {
        rig.bring_up(Request { soft_preemption: true, priorities: Priorities { setup: 7, holding: 7 }, ..request(60) });
        rig.send(UP, path(URGENT, 0, 0));
        rig.wait(seconds(31));
        let tunnel = rig.tunnel();
        assert_eq!((tunnel.state, refuser(&tunnel)), (TunnelState::Failed, (ROUTER_ID, 2, 5)));
        let bounded = Request { soft_preemption: true, max_delay: Some(ms(85)), ..request(1) };
        assert_eq!(rig.rejection(bounded), Rejection::CannotBeSoft);
    });
}
