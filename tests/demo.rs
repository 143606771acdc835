//! `rsvpx demo`, through the binary.

mod privileged;

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, geteuid};
use serde_json::Value;
use tempfile::TempDir;

const RSVPX: &str = env!("CARGO_BIN_EXE_rsvpx");

struct Demo {
    process: Child,
    labs: TempDir,
}

impl Demo {
    fn start(duration: &str) -> Self {
        Self::start_as(Command::new(RSVPX), duration)
    }

    /// In a process group of its own, as a shell would start it.
    fn start_as(mut command: Command, duration: &str) -> Self {
        let labs = TempDir::new().unwrap();
        command.args(["demo", "--json", "--duration", duration]).env("RSVPX_LAB_DIR", labs.path());
        let process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0).spawn().unwrap();
        Self { process, labs }
    }

    fn wait_for(&mut self, text: &str) {
        let mut said = BufReader::new(self.process.stderr.as_mut().unwrap()).lines();
        assert!(said.any(|line| line.unwrap().contains(text)), "it ended without saying {text:?}");
    }

    fn signal(&self, signal: Signal) {
        killpg(Pid::from_raw(self.process.id() as i32), signal).unwrap();
    }

    /// Checks that nothing is left. Gives the report if the demo succeeded, and its standard error.
    fn finish(self) -> (Option<Value>, String) {
        let namespace_prefix = format!("rsvpx.testbed-{}.", self.process.id());
        let output = self.process.wait_with_output().unwrap();
        let entries = |folder| fs::read_dir(folder).into_iter().flatten().flatten();
        assert!(!entries("/run/netns").any(|entry| entry.file_name().to_string_lossy().starts_with(&namespace_prefix)));
        assert_eq!(fs::read_dir(&self.labs).unwrap().count(), 0, "the lab's files are left");
        let mut command_lines =
            entries("/proc").filter_map(|entry| fs::read_to_string(entry.path().join("cmdline")).ok());
        assert!(!command_lines.any(|line| line.contains(self.labs.path().to_str().unwrap())), "the switch is left");

        let report = output.status.success().then(|| serde_json::from_slice(&output.stdout).unwrap());
        (report, String::from_utf8(output.stderr).unwrap())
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
    command.args(["--cpu-list", allowed.trim().split([',', '-']).next().unwrap(), RSVPX]);
    let (report, _) = Demo::start_as(command, "400ms").succeed();
    assert_eq!(report["cores"]["switch"], report["cores"]["generator"]);
}

#[test]
fn without_privileges_it_runs_in_memory_and_says_so() {
    let mut command = Command::new(RSVPX);
    if geteuid().is_root() {
        // Another user might not be allowed to reach the binary, so root gives up its capabilities instead.
        command = Command::new("setpriv");
        command.args(["--bounding-set=-all", "--inh-caps=-all", RSVPX]);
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
        let mut demo = Demo::start("1m");
        demo.wait_for(stage);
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
    let mut demo = Demo::start("2s");
    demo.wait_for("calling");
    let namespace = format!("rsvpx.testbed-{}.device", demo.process.id());
    assert!(Command::new("ip").args(["-n", &namespace, "link", "set", "tail", "down"]).status().unwrap().success());
    assert_eq!(demo.finish().0, None);
}
