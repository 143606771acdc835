//! Starting, idling and stopping.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::time::{clock_getcpuclockid, clock_gettime};
use rsvpx_ports::Io;
use rsvpx_testkit::{Lab, Running, binary, fails, items, parse, rsvpx, succeeds, wait_until};

use crate::bed::{BOTH_LINKS, Bed};
use crate::messages::{Call, from_head};
use crate::peer::{Peer, establish};
use crate::tshark::judge;

fn has_xdp(bed: &Bed) -> bool {
    bed.ip("s", "link show").contains("xdp")
}

/// It uses under 2% of a core.
#[track_caller]
fn assert_sleeps(switch: &Running) {
    let clock = clock_getcpuclockid(switch.pid()).unwrap();
    let cpu_time = || Duration::from(clock_gettime(clock).unwrap());
    let (started, before) = (Instant::now(), cpu_time());
    thread::sleep(Duration::from_secs(2));
    let (used, elapsed) = (cpu_time() - before, started.elapsed());
    assert!(used < elapsed / 50, "it used {used:?} in {elapsed:?}");
}

#[test]
fn a_signal_stops_the_switch_and_leaves_nothing() {
    let Some(bed) = Bed::line_with_queues(2) else { return };
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let switch = Running::start(&mut bed.rsvpx("s", &format!("run {BOTH_LINKS}")));
        let said = switch.read_until("serving as mpls switch 198.18.2.2 with 1 worker");
        assert!(said.starts_with("t0: AF_XDP copy mode, 2 receive queues\nt1: AF_XDP copy mode"), "{said}");
        assert_eq!(fs::metadata(bed.socket()).unwrap().permissions().mode() & 0o777, 0o660);
        assert!(has_xdp(&bed));

        switch.signal(signal);
        let (status, said) = switch.finish();
        assert_eq!((status.code(), said.as_str()), (Some(0), "stopped\n"));
        assert!(!has_xdp(&bed) && !bed.socket().exists());
    }
}

/// The neighbours here never answer a Hello, and lose nothing by that.
#[test]
fn a_switch_says_hello_unless_that_is_turned_off() {
    for (key, says_hello) in [("", true), ("hello_interval = 'off'", false)] {
        let Some(bed) = Bed::line() else { return };
        let text = format!("{key}\nrefresh_period = '2s'\nlink = [{{ interface = 't0' }}, {{ interface = 't1' }}]");
        let switch = bed.run_configured(&text);
        let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
        establish(&Call::numbered(1), &mut head, &mut tail);
        switch.signal(Signal::SIGHUP);
        switch.read_until("is reloaded");
        // Two refreshes take longer than the switch needs to find a neighbour.
        tail.wait_for(3);
        assert_eq!(!tail.hellos.is_empty(), says_hello);
        assert!(judge(&tail.hellos).iter().all(|it| it.get("rsvp.restart_cap.recovery_time") == "0"));
    }
}

/// There are many more teardowns than a transmit ring holds.
#[test]
fn a_switch_that_stops_sends_every_teardown() {
    const CALLS: u16 = 20_000;
    for io in ["xdp", "socket"] {
        let Some(bed) = Bed::line() else { return };
        let links = "link = [{ interface = 't0' }, { interface = 't1', bandwidth = '100Gbps' }]";
        let file = bed.file("switch.toml", &format!("refresh_period = '1h'\n{links}"));
        let switch = bed.run(&format!("-c {} --io {io}", file.display()));
        let mut head = Peer::on(&bed, "head", Io::Socket);
        for id in 1..=CALLS {
            head.send(&from_head(&Call::numbered(id).path()));
            if id % 250 == 0 {
                bed.wait_for_connections(id.into());
            }
        }
        // Linux counts the frames that reach a neighbour, whether or not anything reads them.
        let arrived = || {
            let statistics = |node| parse(&bed.ip(node, "-json -statistics link show eth0"));
            ["head", "tail"].map(|node| statistics(node)[0]["stats64"]["rx"]["packets"].as_u64().unwrap())
        };
        let before = arrived();
        switch.signal(Signal::SIGTERM);
        let (_, said) = switch.finish();
        assert!(said.contains("connections torn down: 20000;") && !said.contains("neighbours may keep"), "{said}");
        assert!(arrived().iter().zip(before).all(|(after, before)| after - before >= CALLS.into()), "{io}");
    }
}

/// Refreshes are an hour apart, so only the teardowns can tell the head end.
#[test]
fn a_kept_tunnel_follows_the_clean_restart_of_a_transit_switch() {
    let topology = "settings = { refresh_period = '1h' }
        switch = [{ name = 's1', settings.tunnel = [{ destination = '198.19.0.3' }] }, { name = 's2' }, { name = 's3' }]
        link = [{ ends = ['s1', 's2'] }, { ends = ['s2', 's3'] }]";
    let Some(lab) = Lab::up("stop", topology) else { return };
    let await_tunnel = |is_up| lab.await_shown("s1", "tunnels", |all| (all[0]["state"] == "up") == is_up);
    let await_hellos = |switch, state: &str| {
        lab.await_shown(switch, "neighbors", |all| {
            !items(all).is_empty() && items(all).iter().all(|it| it["hello"] == state)
        })
    };
    await_tunnel(true);
    ["s1", "s2", "s3"].into_iter().for_each(|switch| _ = await_hellos(switch, "up"));

    let command = fs::read_to_string(format!("/proc/{}/cmdline", lab.pid("s2"))).unwrap();
    let arguments: Vec<_> = command.split_terminator('\0').skip(1).collect();
    lab.signal("s2", Signal::SIGTERM);
    await_tunnel(false);
    lab.await_shown("s3", "connections", |all| items(all).is_empty());
    wait_until("the switch has ended", || !lab.file("s2", "socket").exists());
    let log = fs::read_to_string(lab.file("s2", "log")).unwrap();
    assert!(log.contains("connections torn down: 1;") && !log.contains("neighbours may keep"), "{log}");

    let _restarted = Running::switch(lab.rsvpx("s2", "").args(arguments));
    await_tunnel(true);
    // The neighbours have learnt of the stop, so the new run's first Hello costs the tunnel nothing.
    for switch in ["s1", "s3"] {
        await_hellos(switch, "up");
        assert_eq!(lab.show(switch, "counters")["events"]["neighbors_restarted"], 1);
    }
    assert_eq!(lab.show("s2", "counters")["events"]["established"], 1);
}

