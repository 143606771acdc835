//! A switch that stops cleanly.

use rsvpx_control::StopProgress;
use rsvpx_control::report::State;
use rsvpx_te::Request;

use crate::hello::{REQUEST, RESTART_CAP, hello, live};
use crate::kit::tunnel::*;
use crate::kit::*;
use crate::tshark::assert_read;

fn stop(rig: &mut Rig) -> (Output, StopProgress) {
    let (mut heard, Rig { switch, frames, .. }) = (Vec::new(), rig);
    let progress = switch.stop(|at, link, frame| {
        frames.push(frame.to_vec());
        let packet = Packet::parse(frame);
        let messages = Message::parse_all(&packet.payload).into_iter();
        heard.extend(messages.map(|message| Heard {
            at,
            link: link.0,
            labels: Vec::new(),
            packet: packet.clone(),
            message,
        }));
    });
    (Output(heard), progress)
}

/// Downstream gets a PathTear (RFC 2205, 3.1.5). Upstream gets a ResvTear, and a PathErr with Path_State_Removed
/// (RFC 3473, 4.4).
#[test]
fn both_sides_of_each_lsp_are_told() {
    type SetUp = fn(&mut Rig);
    let cases: [(SetUp, &[Kind], &[Kind]); 4] = [
        (|rig| _ = rig.establish(CALL), &[ResvTear, PathErr], &[PathTear]),
        (|rig| _ = rig.send(UP, CALL.routed_path().with(flood_mark())), &[PathErr], &[PathTear]),
        (|rig| _ = rig.send(UP, CALL.ending_here().path()), &[ResvTear, PathErr], &[]),
        (|rig| _ = rig.bring_up(Request { keep_up: true, ..carrier() }), &[], &[PathTear]),
    ];
    for (set_up, upstream, downstream) in cases {
        on_every_path(Setup::mpls(), |rig| {
            set_up(rig);
            let (output, _) = stop(rig);
            let kinds = |node| output.0.iter().filter(|it| it.is_for(node)).map(|it| it.kind).collect::<Vec<_>>();
            assert_eq!([kinds(UP), kinds(DOWN)], [upstream, downstream]);
            assert!(
                output
                    .of_kind(PathErr)
                    .0
                    .iter()
                    .all(|it| (it.error_flags(), it.error()) == (PATH_STATE_REMOVED, (24, 5)))
            );
            rig.wait(seconds(60)).nothing();
            assert_eq!((rig.switch.connections(), rig.switch.crossconnects()), (vec![], vec![]));
        });
    }
}

#[test]
fn a_switch_that_stops_takes_no_new_lsp() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(CALL);
        stop(rig);
        assert_eq!(rig.refusal(CALL.routed_path()), (23, 1));
        assert_eq!((rig.switch.connections(), rig.switch.crossconnects()), (vec![], vec![]));
    });
}

#[test]
fn the_teardowns_leave_in_slices() {
    on_every_path(Setup::mpls(), |rig| {
        (1..=1000).for_each(|tunnel| _ = rig.establish(Call::mpls(tunnel, 0.0)));
        let (output, progress) = stop(rig);
        assert_eq!(progress, StopProgress { torn_down: 1000, kept: 0, is_complete: true });
        assert_eq!([ResvTear, PathErr, PathTear].map(|kind| output.of_kind(kind).0.len()), [1000; 3]);
        assert_eq!(output.times().chunk_by(|one, other| one == other).map(<[_]>::len).max(), Some(3 * 128));
        assert_eq!(rig.switch.labels_and_entries_in_use(), (1000, 0), "the next run is to withhold the labels");
        assert_eq!((rig.switch.connections(), rig.switch.crossconnects()), (vec![], vec![]));
    });
}

/// A new instance makes the neighbour drop what a lost teardown has left (RFC 3209, 5.3).
#[test]
fn the_last_hello_has_a_new_instance() {
    let mut rig = Rig::new(Setup::mpls());
    let own = rig.send(UP, hello(REQUEST, 7, 0)).one(Hello, UP).get(HELLO).words[0];
    rig.send(UP, CALL.ending_here().path());
    let [.., last] = stop(&mut rig).0.exactly([(ResvTear, UP), (PathErr, UP), (Hello, UP)]);
    assert!(![0, own].contains(&last.get(HELLO).words[0]));
    assert_read(&rig.frames, &[Hello, Resv, ResvTear, PathErr], &["Path State Removed: Set"]);
    rig.send(UP, hello(REQUEST, 8, 0)).nothing();
}

