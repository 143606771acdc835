//! The switch as a service: readiness, privileges, reloading and the log.

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixDatagram;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use rsvpx_ports::Io;
use rsvpx_testkit::{PATIENCE, Running, binary, rsvpx, succeeds};

use crate::bed::{BOTH_LINKS, Bed};
use crate::messages::{Call, from_head};
use crate::peer::{Peer, establish};

/// Of every thread.
#[track_caller]
fn assert_capabilities(switch: &Running, expected: &[u8]) {
    let mask: u64 = expected.iter().map(|bit| 1 << bit).sum();
    for thread in fs::read_dir(format!("/proc/{}/task", switch.pid())).unwrap() {
        let status = fs::read_to_string(thread.unwrap().path().join("status")).unwrap();
        assert!(status.contains(&format!("CapPrm:\t{mask:016x}")) && status.contains("NoNewPrivs:\t1"), "{status}");
    }
}

const NET_ADMIN_NET_RAW_IPC_LOCK_BPF: [u8; 4] = [12, 13, 14, 39];

#[test]
fn it_runs_with_the_capabilities_of_its_unit_and_tells_systemd() {
    let Some(bed) = Bed::line() else { return };
    let unit = include_str!("../../packaging/rsvpx.service");
    let granted = unit.lines().find_map(|line| line.strip_prefix("CapabilityBoundingSet=")).unwrap();
    let granted = granted.to_lowercase().replace("cap_", "+").replace(' ', ",");
    let path = bed.socket().with_file_name("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let notice = || {
        let mut text = [0; 100];
        let length = systemd.recv(&mut text).unwrap();
        String::from_utf8_lossy(&text[..length]).trim().to_owned()
    };

    // Only so that it can reach the program, wherever that was built.
    let mut command =
        bed.command("s", &format!("setpriv --inh-caps -all --bounding-set -all,+dac_read_search,{granted}"));
    let switch = Running::start(command.args([binary(), "run", "-i", "t0", "--io", "xdp"]).env("NOTIFY_SOCKET", &path));
    assert_eq!(notice(), "READY=1");
    assert_eq!(bed.show("links")[0]["io"], "copy");
    assert_capabilities(&switch, &NET_ADMIN_NET_RAW_IPC_LOCK_BPF);
    switch.signal(Signal::SIGTERM);
    assert_eq!(notice(), "STOPPING=1");
}

#[test]
fn root_keeps_only_what_it_needs() {
    let Some(bed) = Bed::line() else { return };
    assert_capabilities(&bed.run(BOTH_LINKS), &NET_ADMIN_NET_RAW_IPC_LOCK_BPF);
    assert_capabilities(&bed.run(&format!("{BOTH_LINKS} --io socket")), &[12, 13]);

    let private = bed.file("private.toml", "");
    fs::set_permissions(&private, fs::Permissions::from_mode(0o600)).unwrap();
    chown(&private, Some(65534), Some(65534)).unwrap();
    let switch = bed.run(&format!("{BOTH_LINKS} --io socket -c {}", private.display()));
    assert_capabilities(&switch, &[1, 12, 13]);
    switch.signal(Signal::SIGHUP);
    switch.read_until("is reloaded");
}

#[test]
fn the_other_threads_leave_a_worker_its_core() {
    let Some(bed) = Bed::line() else { return };
    let cores_of = |thread| {
        let allowed = sched_getaffinity(Pid::from_raw(thread)).unwrap();
        (0..CpuSet::count()).filter(|&core| allowed.is_set(core).unwrap()).collect::<Vec<_>>()
    };
    let all = cores_of(0);
    let (others, last) = all.split_at(all.len() - 1);
    let switch = bed.run(BOTH_LINKS);
    for thread in fs::read_dir(format!("/proc/{}/task", switch.pid())).unwrap().map(Result::unwrap) {
        let name = fs::read_to_string(thread.path().join("comm")).unwrap();
        let expected = if name.starts_with("worker") || others.is_empty() { last } else { others };
        assert_eq!(cores_of(thread.file_name().to_str().unwrap().parse().unwrap()), expected, "{name}");
    }
}

#[test]
fn a_reload_keeps_the_connections_and_a_bad_file_changes_nothing() {
    let Some(bed) = Bed::line() else { return };
    let links =
        |bandwidth| format!("link = [{{ interface = 't0' }}, {{ interface = 't1', bandwidth = '{bandwidth}' }}]\n");
    let switch = bed.run_configured(&links("1Mbps"));
    let reload = |text: String, answer: &str| {
        bed.file("switch.toml", &text);
        switch.signal(Signal::SIGHUP);
        switch.read_until(answer)
    };
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    establish(&Call::numbered(1), &mut head, &mut tail);

    reload(
        links("2Mbps") + "metrics = '127.0.0.1:9746'\nroute = [{ prefix = '203.0.113.0/24', via = '198.18.2.3' }]",
        "info: the configuration is reloaded",
    );
    establish(&Call { destination: [203, 0, 113, 1].into(), ..Call::numbered(2) }, &mut head, &mut tail);
    let said = reload(links("9Mbps") + "max_conections = 5", "error: the old configuration stays in force");
    assert!(said.contains("line 2") && said.contains("max_connections"), "{said}");
    reload(links("9Mbps") + "max_connections = 5", "only a restart can change max_connections");
    reload(links("9Mbps") + "metrics = 'off'", "only a restart can change metrics");
    assert_eq!(
        (&bed.show("links")[1]["bandwidth"], &bed.show("counters")["connections"]),
        (&2_000_000.into(), &2.into())
    );

    reload(
        links("2Mbps") + "tunnel = [{ destination = '198.18.2.3', bandwidth = '1Mbps' }]",
        "warning: tunnel 1 to 198.18.2.3 is down: refused by",
    );
}

#[test]
fn the_log_has_levels_and_a_limit() {
    let Some(bed) = Bed::line() else { return };
    let switch = bed.run(&format!("{BOTH_LINKS} --log-level warn"));
    bed.ip("s", "link set t1 down");
    for _ in 0..100 {
        switch.signal(Signal::SIGHUP);
        bed.show("links");
    }
    let mut damaged = Call::numbered(1).path();
    damaged[2] ^= 1;
    Peer::on(&bed, "head", Io::Socket).send(&from_head(&damaged));

    let said = switch.read_until("warning: dropped in the last 10s: 1 bad_checksum");
    assert!((20..25).contains(&said.matches("was started without a file").count()) && !said.contains("info"), "{said}");
}

#[test]
fn the_packaged_configuration_is_valid_with_every_key_in_force() {
    let folder = tempfile::tempdir().unwrap();
    let text = include_str!("../../packaging/rsvpx.toml");
    let uncommented: String = text
        .lines()
        .filter(|line| !line.starts_with("# "))
        .map(|line| format!("{}\n", line.trim_start_matches('#')))
        .collect();
    for (text, expected) in [(text, "no [[link]]"), (&uncommented, "tunnels: 1")] {
        fs::write(folder.path().join("rsvpx.toml"), text).unwrap();
        assert!(succeeds(rsvpx("check").arg(folder.path().join("rsvpx.toml"))).contains(expected));
    }
}

#[test]
fn the_manual_and_the_completions_know_the_flags() {
    let folder = tempfile::tempdir().unwrap();
    succeeds(rsvpx("manual").arg(folder.path()));
    assert!(fs::read_to_string(folder.path().join("rsvpx-run.1")).unwrap().contains("log\\-level"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(succeeds(rsvpx("completions").arg(shell)).contains("log-level"));
    }
}
