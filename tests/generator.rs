//! `rsvpx bench calls` and `bench search`, through the binary: with the head cabled straight to the tail, and around
//! the switch.

mod privileged;

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{self, Child, ChildStderr, Command, Output, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

const RSVPX: &str = env!("CARGO_BIN_EXE_rsvpx");
/// Tests share their cores, and none of them is about time.
const PATIENT: &str = "--max-lag 1m --timeout 20s --json";
const BOTH_ENDS: &str = "--head h0 --via 198.18.0.2 --tail t0";

/// A network namespace that goes away with the test.
struct Namespace(String);

impl Namespace {
    fn new() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("rsvpx-generator-{}-{}", process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        ip(&format!("netns add {name}"));
        Self(name)
    }

    /// Joins h0 here to t0 there.
    fn cable_to(&self, other: &Self) {
        self.cable(("h0", "198.18.0.1"), other, ("t0", "198.18.0.2"));
    }

    /// Each end is an interface and its address.
    fn cable(&self, near: (&str, &str), other: &Self, far: (&str, &str)) {
        let queues = "numrxqueues 2 numtxqueues 2";
        self.ip(&format!("link add {} {queues} type veth peer name {} {queues} netns {}", near.0, far.0, other.0));
        for (namespace, (interface, address)) in [(self, near), (other, far)] {
            namespace.ip(&format!("address add {address}/24 dev {interface}"));
            namespace.ip(&format!("link set {interface} up"));
        }
    }

    fn looped() -> Self {
        let namespace = Self::new();
        namespace.cable_to(&namespace);
        namespace
    }

    fn ip(&self, arguments: &str) {
        ip(&format!("-n {} {arguments}", self.0));
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0, RSVPX, "bench"]).args(arguments.split_whitespace());
        command
    }

    fn bench(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// Returns once the generator is serving frames.
    fn start(&self, arguments: &str) -> Running {
        let mut child = self.command(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut running = Running { stderr: BufReader::new(child.stderr.take().unwrap()), child };
        running.wait_for("ready: ");
        running
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        _ = Command::new("ip").args(["netns", "delete", &self.0]).status();
    }
}

struct Running {
    child: Child,
    stderr: BufReader<ChildStderr>,
}

impl Running {
    fn wait_for(&mut self, text: &str) {
        let mut said = String::new();
        while !said.contains(text) {
            assert!(self.stderr.read_line(&mut said).unwrap() > 0, "it ended without saying {text:?}: {said}");
        }
    }

    fn interrupt(&self) {
        kill(Pid::from_raw(self.child.id() as i32), Signal::SIGINT).unwrap();
    }

    /// Whether it succeeded, and its report.
    fn finish(mut self) -> (bool, Value) {
        let report = serde_json::from_reader(self.child.stdout.take().unwrap()).unwrap();
        (self.child.wait().unwrap().success(), report)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// `rsvpx run` between the interfaces h0 and t0 of the generator's namespace.
struct Transit {
    switch: Child,
    generator: Namespace,
    _namespace: Namespace,
    folder: TempDir,
}

impl Transit {
    const HEAD: &str = "--head h0 --via 198.18.1.2";

    fn start(configuration: &str) -> Self {
        let (generator, namespace, folder) = (Namespace::new(), Namespace::new(), TempDir::new().unwrap());
        generator.cable(("h0", "198.18.1.1"), &namespace, ("s0", "198.18.1.2"));
        generator.cable(("t0", "198.18.2.3"), &namespace, ("s1", "198.18.2.2"));
        fs::write(folder.path().join("switch.toml"), configuration).unwrap();
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &namespace.0, RSVPX]).current_dir(&folder).stdout(Stdio::piped());
        let switch = command.args("run -c switch.toml -i s0 -i s1 --socket control".split(' ')).spawn().unwrap();
        let mut transit = Self { switch, generator, _namespace: namespace, folder };
        let mut said = BufReader::new(transit.switch.stdout.take().unwrap()).lines();
        assert!(said.any(|line| line.unwrap().starts_with("serving")), "the switch did not start");
        transit
    }

    fn calls(&self, arguments: &str) -> Output {
        self.generator.bench(&format!("calls {} {PATIENT} {arguments}", Self::HEAD))
    }

    fn counters(&self) -> Value {
        let arguments = ["show", "counters", "--json", "--socket", "control"];
        passed(&Command::new(RSVPX).args(arguments).current_dir(&self.folder).output().unwrap())
    }
}

impl Drop for Transit {
    fn drop(&mut self) {
        _ = self.switch.kill();
        _ = self.switch.wait();
    }
}

fn ip(arguments: &str) {
    let output = Command::new("ip").args(arguments.split_whitespace()).output().expect("these tests need iproute2");
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
}

#[track_caller]
fn passed(output: &Output) -> Value {
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{stdout}{stderr}");
    serde_json::from_str(&stdout).unwrap()
}

#[track_caller]
fn assert_refused(output: &Output, reason: &str) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && stderr.contains(reason), "{stderr}");
}

