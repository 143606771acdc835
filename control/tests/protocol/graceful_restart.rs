//! Helping a neighbour's graceful restart (RFC 3473, section 9).

use std::collections::BTreeSet;

use rsvpx_control::report::{HelloState, State};

use crate::hello::{ANSWER, REQUEST, RESTART_CAP, every_second, hello, live};
use crate::kit::*;
use crate::tshark::assert_read;

const RECOVERY_LABEL: u8 = 34;

/// The times are in seconds.
pub(crate) fn graceful(instance: u32, restart_time: u32, recovery_time: u32) -> Message {
    hello(REQUEST, instance, 0).with(object(RESTART_CAP, 1, &[restart_time * 1000, recovery_time * 1000]))
}

/// The message's state never expires within a test.
fn lasting(message: Message) -> Message {
    message.with(time_values(seconds(3600)))
}

/// Sets a call up that only `node` has to refresh, once a second. Returns the incoming label.
fn establish(rig: &mut Rig, call: Call, node: Node) -> u32 {
    let timed =
        |from, message: Message| if from == node { message.with(time_values(seconds(1))) } else { lasting(message) };
    rig.send(UP, timed(UP, call.routed_path())).one(Path, DOWN);
    rig.send(DOWN, timed(DOWN, call.resv(OUT_LABEL + u32::from(call.tunnel)))).one(Resv, UP).label()
}

fn kinds_for(node: Node, output: &Output) -> Vec<Kind> {
    output.0.iter().filter(|heard| heard.is_for(node)).map(|heard| heard.kind).collect()
}

fn hello_state(rig: &Rig, node: Node) -> Option<HelloState> {
    rig.switch.neighbors().iter().find(|it| it.address == node.address)?.hello
}

/// Every Hello has a RESTART_CAP (9.2), whose times of zero say that the switch itself preserves nothing (9.1).
#[test]
fn the_switch_offers_its_help() {
    let mut rig = Rig::new(every_second());
    let hellos = [rig.send(UP, hello(REQUEST, 7, 0)), rig.wait(seconds(1))].map(|it| it.one(Hello, UP));
    assert_eq!(hellos.each_ref().map(|it| it.get(HELLO).c_type), [ANSWER, REQUEST]);
    assert!(hellos.iter().all(|it| it.get(RESTART_CAP) == object(RESTART_CAP, 1, &[0, 0])));
    assert_read(&rig.frames, &[Hello], &["RESTART CAPABILITY", "Restart Time: 0ms", "Recovery Time: 0ms"]);
}

/// During the Restart Time the switch keeps all state as if it were refreshed, sends no refreshes, and keeps its
/// instance while it names none (9.3). The state's lifetime is over long before the Hellos are missed.
#[test]
fn state_outlasts_the_restart_time_and_no_more() {
    for (node, end) in [(UP, (PathTear, DOWN)), (DOWN, (ResvTear, UP))] {
        on_every_path(Setup::mpls(), |rig| {
            let own = rig.send(node, graceful(7, 120, 0)).one(Hello, node).get(HELLO).words[0];
            rig.wait(seconds(2));
            let label = establish(rig, CALL, node);
            rig.wait(seconds(30));
            let waiting = rig.wait(seconds(119)).0.into_iter().filter(|heard| heard.is_for(node));
            assert_eq!(waiting.map(|heard| heard.get(HELLO).words).collect::<Vec<_>>(), vec![vec![own, 0]; 13]);
            assert_eq!(labels(&rig.send_labelled(UP, label)), [(DOWN.link, OUT_LABEL + 1)]);
            assert_eq!(hello_state(rig, node), Some(HelloState::Restarting));

            let output = rig.wait(seconds(1));
            output.of_kind(end.0).one(end.0, end.1);
            assert_ne!(output.of_kind(Hello).one(Hello, node).get(HELLO).words[0], own);
        });
    }
}

/// A neighbour that goes on saying hello has not restarted, so the state that it does not refresh expires.
#[test]
fn state_still_expires_while_the_neighbour_is_there() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, graceful(7, 120, 0));
        establish(rig, CALL, UP);
        rig.wait(seconds(9)).of_kind(PathTear).nothing();
        rig.send(UP, graceful(7, 120, 0));
        rig.wait(seconds(3)).of_kind(PathTear).one(PathTear, DOWN);
    });
}

