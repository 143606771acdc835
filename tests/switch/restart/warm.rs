//! Restarts that the traffic does not notice.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, io};

use nix::libc;
use nix::sys::signal::{Signal, kill};
use rsvpx_ports::Io;
use rsvpx_testkit::{Running, binary, fails, items, succeeds, wait_until};

use super::line::{HOLDER, Line, SWITCHES};
use super::traffic::Traffic;
use crate::bed::Bed;
use crate::messages::{Call, Frame, from_head, from_tail};
use crate::peer::Peer;
use crate::tshark::{PATH_ERR, PATH_TEAR, column};

/// The neighbours spread their Paths over half of this time, and the tests wait for those.
const RECOVERING: &str = "settings.graceful_restart = '20s'";
const WARM: &str = "note: a warm start";
const RESV_TEAR: &str = "6";

/// Runs `disturb` under traffic. No datagram may be lost, no label may change, and no LSP may be torn down.
#[track_caller]
fn assert_unnoticed(line: &Line, disturb: impl FnOnce(&Traffic)) {
    let lsps = SWITCHES.map(|switch| line.lsps(switch));
    let transit = line.show("s2", "connections");
    let east = items(&transit).iter().find(|it| it["name"] == "east").unwrap();
    let traffic = Traffic::start(line);
    disturb(&traffic);
    wait_until("the switches have their LSPs again", || SWITCHES.map(|switch| line.lsps(switch)) == lsps);
    traffic.assert_flows();
    for (link, label) in traffic.finish().into_iter().zip(["in_label", "out_label"]) {
        assert_eq!(link.labels, [east[label].to_string()].into());
        let kinds = column(&link.messages, "rsvp.msg");
        assert!(!kinds.iter().any(|kind| [PATH_ERR, PATH_TEAR, RESV_TEAR].contains(&kind.as_str())), "{kinds:?}");
    }
}

/// Restarts a switch by each signal, once with a pause in which no process runs and once without. The last two
/// restarts are likely to interrupt a recovery.
fn restart_in_every_way(line: &Line, switch: &str) {
    let (programs, diversions, lsps) = (line.programs(switch), line.diversions(switch), line.lsps(switch));
    assert_eq!(programs.len(), 2);
    assert_unnoticed(line, |traffic| {
        for (signal, flags) in
            [(Some(Signal::SIGKILL), &[][..]), (Some(Signal::SIGTERM), &[]), (None, &["--kill"]), (None, &[])]
        {
            if let Some(signal) = signal {
                line.end(switch, signal);
                traffic.assert_flows();
                assert_eq!(line.diversions(switch), diversions);
            }
            let said = line.restart(switch, flags);
            assert!(said.contains(WARM), "{said}");
            if signal == Some(Signal::SIGKILL) {
                wait_until("the switch has relearned its LSPs", || line.lsps(switch) == lsps);
            }
            traffic.assert_flows();
        }
        let last_run = || line.log(switch).rsplit(WARM).next().unwrap().to_owned();
        wait_until("the recovery is over", || last_run().contains("the recovery from the restart is over"));
    });
    assert_eq!(line.log(switch).matches("the LSPs stay in place").count(), 2);
    assert_eq!((line.programs(switch), line.diversions(switch)), (programs, diversions));
}

#[test]
fn a_transit_switch_restarts_and_no_packet_is_lost() {
    let Some(line) = Line::with(RECOVERING) else { return };
    restart_in_every_way(&line, "s2");
}

#[test]
fn a_head_end_restarts_with_its_tunnels_and_no_packet_is_lost() {
    let Some(line) = Line::with(RECOVERING) else { return };
    line.run_rsvpx("s1", "connect 198.19.0.3 --name ordered --bandwidth 1Mbps --prefix 203.0.113.0/24");
    assert!(line.diversions("s1").iter().any(|it| it.starts_with("203.0.113.0/24 dev rsvpx0")));
    restart_in_every_way(&line, "s1");
    line.run("s1", "ping -n -c 1 -W 30 198.18.4.2");
}

#[test]
fn an_egress_restarts_and_no_packet_is_lost() {
    let Some(line) = Line::with(RECOVERING) else { return };
    assert_unnoticed(&line, |traffic| {
        line.end("s3", Signal::SIGKILL);
        traffic.assert_flows();
        assert!(line.restart("s3", &[]).contains(WARM));
    });
}

#[test]
fn a_new_xdp_program_takes_the_place_of_the_old_and_no_packet_is_lost() {
    let Some(line) = Line::with(RECOVERING) else { return };
    // Another licence makes the program differ, and changes nothing that it does.
    let upgraded = line.site.folder.path().join("rsvpx");
    let script = format!("sed 's,Dual MIT/GPL,Dual BSD/GPL,g' {} >{1} && chmod +x {1}", binary(), upgraded.display());
    line.run("s2", &script);
    let (old, mut switch) = (line.programs("s2"), None);
    assert_unnoticed(&line, |_| {
        line.end("s2", Signal::SIGTERM);
        let run = format!("{} run -c {}", upgraded.display(), line.configuration("s2").display());
        assert!(switch.insert(Running::start(&mut line.command("s2", &run))).read_until("serving").contains(WARM));
    });
    let new = line.programs("s2");
    assert!(new.len() == 2 && new[0] == new[1] && !old.contains(&new[0]), "{old:?} and then {new:?}");
}