#[test]
fn calls_complete_in_every_mode() {
    if privileged::skipped() {
        return;
    }
    let namespace = Namespace::looped();
    for (io, mode) in [("xdp", "copy"), ("socket", "socket")] {
        for shape in ["", "--bundle", "--sonet sts-3c --port-id 5 -l 16", "--rate 50k --arrivals poisson -l 200"] {
            let report = passed(&namespace.bench(&format!("calls {BOTH_ENDS} {PATIENT} --io {io} -m 5000 {shape}")));
            assert_eq!((&report["completed"], &report["conditions"]["io"]), (&json!(5000), &json!(mode)), "{shape}");
            assert_eq!(report["bundles_received"].as_u64() > Some(0), shape == "--bundle");
            assert!(report["line_rate_share"].as_f64() > Some(0.0));
        }
    }
}

#[test]
fn mpls_calls_of_every_shape_cross_the_switch_on_its_fast_path() {
    if privileged::skipped() {
        return;
    }
    let transit = Transit::start("");
    for shape in ["", "--no-route", "--rate 20k --arrivals poisson -l 200", "--hold 20ms --refresh 10s", "--bundle"] {
        let report = passed(&transit.calls(&format!("--tail t0 -m 2000 {shape}")));
        assert_eq!(report["completed"], 2000, "{shape}");
        assert_eq!(report["bundles_received"].as_u64() > Some(0), shape == "--bundle");
    }
    let counters = transit.counters();
    assert_eq!([&counters["connections"], &counters["software_messages"]], [0, 0]);
    assert_eq!(counters["events"]["established"], 10_000);
}

#[test]
fn sonet_calls_fill_a_port_of_the_switch_and_no_more() {
    if privileged::skipped() {
        return;
    }
    let transit = Transit::start(
        "switching = 'sonet'
        neighbor = [{ node = '198.19.0.1', control = '198.18.1.1' }, { node = '198.19.0.3', control = '198.18.2.3' }]
        port = [
            { id = 1, neighbor = '198.19.0.1', remote_id = 5, signal = 'STS-48' },
            { id = 2, neighbor = '198.19.0.3', remote_id = 9, signal = 'STS-12' },
        ]
        route = [{ prefix = '198.19.9.0/24', via = '198.19.0.3' }]",
    );
    let ends = "--tail t0 --to 198.19.9.9 --node 198.19.0.1 --port-id 5";
    for shape in ["--sonet sts-1 -l 12", "--sonet sts-3c -l 4"] {
        assert_eq!(passed(&transit.calls(&format!("{ends} {shape} -m 200")))["completed"], 200);
    }
    let overfull = transit.calls(&format!("{ends} --sonet sts-1 -m 13 --hold 500ms"));
    let report: Value = serde_json::from_slice(&overfull.stdout).unwrap();
    assert!(!overfull.status.success());
    assert_eq!([&report["completed"], &report["failures"]["refused"]], [12, 1]);
}

#[test]
fn a_head_alone_loads_the_switch_as_egress() {
    if privileged::skipped() {
        return;
    }
    let transit = Transit::start("");
    assert_eq!(passed(&transit.calls("--to 198.18.1.2 -m 2000"))["completed"], 2000);
    assert_eq!(transit.counters()["sent"]["Resv"], 2000);
}