/// An indefinite Restart Time (9.1) counts as ten minutes.
#[test]
fn the_wait_has_a_limit() {
    let mut rig = Rig::new(every_second());
    rig.send(UP, hello(REQUEST, 7, 0).with(object(RESTART_CAP, 1, &[u32::MAX; 2])));
    assert_eq!([603, 1].map(|time| (rig.wait(seconds(time)), rig.events("neighbors_lost")).1), [0, 1]);
}

/// A restarted next hop gets each Path with its last label, spread over half the Recovery Time (9.5.3). What it has
/// not answered at the end is removed (9.5.2).
#[test]
fn a_restarted_next_hop_gets_its_labels_back() {
    on_every_path(every_second(), |rig| {
        let own = rig.send(DOWN, graceful(7, 60, 0)).one(Hello, DOWN).get(HELLO).words[0];
        live(rig, &[(DOWN, graceful(7, 60, 0))], 2);
        let calls: Vec<_> = (1..=100).map(|tunnel| Call::mpls(tunnel, 0.0)).collect();
        let in_labels: Vec<_> = calls.iter().map(|&call| establish(rig, call, DOWN)).collect();
        rig.wait(seconds(50));
        let (back, start) = ([(DOWN, graceful(8, 60, 20))], rig.switch.now());
        assert_eq!(rig.send(DOWN, back[0].1.clone()).of_kind(Hello).one(Hello, DOWN).get(HELLO).words, [own, 8]);
        rig.frames.clear();

        let paths = live(rig, &back, 11).of_kind(Path);
        assert_read(&rig.frames, &[Hello, Path, Resv], &["RECOVERY LABEL"]);
        // A Path that gets no answer is repeated after an eighth of the Recovery Time.
        assert!((200..500).contains(&paths.0.len()), "{} Paths", paths.0.len());
        let mut seen = BTreeSet::new();
        assert!(paths.0.iter().all(|it| it.find(RECOVERY_LABEL).is_some()));
        let paths = Output(paths.0.into_iter().filter(|it| seen.insert(it.get(SESSION).words[1])).collect());
        let mut recovered: Vec<_> =
            paths.0.iter().map(|it| (it.get(SESSION).words[1], it.get(RECOVERY_LABEL))).collect();
        recovered.sort();
        assert_eq!(recovered, Vec::from_iter((1..=100).map(|n| (n, object(RECOVERY_LABEL, 1, &[OUT_LABEL + n])))));
        let in_second = |second| paths.times().iter().filter(|&&at| (at - start).as_secs() == second).count();
        assert!((0..10).all(|second| (1..25).contains(&in_second(second))), "{:?}", paths.times());
        assert_eq!(hello_state(rig, DOWN), Some(HelloState::Recovering));

        for call in &calls[1..] {
            rig.send(DOWN, lasting(call.resv(OUT_LABEL + u32::from(call.tunnel)))).nothing();
        }
        live(rig, &back, 8).of_kind(ResvTear).nothing();
        assert_eq!(labels(&rig.send_labelled(UP, in_labels[0])), [(DOWN.link, OUT_LABEL + 1)]);
        assert_eq!(live(rig, &back, 2).of_kind(ResvTear).one(ResvTear, UP).get(SESSION), calls[0].session());
        let later = live(rig, &back, 46);
        assert!(
            later.0.len() > 100 && later.0.iter().all(|it| it.kind != ResvTear && it.find(RECOVERY_LABEL).is_none())
        );
        assert_eq!(labels(&rig.send_labelled(UP, in_labels[99])), [(DOWN.link, OUT_LABEL + 100)]);
        assert!(rig.switch.connections().iter().all(|it| it.software != rig.setup.settings.fast_path));
    });
}

/// A Path that changes during the recovery carries the label too, and a circuit's label is a generalized one (9.5.1).
#[test]
fn every_path_carries_the_label_until_the_resv_has_come() {
    for (setup, call, c_type) in [(Setup::mpls(), CALL, 1), (Setup::sonet(12), CIRCUIT, 2)] {
        on_every_path(setup, |rig| {
            live(rig, &[(DOWN, graceful(7, 60, 0))], 2);
            rig.establish(call);
            let label = rig.connection().out_label.unwrap().0;
            rig.send(DOWN, graceful(8, 60, 600));
            let changed = rig.send(UP, call.routed_path().with(object(204, 1, &[1]))).one(Path, DOWN);
            assert_eq!(changed.objects.last(), Some(&object(RECOVERY_LABEL, c_type, &[label])));
            assert_read(&rig.frames[rig.frames.len() - 1..], &[Path], &["RECOVERY LABEL"]);
        });
    }
}

