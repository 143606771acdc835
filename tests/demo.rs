//! `rsvpx demo`, through the binary.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::geteuid;
use rsvpx_testkit::{LabFolder, Running, Stream, binary, command, named_namespaces, privileged, succeeds};
use serde_json::Value;

struct Demo {
    process: Running,
    labs: LabFolder,
}

impl Demo {
    fn start(duration: &str) -> Self {
        Self::start_as(Command::new(binary()), duration)
    }

    /// In a process group of its own, as a shell would start it.
    fn start_as(command: Command, duration: &str) -> Self {
        let labs = LabFolder::create();
        let mut command = labs.used_by(command);
        command.args(["demo", "--json", "--duration", duration]).process_group(0);
        Self { process: Running::watching(Stream::Stderr, &mut command), labs }
    }

    fn signal(&self, signal: Signal) {
        killpg(self.process.pid(), signal).unwrap();
    }

    /// Checks that nothing is left. Gives the report if the demo succeeded, and its standard error.
    fn finish(self) -> (Option<Value>, String) {
        let namespace_prefix = format!("rsvpx.testbed-{}.", self.process.pid());
        let output = self.process.outcome();
        assert!(!named_namespaces().iter().any(|name| name.starts_with(&namespace_prefix)));
        assert!(self.labs.names().is_empty(), "the lab's files are left");
        let processes = fs::read_dir("/proc").unwrap().flatten();
        let mut command_lines = processes.filter_map(|entry| fs::read_to_string(entry.path().join("cmdline")).ok());
        assert!(!command_lines.any(|line| line.contains(self.labs.path().to_str().unwrap())), "the switch is left");

        let report = output.status.success().then(|| output.json());
        (report, output.stderr)
    }

    /// Checks that calls were made, all on the fast path, and an LSP carried traffic. Gives the report and standard error.
    fn succeed(self) -> (Value, String) {
        let (report, said) = self.finish();
        let report = report.unwrap_or_else(|| panic!("the demo failed: {said}"));
        let completed = report["completed"].as_u64().unwrap();
        assert!(completed > 0 && report["failed"] == 0, "{report}");
        assert!(report["fast_path_messages"] == 3 * completed && report["fast_path_share"] == 1.0, "{report}");
        assert!(report["calls_per_second"].is_f64() && report["latency_us"]["p99"].is_f64(), "{report}");
        let traffic = &report["traffic"];
        assert!(["sent", "received", "switched"].iter().all(|count| traffic[count] == 1024), "{report}");
        assert!(traffic["in_label"].as_u64() >= Some(16) && traffic["in_label"] != traffic["out_label"], "{report}");
        (report, said)
    }
}

#[test]
fn two_demos_at_once_make_calls_over_af_xdp() {
    if privileged::skipped() {
        return;
    }
    for demo in [Demo::start("400ms"), Demo::start("400ms")] {
        assert_eq!(demo.succeed().0["io"], "copy");
    }
}

#[test]
fn one_core_is_enough() {
    if privileged::skipped() {
        return;
    }
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", allowed.trim().split([',', '-']).next().unwrap(), binary()]);
    let (report, _) = Demo::start_as(command, "400ms").succeed();
    assert_eq!(report["cores"]["switch"], report["cores"]["generator"]);
}

#[test]
fn without_privileges_it_runs_in_memory_and_says_so() {
    let mut command = Command::new(binary());
    if geteuid().is_root() {
        // Another user might not be allowed to reach the binary, so root gives up its capabilities instead.
        command = Command::new("setpriv");
        command.args(["--bounding-set=-all", "--inh-caps=-all", binary()]);
    }
    let (report, said) = Demo::start_as(command, "400ms").succeed();
    assert_eq!(report["io"], "memory");
    assert!(said.contains("run as root") && said.contains("memory ports"), "{said}");
}

#[test]
fn a_signal_at_any_stage_leaves_nothing_behind() {
    if privileged::skipped() {
        return;
    }
    for (stage, signal) in [("in a lab", Signal::SIGTERM), ("calling", Signal::SIGINT), ("offered", Signal::SIGHUP)] {
        let demo = Demo::start("1m");
        demo.process.read_until(stage);
        // An impatient user presses Ctrl-C again during the clean-up.
        for _ in 0..3 {
            demo.signal(signal);
            sleep(Duration::from_millis(5));
        }
        let (report, said) = demo.finish();
        assert!(report.is_none() && said.contains("interrupted"), "{stage}: {said}");
    }
}

#[test]
fn a_switch_that_stops_answering_fails_the_demo() {
    if privileged::skipped() {
        return;
    }
    let demo = Demo::start("2s");
    demo.process.read_until("calling");
    let namespace = format!("rsvpx.testbed-{}.device", demo.process.pid());
    succeeds(&mut command(&format!("ip -n {namespace} link set tail down")));
    assert_eq!(demo.finish().0, None);
}
