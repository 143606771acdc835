//! Deferred reservations, as in section 1 of Norden and Turner's paper.

use rsvpx_control::report::State;
use rsvpx_te::Request;

use crate::kit::bound::*;
use crate::kit::tunnel::*;
use crate::kit::*;

/// In milliseconds.
fn deferral(bound: u32, waited: u32) -> Object {
    private(252, 2, &[bound * 1000, waited * 1000])
}

fn patient(tunnel: u16, megabits: f32) -> Message {
    Call::mpls(tunnel, megabits).routed_path().with(deferral(500, 100))
}

fn full(rig: &mut Rig) -> Call {
    let call = Call::mpls(99, 100.0);
    rig.establish(call);
    call
}

fn tunnel_of(message: &Message) -> u32 {
    message.get(SESSION).words[1]
}

#[test]
fn a_call_that_fits_stays_on_the_fast_path() {
    let mut rig = Rig::new(Setup::mpls().changed(|it| it.settings.deferral.default = ms(100)));
    rig.establish(Call::mpls(9, 50.0));
    rig.send(UP, patient(2, 60.0)).nothing();
    assert_eq!(rig.send(UP, patient(1, 10.0)).one(Path, DOWN).get(252), deferral(500, 100));
    assert_eq!(rig.switch.counts().software_messages, 1);
}

/// The waits at all hops are summed, and its refreshes go on saying the same.
#[test]
fn a_call_goes_on_when_another_ends() {
    on_every_path(Setup::mpls(), |rig| {
        let holder = full(rig);
        rig.send(UP, patient(1, 60.0)).nothing();
        assert!(rig.switch.connections().iter().any(|it| it.state == State::Waiting));
        rig.wait(ms(250)).nothing();
        let [_, path] = rig.send(UP, holder.path_tear()).exactly([(PathTear, DOWN), (Path, DOWN)]);
        assert_eq!(path.all(252).collect::<Vec<_>>(), [&deferral(500, 350)]);
        rig.send(DOWN, Call::mpls(1, 60.0).resv(OUT_LABEL)).one(Resv, UP);
        rig.send(UP, patient(1, 60.0)).nothing();
        assert_eq!(rig.wait(seconds(46)).of_kind(Path).0[0].objects, path.objects);
    });
}

/// At its bound it is refused, and the hops before free what they hold.
#[test]
fn a_call_is_refused_at_its_bound() {
    on_every_path(Setup::mpls(), |rig| {
        let holder = full(rig);
        rig.send(UP, patient(1, 60.0)).nothing();
        let refusal = rig.wait(seconds(1)).one(PathErr, UP);
        assert_eq!((refusal.at, refusal.error(), refusal.error_flags()), (ms(400), (1, 2), PATH_STATE_REMOVED));
        assert_eq!(rig.refusal(patient(1, 101.0)), (1, 2));
        rig.send(UP, holder.path_tear()).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// Even a new call in the same batch as the teardown comes second. What the waiters cannot use is its own.
#[test]
fn freed_room_goes_to_the_oldest_waiter_that_fits() {
    on_every_path(Setup::mpls(), |rig| {
        let holder = full(rig);
        [(1, 50.0), (2, 50.0), (3, 60.0), (4, 40.0)]
            .into_iter()
            .for_each(|(id, rate)| rig.send(UP, patient(id, rate)).nothing());
        rig.send(UP, Call::mpls(1, 50.0).path_tear()).nothing();
        let mut batch = vec![holder.path_tear(), Call::mpls(5, 50.0).path(), Call::mpls(6, 10.0).path()];
        // On two workers the calls of one batch have no order.
        let later = if rig.setup.settings.workers > 1 { batch.split_off(1) } else { Vec::new() };
        let mut heard = rig.send_packets(UP, &batch.iter().map(|it| UP.packet(it)).collect::<Vec<_>>());
        later.into_iter().for_each(|it| heard.0.extend(rig.send(UP, it).0));
        assert_eq!(heard.of_kind(Path).0.iter().map(|it| tunnel_of(it)).collect::<Vec<_>>(), [2, 4, 6]);
        assert_eq!(tunnel_of(&heard.of_kind(PathErr).one(PathErr, UP)), 5);
    });
}

#[test]
fn the_operator_sets_a_default_a_cap_and_the_length_of_the_queue() {
    let policy = rsvpx_datapath::DeferralPolicy { default: ms(50), cap: ms(200), queue_length: 2 };
    on_every_path(Setup::mpls().changed(|it| it.settings.deferral = policy), |rig| {
        full(rig);
        assert_eq!(rig.refusal(CALL.path().with(deferral(0, 0))), (1, 2));
        [CALL.path(), patient(2, 1.0)].into_iter().for_each(|path| rig.send(UP, path).nothing());
        assert_eq!(rig.refusal(patient(3, 1.0)), (1, 2));
        assert_eq!(rig.wait(seconds(1)).times(), [ms(50), ms(100)]);
    });
}

#[test]
fn a_circuit_waits_for_a_time_slot() {
    on_every_path(
        Setup::sonet(1).changed(|it| it.settings.refresh_reduction = rsvpx_datapath::RefreshReduction::Off),
        |rig| {
            rig.establish(CIRCUIT);
            let other = Call { tunnel: 2, upstream: SIDE, ..CIRCUIT };
            rig.send(SIDE, other.routed_path().with(deferral(500, 0))).nothing();
            rig.send(UP, CIRCUIT.path_tear()).exactly([(PathTear, DOWN), (Path, DOWN)]);
        },
    );
}

#[test]
fn a_bounded_call_waits_for_a_place_in_a_queue() {
    on_every_path(Setup::queued(), |rig| {
        let holder = Bounded { megabits: 15.0, ..BOUNDED };
        rig.grant(holder);
        rig.send(UP, holder.numbered(2).path().with(deferral(500, 0))).nothing();
        let mut heard = rig.send(UP, holder.call.path_tear());
        heard.0.extend(rig.wait(ms(10)).0);
        heard.exactly([(PathTear, DOWN), (Path, DOWN)]);
    });
}

#[test]
fn a_head_end_waits_on_its_own_link_and_beyond_its_timeout() {
    on_every_path(Setup::mpls(), |rig| {
        let holder = full(rig);
        let (heard, answer) = rig.connect(Request { defer: Some(seconds(3)), timeout: seconds(1), ..request(10) });
        heard.nothing();
        rig.wait(seconds(2)).nothing();
        let [_, path] = rig.send(UP, holder.path_tear()).exactly([(PathTear, DOWN), (Path, DOWN)]);
        assert_eq!(path.get(252), deferral(3000, 2000));
        rig.send(DOWN, Call::of(&path).resv(OUT_LABEL));
        assert_eq!(answer.tunnel().setup_us, Some(2_000_000));
    });
}