/// A restarted previous hop gets no Resv and no Srefresh until its Path has come, and then the Resv at once (9.5.3).
/// What it has not repeated at the end is removed.
#[test]
fn a_restarted_previous_hop_gets_each_resv_after_its_path() {
    for silence in [0, 50] {
        on_every_path(every_second(), |rig| {
            live(rig, &[(UP, graceful(7, 60, 0).capable())], 2);
            let [same, changed, missing] = [1, 2, 3].map(|tunnel| Call::mpls(tunnel, 1.0));
            let path = |call: Call| call.routed_path().with(time_values(seconds(2))).capable();
            let in_labels = [same, changed, missing].map(|call| {
                rig.send(UP, path(call));
                let resv = rig.send(DOWN, lasting(call.resv(OUT_LABEL))).one(Resv, UP);
                rig.send(UP, Message::new(Ack, [resv.ack()]).capable());
                resv.label()
            });
            rig.wait(seconds(silence));
            let back = [(UP, graceful(8, 60, 100).capable())];
            assert_eq!(kinds_for(UP, &live(rig, &back, 90)), []);
            rig.send(DOWN, lasting(Call::mpls(1, 2.0).resv(OUT_LABEL))).nothing();

            let anew =
                path(changed).with(object(RSVP_HOP, 1, &[UP.address.into(), 5])).with(object(SUGGESTED_LABEL, 1, &[9]));
            for (message, label) in [path(same), anew].into_iter().zip(in_labels) {
                let mut output = rig.send(UP, message);
                output.0.extend(rig.wait(ms(10)).0);
                assert_eq!(output.of_kind(Resv).one(Resv, UP).label(), label);
            }
            live(rig, &back, 9).of_kind(PathTear).nothing();
            assert_eq!(live(rig, &back, 1).of_kind(PathTear).one(PathTear, DOWN).get(SESSION), missing.session());
            assert_eq!(rig.switch.connections().len(), 2);
        });
    }
}

/// A restarted node may send a Path before its first Hello.
#[test]
fn a_path_that_comes_before_the_hello_counts() {
    on_every_path(every_second(), |rig| {
        live(rig, &[(UP, graceful(7, 60, 0))], 2);
        establish(rig, CALL, DOWN);
        rig.send(DOWN, lasting(CALL.resv(OUT_LABEL + 1)));
        rig.wait(seconds(20));
        rig.send(UP, lasting(CALL.routed_path()));
        let output = live(rig, &[(UP, graceful(8, 60, 5))], 10);
        assert!(kinds_for(UP, &output).contains(&Resv) && rig.connection().state == State::Established);
    });
}

/// A Recovery Time of zero says that no forwarding state is left (9.1), so the switch waits for nothing.
#[test]
fn a_neighbour_that_has_kept_nothing_is_dropped_at_once() {
    for (node, expected) in [(UP, [(PathTear, DOWN), (ResvTear, UP)]), (DOWN, [(ResvTear, UP), (Path, DOWN)])] {
        on_every_path(every_second(), |rig| {
            live(rig, &[(node, graceful(7, 60, 60))], 2);
            let label = establish(rig, CALL, node);
            rig.wait(seconds(20));
            let heard = live(rig, &[(node, graceful(8, 60, 0))], 1).0.into_iter().filter(|it| it.at == seconds(22));
            assert!(Output(heard.collect()).exactly(expected).iter().all(|it| it.find(RECOVERY_LABEL).is_none()));
            assert_eq!(rig.send_labelled(UP, label), []);
        });
    }
}

/// The same instance after a silence shows a fault of the control channel. All state is refreshed, and none is lost
/// (9.4).
#[test]
fn a_control_channel_fault_ends_with_a_refresh() {
    for (node, kind) in [(UP, Resv), (DOWN, Path)] {
        on_every_path(every_second(), |rig| {
            let there = [(node, graceful(7, 100, 60))];
            live(rig, &there, 2);
            establish(rig, CALL, node);
            rig.wait(seconds(90));
            let output = live(rig, &there, 4);
            assert_eq!(kinds_for(node, &output), [kind]);
            assert_eq!(output.of_kind(kind).0[0].find(RECOVERY_LABEL), None);
            assert_eq!((rig.connection().state, rig.events("neighbors_restarted")), (State::Established, 0));
        });
    }
}

