//! The state machine alone: messages go in, and decisions come out.

use std::sync::Arc;

use rsvpx_wire::{Class, Deferral, ErrorCode, Label};

use super::{Decision, RareDecision, Role, StateMachine, Unhandled};
use crate::counters::DropCause;
use crate::tables::connection::Phase;
use crate::tables::routing::Routing;
use crate::test_kit::*;
use crate::{Network, NextHop};

struct BareWorker;

impl Role for BareWorker {
    const IS_CONTROL_THREAD: bool = false;
}

fn machine<R: Role>(role: R) -> StateMachine<R> {
    let routing = Arc::new(Routing::new(&settings(), &network()));
    StateMachine::new(foundation(&settings()).shared().clone(), routing, 8, role).unwrap()
}

fn decide(machine: &mut StateMachine<impl Role>, sample: &Sample) -> (Result<(), Unhandled>, Vec<Decision>) {
    let verdict = machine.process(&sample.inbound(&machine.shared), &sample.message());
    let decisions = machine.decisions().to_vec();
    machine.close_decisions();
    (verdict.outcome, decisions)
}

#[test]
fn each_message_of_a_call_is_one_decision_and_the_teardown_frees_everything() {
    let mut machine = machine(BareWorker);
    let (Ok(()), decisions) = decide(&mut machine, &Sample::path(1, 30)) else { panic!("the Path was not handled") };
    let [Decision::Path { id, is_trigger: true, .. }] = decisions[..] else { panic!("{decisions:?}") };
    assert_eq!(
        (machine.state[id].connection.nhop, machine.admission.free_bandwidth(EAST)),
        (Some(nhop()), megabits(70))
    );

    let resv = Decision::Resv { id, is_trigger: true, upstream_label: None };
    assert_eq!(decide(&mut machine, &Sample::resv(1, 30)), (Ok(()), vec![resv]));
    let connection = machine.state[id].connection;
    let label = connection.in_label.unwrap();
    assert_eq!((connection.phase, connection.out_label), (Phase::Established, Some(Label(1000))));
    assert_eq!(machine.shared.fabric.cross_connect(label), connection.cross_connect());

    assert_eq!(decide(&mut machine, &Sample::path_tear(1)), (Ok(()), vec![Decision::PathTear { id }]));
    assert_eq!(machine.shared.fabric.cross_connect(label), None);
    assert_eq!((machine.state.len(), machine.admission.free_bandwidth(EAST)), (0, megabits(100)));
}

#[test]
fn a_refresh_decides_nothing() {
    let mut machine = machine(BareWorker);
    for sample in [Sample::path(1, 30), Sample::resv(1, 30)] {
        assert_eq!(decide(&mut machine, &sample).1.len(), 1);
        assert_eq!(decide(&mut machine, &sample), (Ok(()), vec![]));
    }
}

#[test]
fn a_refused_path_is_answered_with_an_error_and_leaves_nothing_held() {
    let mut machine = machine(BareWorker);
    let (outcome, decisions) = decide(&mut machine, &Sample::path(1, 101));
    let [Decision::Rare(RareDecision::Error { to, error, .. })] = decisions[..] else { panic!("{decisions:?}") };
    assert_eq!((outcome, to, error.error), (Ok(()), phop(), ErrorCode::BANDWIDTH_UNAVAILABLE));
    assert_eq!((machine.state.len(), machine.admission.free_bandwidth(EAST)), (0, megabits(100)));
}

#[test]
fn a_path_that_may_wait_is_left_to_the_caller() {
    let deferral = Deferral { bound: at(1000).elapsed(), waited: at(0).elapsed() };
    let path = Sample::path_with(1, 101, |out| deferral.emit(settings().enterprise, out));
    let (outcome, decisions) = decide(&mut machine(BareControl), &path);
    assert!(matches!(outcome, Err(Unhandled::LacksRoom(lack)) if lack.error == ErrorCode::BANDWIDTH_UNAVAILABLE));
    assert_eq!(decisions, []);
}

#[test]
fn a_worker_changes_nothing_for_a_path_outside_the_fast_subset() {
    let long =
        Sample::path_with(1, 10, |out| out.bytes(&[&[16, 4, Class::PolicyData.number(), 1][..], &[0; 4096]].concat()));
    let changed = Sample::path(1, 20);
    for outside in [long, changed] {
        let (mut worker, mut control) = (machine(BareWorker), machine(BareControl));
        assert_eq!(decide(&mut worker, &Sample::path(1, 10)), decide(&mut control, &Sample::path(1, 10)));
        assert_eq!(decide(&mut worker, &outside), (Err(Unhandled::NeedsControlThread), vec![]));
        assert_eq!(worker.admission.free_bandwidth(EAST), megabits(90));
        assert!(
            matches!(decide(&mut control, &outside), (Ok(()), decisions) if matches!(decisions[..], [Decision::Path { .. }]))
        );
    }
}

#[test]
fn a_teardown_without_state_is_dropped() {
    let dropped = Err(Unhandled::Dropped(DropCause::NoMatchingState));
    assert_eq!(decide(&mut machine(BareWorker), &Sample::path_tear(1)), (dropped, vec![]));
}

/// A table walk that is under way would otherwise miss the connection, or meet it twice.
#[test]
fn a_connection_that_moves_keeps_its_entry_even_in_a_full_table() {
    let mut machine = machine(BareWorker);
    let ids = Vec::from_iter((1..=9).map(|tunnel| decide(&mut machine, &Sample::path(tunnel, 1)).1[0]));
    let [Decision::Path { id, .. }, .., Decision::Rare(RareDecision::Error { error, .. })] = ids[..] else {
        panic!("{ids:?}")
    };
    assert_eq!((machine.state.len(), error.error), (8, ErrorCode::OUT_OF_STATE));
    let routes = vec![(TAIL.into(), NextHop::Via([10, 0, 1, 3].into()))];
    machine.router.replace(Arc::new(Routing::new(&settings(), &Network { routes, ..network() })));
    machine.resend_path(id, true);
    let [Decision::PathTear { id: old }, Decision::Path { id: new, .. }] = machine.decisions()[..] else {
        panic!("no move")
    };
    assert_eq!((new, machine.state[old].connection.nhop), (id, Some(nhop())));
    assert_eq!(machine.state[new].connection.nhop.map(|nhop| nhop.address()), Some([10, 0, 1, 3].into()));
}