#[test]
fn a_killed_switch_can_be_restarted_at_once() {
    let Some(bed) = Bed::line() else { return };
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    let killed = bed.run(&format!("{BOTH_LINKS} --io xdp"));
    killed.signal(Signal::SIGKILL);
    let restarted = bed.run(&format!("{BOTH_LINKS} --io xdp"));
    establish(&Call::numbered(1), &mut head, &mut tail);

    drop(restarted);
    succeeds(&mut bed.command("head", "ping -c 1 -W 20 198.18.1.2"));
    fails(&mut bed.rsvpx("s", "show links"), "no switch is serving");
}

#[test]
fn a_link_that_can_carry_nothing_is_pointed_out() {
    let Some(bed) = Bed::line() else { return };
    bed.ip("s", "link set t0 down");
    bed.ip("s", "address flush dev t1");
    let said = Running::start(&mut bed.rsvpx("s", &format!("run {BOTH_LINKS}"))).read_until("serving");
    assert!(said.contains("t0: the link is down") && said.contains("t1: the link has no IPv4 address"), "{said}");
    assert!(succeeds(&mut bed.rsvpx("s", "doctor t1")).contains("$ sudo ip address add ADDRESS/LENGTH dev t1"));
}

#[test]
fn an_idle_switch_sleeps() {
    let Some(bed) = Bed::line() else { return };
    let switch = bed.run(BOTH_LINKS);
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    establish(&Call::numbered(1), &mut head, &mut tail);
    Running::start(&mut bed.rsvpx("s", "show crossconnects --follow")).read_until("connect");

    assert_sleeps(&switch);
}

#[test]
fn a_link_that_goes_down_or_is_deleted_does_not_keep_the_switch_awake() {
    for io in ["xdp", "socket"] {
        let Some(bed) = Bed::line() else { return };
        let switch = bed.run(&format!("{BOTH_LINKS} --io {io}"));
        bed.ip("s", "link set t0 down");
        bed.ip("s", "link delete t1");
        wait_until("both are down", || bed.show("links").as_array().unwrap().iter().all(|link| link["up"] == false));
        assert_sleeps(&switch);
    }
}

#[test]
fn a_socket_path_that_is_taken_is_refused_before_any_interface_is_touched() {
    let Some(bed) = Bed::line() else { return };
    let _first = bed.run("-i t0 --io xdp");
    // Had it tried the interface first, it would complain of the other's XDP program.
    fails(&mut bed.rsvpx("s", "run -i t0 --io xdp"), "another switch, or another program, is using it");
    let notes = bed.file("notes", "mine");
    fails(bed.rsvpx("s", "run -i t0 --io xdp --socket").arg(&notes), "a file that is not a socket is there");
    assert_eq!(fs::read_to_string(notes).unwrap(), "mine");
    assert_eq!(bed.show("links")[0]["interface"], "t0");
}

#[test]
fn a_start_that_fails_names_its_cause_and_leaves_nothing() {
    let Some(bed) = Bed::line() else { return };
    let misspelt = bed.file("misspelt.toml", "[[link]]\ninterface = 't0'\nbandwith = '1Gbps'");
    for (arguments, cause) in [
        ("", "name an interface with -i"),
        ("-i t0 -i t9", "t9: no such interface"),
        ("-i lo", "lo: not an Ethernet interface"),
        ("-i t0 --cores 60000", "cannot pin a worker to core 60000"),
        ("-i t0 --cores 3-1", "not a list of cores"),
        ("-i t0 --io dpdk", "write auto, xdp or socket"),
        ("-i t0 --fast-path no", "possible values: on, off"),
        ("-c absent.toml", "absent.toml"),
        (&format!("-c {}", misspelt.display()), "line 3"),
        (&format!("-i t0 --socket /{}", "long".repeat(30)), "name another path with --socket"),
    ] {
        fails(&mut bed.rsvpx("s", &format!("run {arguments}")), cause);
        assert!(!has_xdp(&bed) && !bed.socket().exists(), "{arguments}");
    }
}

#[test]
fn a_missing_privilege_is_named() {
    let Some(bed) = Bed::line() else { return };
    // Root's files, such as the program, stay within reach.
    let unprivileged = "setpriv --inh-caps -all --bounding-set -all,+dac_override";
    for (io, cause) in [("auto", "CAP_NET_RAW"), ("xdp", "CAP_BPF")] {
        fails(bed.command("s", unprivileged).args([binary(), "run", "-i", "t0", "--io", io]), cause);
    }
}

#[test]
fn show_says_how_to_find_a_switch() {
    let folder = tempfile::tempdir().unwrap();
    let absent = folder.path().join("absent.sock");
    fails(rsvpx("show links").env("RSVPX_SOCKET", &absent), "absent.sock\"; start one with `rsvpx run`");
    fails(rsvpx("show links --follow --socket").arg(&absent), "only `show crossconnects` takes --follow");
}
