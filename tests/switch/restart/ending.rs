//! The ways in which retained forwarding ends.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use rsvpx_testkit::{Running, is_running, items, named, succeeds, wait_until};

use super::line::{HOLDER, Line, RETAINING, SWITCH, SWITCHES};
use super::traffic::hosts_are_joined;

#[test]
fn forwarding_ends_by_itself_if_no_switch_returns() {
    let Some(line) = Line::with("settings.graceful_restart = '1s'") else { return };
    assert!(line.diversions("s1").len() >= 3, "a device, a rule and a route");
    line.end("s1", Signal::SIGKILL);
    line.end("s2", Signal::SIGTERM);
    for switch in ["s1", "s2"] {
        wait_until("the holder gives up", || line.log(switch).contains("because no switch has returned within 1s"));
        line.assert_restored(switch);
    }
    let said = line.restart("s2", &[]);
    assert!(!said.contains("warm") && !said.contains("cold"), "{said}");
}

#[test]
fn a_start_that_hangs_is_killed_when_the_time_is_up() {
    const HANGING_START: &str = r#"
import socket, sys, time
holder = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
holder.connect(sys.argv[1] + ".holder")
holder.send(b'"take"')
print("asked", flush=True)
print(holder.recv(65536) and holder.recv(65536), flush=True)
time.sleep(600)"#;
    let Some(line) = Line::with("settings.graceful_restart = '1s'") else { return };
    // The holder is suspended, so that the time cannot be up before the start has asked for the tables.
    let holder = line.process("s2", HOLDER).unwrap();
    kill(holder, Signal::SIGSTOP).unwrap();
    line.end("s2", Signal::SIGKILL);
    let start = Running::start(Command::new("python3").args(["-c", HANGING_START]).arg(line.file("s2", "socket")));
    start.read_until("asked");
    kill(holder, Signal::SIGCONT).unwrap();
    start.read_until("estate");
    assert_eq!(start.finish().0.signal(), Some(Signal::SIGKILL as i32));
    wait_until("the holder gives up", || line.log("s2").contains("because no switch has returned within 1s"));
    line.assert_restored("s2");
}

#[test]
fn stop_tears_the_lsps_down_and_restores_the_host() {
    let Some(line) = Line::with(RETAINING) else { return };
    // A switch that has taken over must undo what the first one did.
    line.restart("s1", &["--kill"]);
    line.await_tunnel();
    assert_eq!(line.run_rsvpx("s1", "stop"), "the switch has stopped\n");
    assert!(!line.file("s1", "socket").exists());
    line.assert_restored("s1");
    line.await_no_lsp("s3");
    assert!(line.fails("s1", "stop").1.contains("no switch is serving"));
}

#[test]
fn stop_during_the_recovery_has_the_neighbours_drop_the_lsps_that_are_not_relearned() {
    let Some(line) = Line::with(RETAINING) else { return };
    // Linux must not carry the head end's Paths past the stopped switch.
    line.run("s2", "sysctl net.ipv4.ip_forward=0");
    line.restart("s2", &["--kill"]);
    line.await_shown("s2", "neighbors", |all| items(all).iter().filter(|it| it["hello"] == "up").count() == 2);
    // The head end spreads its Paths over five minutes, so the stop almost always comes before the LSP is relearned.
    line.run_rsvpx("s2", "stop");
    line.await_no_lsp("s3");
    line.await_shown("s1", "tunnels", |all| named(all, "east")["state"] != "up");
}

#[test]
fn stop_ends_the_forwarding_when_no_switch_runs() {
    let Some(line) = Line::with(RETAINING) else { return };
    line.end("s2", Signal::SIGKILL);
    line.await_tunnel();
    assert_eq!(line.run_rsvpx("s2", "stop"), "no switch was running, and its forwarding has ended\n");
    line.assert_restored("s2");
    assert!(!hosts_are_joined(&line));

    line.end("s1", Signal::SIGTERM);
    line.run_rsvpx("s1", "stop");
    line.assert_restored("s1");
}

#[test]
fn a_signal_to_both_processes_restores_the_host_and_lab_down_leaves_no_holder() {
    let Some(line) = Line::with(RETAINING) else { return };
    let holders = SWITCHES.map(|switch| line.process(switch, HOLDER).unwrap());
    line.end("s1", Signal::SIGTERM);
    kill(holders[0], Signal::SIGTERM).unwrap();
    wait_until("the holder has ended", || line.log("s1").contains("because the holder was told to end"));
    line.assert_restored("s1");

    line.end("s2", Signal::SIGKILL);
    succeeds(&mut line.site.down());
    assert!(!holders.iter().any(|holder| is_running(holder.as_raw() as u64)));
    line.site.assert_nothing_is_left();
}

#[test]
fn without_the_key_sigterm_and_stop_both_end_everything() {
    let Some(line) = Line::with("") else { return };
    assert!(line.process("s1", SWITCH).is_some() && line.process("s1", HOLDER).is_none());
    line.end("s1", Signal::SIGTERM);
    line.assert_restored("s1");
    line.await_no_lsp("s3");
    assert!(line.fails("s2", "can-take-over").1.contains("no switch runs with graceful_restart"));
    line.run_rsvpx("s2", "stop");
    line.assert_restored("s2");
}