#[test]
fn the_ends_work_as_two_processes_without_addresses_in_linux() {
    if privileged::skipped() {
        return;
    }
    let (here, there) = (Namespace::new(), Namespace::new());
    here.cable_to(&there);
    let tail = there.start("calls --tail t0 --tail-address 198.18.7.2 --calls 3000 --duration 1m --json");
    let head = "--head h0 --head-address 198.18.7.1 --via 198.18.7.2 --to 198.18.7.2";
    let report = passed(&here.bench(&format!("calls {head} {PATIENT} --calls 3000 --in-flight 64")));
    let (tail_passed, tail_report) = tail.finish();
    assert!(tail_passed, "{tail_report}");
    assert_eq!([&report["completed"], &tail_report["completed"]], [3000, 3000]);
}

#[test]
fn an_interrupted_run_tears_its_calls_down_and_fails() {
    if privileged::skipped() {
        return;
    }
    let namespace = Namespace::looped();
    let mut running = namespace.start(&format!("calls {BOTH_ENDS} {PATIENT} --in-flight 100 --hold 1m --duration 1m"));
    running.wait_for("open 100");
    running.interrupt();
    let (success, report) = running.finish();
    assert_eq!((success, &report["verdict"], &report["completed"]), (false, &json!("unfinished"), &json!(100)));
}

#[test]
fn a_silent_device_fails_the_run() {
    if privileged::skipped() {
        return;
    }
    let namespace = Namespace::looped();
    let head = "calls --head h0 --via 198.18.0.9 --to 198.18.0.9 --calls 10 --timeout 50ms";
    assert_refused(&namespace.bench(head), "198.18.0.9 did not answer ARP");
    let output = namespace.bench(&format!("{head} --via-mac 02:00:00:00:00:09"));
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stdout).contains("10 timeout: no Resv came in time"));
}

#[test]
fn a_search_writes_its_reports() {
    if privileged::skipped() {
        return;
    }
    let folder = TempDir::new().unwrap();
    let [csv, html] = ["trials.csv", "report.html"].map(|name| folder.path().join(name));
    let plan = "--min-rate 500 --max-rate 2k --duration 100ms --warm-up 10ms --repeats 2";
    let namespace = Namespace::looped();
    let mut command = namespace.command(&format!("search {BOTH_ENDS} {PATIENT} {plan}"));
    let report = passed(&command.arg("--csv").arg(&csv).arg("--html").arg(&html).output().unwrap());
    assert_eq!(report["no_loss"]["calls_per_second"], 2000.0);
    assert_eq!(report["no_loss"]["limited_by"], "max_rate");
    assert_eq!(fs::read_to_string(csv).unwrap().lines().count(), 1 + 2 * 3);
    assert!(fs::read_to_string(html).unwrap().contains("<svg"));
}

#[test]
fn an_unusable_interface_is_named_with_a_remedy() {
    if privileged::skipped() {
        return;
    }
    let namespace = Namespace::looped();
    assert_refused(&namespace.bench("calls --tail t9 -d 1s"), "t9");
    namespace.ip("address flush dev t0");
    assert_refused(&namespace.bench("calls --tail t0 -d 1s"), "t0 has no IPv4 address; give the tail one with --tail-");
    namespace.ip("link set t0 down");
    assert_refused(&namespace.bench("calls --tail t0 -d 1s"), "ip link set t0 up");
}

#[test]
fn wrong_arguments_are_refused_before_any_interface_is_opened() {
    let ends = "--head absent0 --via 198.18.0.2 --tail absent1";
    for (arguments, reason) in [
        ("calls".into(), "--head"),
        ("calls --head absent0 --via 198.18.0.2".into(), "--to"),
        ("calls --tail absent1 --rate 5".into(), "--head"),
        ("calls --head absent0 --via 198.18.0.2 --tail absent0".into(), "an interface each"),
        ("search --tail absent1".into(), "a search needs --head"),
        (format!("calls {ends} --rate 0"), "a rate is from"),
        (format!("calls {ends} --in-flight 0"), "from 1 to 1000000"),
        (format!("calls {ends} --timeout 0s"), "the timeout must be"),
        (format!("calls {ends} --sonet sts-1"), "--port-id"),
        (format!("calls {ends} --via-mac 02:00"), "six octets"),
        (format!("calls {ends} --html /absent/report.html"), "cannot write /absent/report.html"),
        (format!("search {ends} --loss 0.1"), "write a percentage"),
        (format!("search {ends} --min-rate 2k --max-rate 1k"), "above the highest"),
    ] {
        assert_refused(&Command::new(RSVPX).arg("bench").args(arguments.split(' ')).output().unwrap(), reason);
    }
}