#[test]
fn neither_a_start_that_fails_nor_a_killed_holder_ends_the_forwarding() {
    let Some(line) = Line::with(RECOVERING) else { return };
    assert_unnoticed(&line, |traffic| {
        let first = line.process("s1", HOLDER).unwrap();
        kill(first, Signal::SIGKILL).unwrap();
        let has_another = || line.process("s1", HOLDER).is_some_and(|holder| holder != first);
        wait_until("the switch has started another holder", has_another);
        let status = fs::read_to_string(format!("/proc/{}/status", line.process("s1", HOLDER).unwrap())).unwrap();
        assert!(status.contains("CapPrm:\t0000000000001000"), "a holder needs only CAP_NET_ADMIN: {status}");

        line.end("s1", Signal::SIGTERM);
        // This start fails late, when it has opened its links.
        let run = format!("run -c {} --cores 1023", line.configuration("s1").display());
        fails(&mut line.rsvpx("s1", &run), "cannot pin a worker");
        traffic.assert_flows();
        assert!(line.restart("s1", &[]).contains(WARM));
    });
}

/// Has Linux refuse `listen` to the command and its children.
fn forbid_listening(command: &mut Command) -> &mut Command {
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ, 1, libc::SYS_listen as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::ENOBUFS as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let install = move || {
        let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        // SAFETY: the filter and its steps outlive the call, which copies them.
        let status = unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER as libc::c_ulong, &filter) };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    };
    // SAFETY: the function makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(install) }
}

#[test]
fn a_start_that_fails_at_its_very_end_leaves_the_old_holder_in_charge() {
    let Some(line) = Line::with(RECOVERING) else { return };
    assert_unnoticed(&line, |traffic| {
        let holder = line.process("s2", HOLDER).unwrap();
        line.end("s2", Signal::SIGTERM);
        let run = format!("run -c {} --metrics off", line.configuration("s2").display());
        fails(forbid_listening(&mut line.rsvpx("s2", &run)), "cannot listen on the control socket");
        assert_eq!(line.process("s2", HOLDER), Some(holder));
        traffic.assert_flows();
        assert!(line.restart("s2", &[]).contains(WARM));
    });
}

#[test]
fn a_next_hop_that_linux_has_forgotten_meanwhile_stays_in_use() {
    let Some(line) = Line::with(RECOVERING) else { return };
    assert_unnoticed(&line, |traffic| {
        line.end("s2", Signal::SIGKILL);
        line.run("s2", "ip neighbor flush all");
        traffic.assert_flows();
        line.restart("s2", &[]);
    });
}

#[test]
fn the_holder_follows_an_interface_that_is_made_anew() {
    let Some(line) = Line::with(RECOVERING) else { return };
    let remake = "ip link delete eth1 && ip link add eth1 index 77 up type veth peer name far && ip link set far up";
    line.run("s3", remake);
    let descriptors = format!("cat /proc/{}/fdinfo/* || true", line.process("s3", HOLDER).unwrap());
    line.site.await_output("s3", &descriptors, "ifindex:\t77\n");
    line.end("s3", Signal::SIGKILL);
    assert_eq!(line.programs("s3").len(), 2);
    let said = line.restart("s3", &[]);
    assert!(said.contains(WARM) && !said.contains("attached anew"), "{said}");
}

#[test]
fn a_tunnel_that_has_left_the_file_meanwhile_takes_no_more_traffic() {
    let Some(line) = Line::with(RECOVERING) else { return };
    line.end("s1", Signal::SIGKILL);
    line.edit_configuration("s1", |file| _ = file.remove("tunnel").unwrap());
    assert!(line.restart("s1", &[]).contains(WARM));
    wait_until("only the TUN device is left", || line.diversions("s1").len() == 1);
    let [first, second] = Traffic::start(&line).finish();
    assert_eq!([first.labels, second.labels], [[String::new()].into(), [String::new()].into()]);
}

#[test]
fn linux_neither_forwards_nor_rejects_rsvp_while_no_switch_runs() {
    let Some(bed) = Bed::line() else { return };
    let switch = bed.run_configured("graceful_restart = '10min'\nlink = [{ interface = 't0' }, { interface = 't1' }]");
    switch.signal(Signal::SIGKILL);
    drop(switch);
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    // XDP keeps a frame for the link's own MAC from Linux. A broadcast is left to the raw sockets.
    let broadcast = |frame: Frame| [&[0xff; 6], &frame[6..]].concat();
    let (path, resv) = (from_head(&Call::numbered(1).path()), from_tail(&Call::numbered(1).resv()));
    let mut send_all = || {
        head.send(&path);
        [resv.clone(), broadcast(resv.clone())].iter().for_each(|frame| tail.send(frame));
        // These take the same ways, so Linux has dealt with the messages once they are answered.
        bed.ip("head", "route replace default via 198.18.1.2");
        bed.ip("tail", "route replace default via 198.18.2.2");
        succeeds(&mut bed.command("head", "ping -n -c 1 -W 30 198.18.2.3"));
        let counters = succeeds(&mut bed.command("s", "nstat -asz IpInUnknownProtos"));
        (tail.has_received(), counters.split_whitespace().nth(2).unwrap() != "0")
    };
    assert_eq!(send_all(), (false, false));
    succeeds(&mut bed.rsvpx("s", "stop"));
    assert_eq!(send_all(), (true, true), "Linux by itself does both");
}
