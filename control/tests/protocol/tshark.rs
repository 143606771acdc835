//! Wireshark reads everything that the switch sends.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use pcap_file::pcap::{PcapPacket, PcapWriter};
use rsvpx_datapath::Switching;
use rsvpx_te::{Request, TunnelSelector};

use crate::kit::bound::*;
use crate::kit::tunnel::*;
use crate::kit::*;

pub(crate) fn dissect(frames: &[Vec<u8>]) -> String {
    let mut command = Command::new("tshark");
    command.args(["-n", "-V", "-r", "-", "-o", "ip.check_checksum:TRUE"]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("cannot run tshark; `make test` installs it");
    let mut capture = PcapWriter::new(child.stdin.take().unwrap()).unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || {
            for frame in frames {
                capture.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame).unwrap()).unwrap();
            }
        });
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Makes the switch send every kind of message, and returns the frames.
fn every_message(setup: Setup, signal: Signal, label: u32) -> Vec<Vec<u8>> {
    let mut rig = Rig::new(setup);
    let call = |tunnel| Call { shared: true, ..Call::new(tunnel, signal) };
    let record = || recorded_route(&[strict(HEAD)]);
    let recording = |path: Message| path.with(session_attribute(0x06)).with(adspec(1, 10.0, 0, 1500)).with(record());
    let script = [
        (UP, recording(call(1).routed_path()).numbered(1)),
        (DOWN, call(1).resv(label).with(record()).with(call(1).resv_conf().get(RESV_CONFIRM))),
        (UP, recording(call(2).ending_here().path())),
        (UP, recording(Call { lsp: 2, ..call(2) }.ending_here().path())),
        (UP, call(1).resv_conf()),
        (UP, call(1).resv_err((1, 2))),
        (DOWN, call(1).path_err(0, (25, 3))),
        (UP, Call { tail: UNROUTABLE, ..call(3) }.path()),
        (UP, call(3).path().with(object(99, 1, &[0]))),
        (DOWN, call(3).resv(label)),
        (UP, Message::new(Srefresh, [object(25, 1, &[EPOCH, 1])])),
        (DOWN, call(1).resv_tear().numbered(1).capable()),
    ];
    for (node, message) in script {
        rig.send(node, message);
    }
    rig.wait(seconds(1));
    rig.send_packets(UP, &[call(4).path(), call(5).path(), call(1).path_tear()].map(|message| UP.packet(&message)));
    let long = call(6).path().with(object(252, 1, &[32473; 500]));
    rig.send_packets(UP, &UP.packet(&long).fragments(1000));
    rig.wait(seconds(200));
    rig.frames
}

/// The frames are sound, and hold these kinds of message.
#[track_caller]
pub(crate) fn assert_read(frames: &[Vec<u8>], kinds: &[Kind], expected_lines: &[&str]) {
    let tree = dissect(frames);
    let lines = |part: &'static str| tree.lines().filter(move |line| line.contains(part));
    assert_eq!(lines("Header checksum status: Good").count(), frames.len());
    assert_eq!(lines("Malformed").chain(lines("incorrect")).collect::<Vec<_>>(), [""; 0]);
    // Wireshark expects a SESSION even in an Ack or a Bundle, and remarks on the TTL that a Hello must have.
    let is_known = |line: &str| {
        ["Unknown session type", "\"Time To Live\" only 1"].iter().chain(expected_lines).any(|it| line.contains(it))
    };
    let complaints: Vec<_> = lines("Expert Info").filter(|line| !is_known(line)).collect();
    assert_eq!(complaints, [""; 0]);

    let bundles = lines("Message Type: BUNDLE").count();
    let correct = lines("Message Checksum").filter(|line| line.contains("[correct]")).count();
    assert_eq!(correct, lines("Message Type: ").count() - bundles);
    let number = |line: &str| line.rsplit(['(', ')']).nth(1).unwrap().parse().unwrap();
    assert_eq!(
        lines("Message Type: ").map(number).collect::<BTreeSet<u8>>(),
        kinds.iter().map(|&kind| kind as u8).collect()
    );
    for expected in expected_lines {
        assert!(tree.contains(expected), "no {expected:?} in {tree}");
    }
}

#[track_caller]
fn assert_dissected(frames: &[Vec<u8>], expected_lines: &[&str]) {
    let kinds = [Path, Resv, PathErr, ResvErr, PathTear, ResvTear, ResvConf, Bundle, Ack, Srefresh];
    assert_read(frames, &kinds, &[expected_lines, &["IPv4 Fragments"]].concat());
}

#[test]
fn tshark_reads_a_head_end() {
    let mut rig = Rig::new(Setup::mpls());
    rig.bring_up(Request { name: Some("seven b".into()), ..request(10) });
    rig.bring_up(request(0));
    rig.disconnect(TunnelSelector::All);
    let expected =
        ["Name: seven b", "SE Style", "Label Recording", "L3PID: IPv4", "Composed MTU: 1500", "Router Alert"];
    assert_read(&rig.frames, &[Path, PathTear], &expected);
}

#[test]
fn tshark_reads_a_label_switch() {
    let frames = every_message(Setup::mpls(), Signal::Megabits(1.0), OUT_LABEL);
    assert_dissected(&frames, &["Router Alert", "STYLE: Shared-Explicit", "Label Subobject - 3", "Controlled Load"]);
}

#[test]
fn tshark_reads_a_sonet_switch() {
    let frames = every_message(Setup::sonet(48), Signal::Sts3c, time_slot(1, 0));
    assert_dissected(&frames, &["SUGGESTED LABEL", "IPv4 IF-ID", "STS-3c SPE", "Time-Division-Multiplex"]);
}

#[test]
fn tshark_reads_a_lambda_switch() {
    let frames = every_message(Setup::circuits(Switching::Lambda, 40), Signal::Lambda, 1);
    assert_dissected(&frames, &["SUGGESTED LABEL", "IPv4 IF-ID", "Lambda-Switch Capable"]);
}

/// An RSpec in a TSpec is the draft's own, and the one thing that Wireshark remarks on.
#[test]
fn tshark_reads_delay_bounds() {
    let mut rig = Rig::new(Setup::queued());
    rig.grant(BOUNDED);
    rig.send(UP, Bounded { call: CALL.ending_here(), port: Some(5000), ..BOUNDED }.path());
    rig.send(UP, Bounded { burst: 1e6, ..BOUNDED.numbered(2) }.path());
    rig.connect(Request { max_delay: Some(ms(85)), interval: Some(ms(10)), ..request(0) });
    let expected = [
        "Unknown parameter 130",
        "End-to-end composed value for D: 20000",
        "Since-last-reshaping point composed D: 20000",
        "Slack term: 61000",
        "Admission Control Failure",
        "Enterprise Code: Example Enterprise Number for Documentation Use",
    ];
    assert_read(&rig.frames, &[Path, Resv, PathErr], &expected);
}