/// A node without forwarding state takes a Path with a RECOVERY_LABEL for a new LSP (9.5.2). The label concerns one hop.
#[test]
fn a_received_recovery_label_is_neither_refused_nor_passed_on() {
    for (setup, call, c_type) in [(Setup::mpls(), CALL, 1), (Setup::sonet(12), CIRCUIT, 2)] {
        on_every_path(setup, |rig| {
            let path = rig.send(UP, call.routed_path().with(object(RECOVERY_LABEL, c_type, &[5000]))).one(Path, DOWN);
            let refresh = rig.wait(seconds(46)).of_kind(Path).0.remove(0);
            assert_eq!([&path, &refresh].map(|it| it.find(RECOVERY_LABEL)), [None; 2]);
        });
    }
}

/// Two rsvpx switches rebuild a circuit from its Path, so a Recovery Time of zero does not end it.
#[test]
fn a_circuit_outlasts_a_restart_without_recovery() {
    let mut rig = Rig::new(Setup::sonet(12));
    live(&mut rig, &[UP, DOWN].map(|node| (node, graceful(7, 0, 0))), 2);
    rig.establish(CIRCUIT);
    live(&mut rig, &[UP, DOWN].map(|node| (node, graceful(8, 0, 0))), 60);
    assert_eq!((rig.events("neighbors_restarted"), rig.connection().state), (2, State::Established));
}

/// A Recovery Time of zero would tell a neighbour that the circuits are gone (9.1).
#[test]
fn a_circuit_switch_sends_no_restart_cap() {
    let mut rig = Rig::new(Setup::sonet(12));
    let hellos = [rig.send(UP, graceful(7, 60, 0)), rig.wait(seconds(10))].map(|it| it.one(Hello, UP));
    assert_eq!(hellos.each_ref().map(|it| it.classes()), [[HELLO]; 2]);
}

/// A Shared Explicit Resv lists a sender only once the restarted node has repeated that sender's Path (9.5.3).
#[test]
fn a_shared_resv_leaves_out_the_senders_that_are_not_back() {
    on_every_path(every_second(), |rig| {
        live(rig, &[(UP, graceful(7, 60, 0))], 2);
        let calls = [1, 2].map(|lsp| Call { lsp, shared: true, ..CALL });
        calls.into_iter().for_each(|call| _ = rig.establish(call));
        let back = [(UP, graceful(8, 60, 100))];
        rig.wait(seconds(1));
        live(rig, &back, 1).of_kind(Resv).nothing();
        for (call, listed) in calls.into_iter().zip([&[1][..], &[1, 2]]) {
            let mut output = rig.send(UP, call.routed_path());
            output.0.extend(live(rig, &back, 1).0);
            let resv = output.of_kind(Resv).one(Resv, UP);
            let mut senders: Vec<_> = resv.all(FILTER_SPEC).map(|it| it.words[1]).collect();
            senders.sort_unstable();
            assert_eq!(senders, listed);
        }
    });
}

/// A restarted node that sets the R bit is sent the Path that it had sent, with its label, until it repeats that Path
/// (RFC 5063, 4.2 and 4.5.1).
#[test]
fn a_previous_hop_that_asks_gets_its_path_back() {
    const CAPABILITY: u8 = 134;
    for (bits, is_sent) in [(0x02, true), (0x04, false)] {
        on_every_path(every_second(), |rig| {
            let says =
                |instance, recovery| [(UP, graceful(instance, 60, recovery).with(object(CAPABILITY, 1, &[bits])))];
            assert_eq!(rig.send(UP, says(7, 0)[0].1.clone()).one(Hello, UP).get(CAPABILITY).words, [0x04]);
            live(rig, &says(7, 0), 2);
            let label = establish(rig, CALL, UP);
            rig.wait(seconds(20));
            rig.frames.clear();
            let output = live(rig, &says(8, 40), 30).of_kind(RecoveryPath);
            assert_eq!(output.0.len() >= 3, is_sent, "{:?}", output.times());
            for heard in &output.0 {
                assert!(heard.is_for(UP) && heard.packet.destination == UP.address && !heard.packet.router_alert);
                let expected = CALL.routed_path().with(time_values(seconds(1))).with(heard.get(RSVP_HOP));
                assert_eq!(heard.objects, expected.followed_by([object(RECOVERY_LABEL, 1, &[label])]).objects);
                assert_eq!(heard.get(RSVP_HOP).words, [UP.gateway().into(), HANDLE]);
            }
            rig.send(UP, lasting(CALL.routed_path()));
            let later = live(rig, &says(8, 40), 20);
            later.of_kind(RecoveryPath).nothing();
            assert_eq!(labels(&rig.send_labelled(UP, label)), [(DOWN.link, OUT_LABEL + 1)]);
        });
    }
}
