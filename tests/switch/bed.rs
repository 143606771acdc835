//! A lab for one test.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use rsvpx_testkit::{Lab, Running, json_of, one_line, rsvpx, succeeds, wait_until};
use serde_json::Value;

pub(crate) const BOTH_LINKS: &str = "-i t0 -i t1";

/// The switch under test is on the node `s`. Its neighbours are on `head` and `tail`.
pub(crate) struct Bed {
    lab: Lab,
}

impl Bed {
    /// `None` if privileged tests are skipped.
    pub(crate) fn of(topology: &str) -> Option<Self> {
        Lab::up("switch", topology).map(|lab| Self { lab })
    }

    /// Three nodes in a line, on which nothing runs yet.
    pub(crate) fn line() -> Option<Self> {
        Self::line_with_queues(1)
    }

    pub(crate) fn line_with_queues(queues: usize) -> Option<Self> {
        let bed = Self::of(&format!(
            r#"host = [{{ name = "head" }}, {{ name = "s" }}, {{ name = "tail" }}]
            link = [
                {{ ends = ["head", "s:t0"], addresses = ["198.18.1.1/24", "198.18.1.2/24"], queues = {queues} }},
                {{ ends = ["s:t1", "tail"], addresses = ["198.18.2.2/24", "198.18.2.3/24"], queues = {queues} }},
            ]"#
        ))?;
        // As on a router, where Linux must not forward a Path that the switch has taken.
        bed.within("s", || fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap());
        Some(bed)
    }

    pub(crate) fn file(&self, name: &str, contents: &str) -> PathBuf {
        self.lab.site.write_file(name, contents)
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.lab.folder().join("s.sock")
    }

    pub(crate) fn command(&self, node: &str, line: &str) -> Command {
        self.lab.command(node, line)
    }

    pub(crate) fn rsvpx(&self, node: &str, arguments: &str) -> Command {
        self.lab.rsvpx(node, arguments)
    }

    #[track_caller]
    pub(crate) fn ip(&self, node: &str, arguments: &str) -> String {
        succeeds(&mut self.command(node, &format!("ip {arguments}")))
    }

    pub(crate) fn within<T: Send>(&self, node: &str, work: impl FnOnce() -> T + Send) -> T {
        self.lab.within(node, work)
    }

    /// Starts the switch under test, and returns once it serves.
    #[track_caller]
    pub(crate) fn run(&self, arguments: &str) -> Running {
        Running::switch(&mut self.rsvpx("s", &format!("run {arguments}")))
    }

    #[track_caller]
    pub(crate) fn run_configured(&self, configuration: &str) -> Running {
        self.run(&format!("-c {}", self.file("switch.toml", configuration).display()))
    }

    #[track_caller]
    pub(crate) fn show(&self, subject: &str) -> Value {
        json_of(rsvpx(&format!("show {subject} --socket")).arg(self.socket()))
    }

    /// With one space between words, and between lines.
    #[track_caller]
    pub(crate) fn show_text(&self, subject: &str) -> String {
        one_line(&self.lab.run_rsvpx("s", &format!("show {subject}")))
    }

    #[track_caller]
    pub(crate) fn wait_for_connections(&self, count: u64) {
        wait_until(&format!("the switch has {count} connections"), || self.show("counters")["connections"] == count);
    }

    /// Makes whole calls with the generator, from `head` to an egress.
    #[track_caller]
    pub(crate) fn generate(&self, arguments: &str, calls: u64) {
        let head = format!("bench calls --head eth0 --via 198.18.1.2 --calls {calls} --max-lag 1m --timeout 20s");
        assert_eq!(self.lab.json("head", &format!("{head} {arguments}"))["completed"], calls);
    }
}