/// A circuit does not depend on the control plane (RFC 3473, section 9), and the next run relearns a timed call.
#[test]
fn circuits_and_timed_calls_stay() {
    let timed = CALL.routed_path().with(committed_window());
    for (setup, path) in [(Setup::sonet(12), CIRCUIT.routed_path()), (Setup::mpls(), timed)] {
        on_every_path(setup, |rig| {
            rig.send(UP, hello(REQUEST, 7, 0));
            rig.send(UP, path.clone()).one(Path, DOWN);
            let (output, progress) = stop(rig);
            output.nothing();
            assert_eq!(progress, StopProgress { torn_down: 0, kept: 1, is_complete: true });
        });
    }
}

/// The next hop of a switch that has restarted keeps a timed call's window, although the Recovery Time is zero.
#[test]
fn a_timed_call_waits_for_its_restarted_previous_hop() {
    let mut rig = Rig::new(Setup::mpls());
    let greeting = |instance| [(UP, hello(REQUEST, instance, 0).with(object(RESTART_CAP, 1, &[0, 0])))];
    live(&mut rig, &greeting(7), 2);
    rig.send(UP, CALL.routed_path().with(committed_window())).one(Path, DOWN);
    live(&mut rig, &greeting(8), 10).of_kind(PathTear).nothing();
    assert_eq!(rig.switch.links()[1].booked.bits_per_second(), 10_000_000);
}

/// A neighbour that has stopped relearns its timed calls, so they stay until their state expires.
#[test]
fn a_timed_call_outlasts_a_neighbours_stop() {
    for (node, pause) in [(UP, 60), (DOWN, 60), (DOWN, 5)] {
        on_every_path(Setup::mpls(), |rig| {
            let greeting = |instance| [(node, hello(REQUEST, instance, 0).with(object(RESTART_CAP, 1, &[0, 0])))];
            let path = CALL.routed_path().with(committed_window());
            let resv = |label| CALL.resv(label).with(private(252, 3, &[0, 0, 0, 10_000_000, 0, 100_000_000]));
            live(rig, &greeting(7), 2);
            rig.send(UP, path.clone()).one(Path, DOWN);
            rig.send(DOWN, resv(OUT_LABEL)).one(Resv, UP);
            let mut output = rig.wait(seconds(pause));
            output.0.extend(live(rig, &greeting(8), 2).0);
            assert!(output.0.iter().all(|it| !matches!(it.kind, PathTear | ResvTear)));
            assert_eq!(rig.events("neighbors_lost") + rig.events("neighbors_restarted"), 1);

            rig.send(UP, path);
            rig.send(DOWN, resv(2000));
            let connection = rig.connection();
            assert_eq!((connection.state, connection.out_label.map(|it| it.0)), (State::Established, Some(2000)));
        });
    }
}

/// A TIMING object for 10 Mbit/s during 100 s, from 100 s on.
fn committed_window() -> Object {
    let (time, rate) = (100_000_000, 10_000_000);
    private(124, 1, &[1, 0, time, 0, 0, 0, 0, 0, rate, 0, rate, 0, 0, 0, time])
}

/// A kept tunnel does not sit out its back-off when a next hop that had stopped says hello again.
#[test]
fn a_tunnel_returns_with_its_next_hop() {
    let mut rig = Rig::new(Setup::mpls());
    rig.send(DOWN, hello(REQUEST, 7, 0));
    let (call, _) = rig.dial(Request { keep_up: true, timeout: seconds(1), ..carrier() });
    rig.send(DOWN, call.path_err(PATH_STATE_REMOVED, (24, 5)));
    rig.send(DOWN, hello(REQUEST, 8, 0));
    while rig.tunnel().retry_in_ms < Some(20_000) {
        assert!(rig.switch.now() < seconds(200));
        rig.wait(seconds(1));
    }
    assert!(!live(&mut rig, &[(DOWN, hello(REQUEST, 100, 0))], 2).of_kind(Path).0.is_empty());
}
