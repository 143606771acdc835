//! A lab for one test.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{self, Command};
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use nix::sched::{CloneFlags, setns};
use serde_json::Value;
use tempfile::TempDir;

use crate::privileged;
use crate::program::{RSVPX, Running, json_of, rsvpx, succeeds, wait_until};

pub(crate) const BOTH_LINKS: &str = "-i t0 -i t1";

/// The switch under test is on the node `s`. Its neighbours are on `head` and `tail`.
pub(crate) struct Bed {
    name: String,
    folder: TempDir,
}

impl Bed {
    /// `None` if privileged tests are skipped.
    pub(crate) fn of(topology: &str) -> Option<Self> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        if privileged::skipped() {
            return None;
        }
        let name = format!("switch-{}-{}", process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let bed = Self { name, folder: TempDir::new().unwrap() };
        succeeds(bed.lab("up").arg(bed.file("lab.toml", &format!("name = {:?}\n{topology}", bed.name))));
        Some(bed)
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

    fn lab(&self, arguments: &str) -> Command {
        let mut command = rsvpx(&format!("lab {arguments}"));
        command.env("RSVPX_LAB_DIR", self.folder.path());
        command
    }

    pub(crate) fn file(&self, name: &str, contents: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, contents).unwrap();
        path
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.folder.path().join(&self.name).join("s.sock")
    }

    pub(crate) fn command(&self, node: &str, line: &str) -> Command {
        self.lab(&format!("exec {node} {line}"))
    }

    pub(crate) fn rsvpx(&self, node: &str, arguments: &str) -> Command {
        let mut command = self.command(node, "");
        command.arg(RSVPX).args(arguments.split_whitespace());
        command
    }

    #[track_caller]
    pub(crate) fn ip(&self, node: &str, arguments: &str) -> String {
        succeeds(&mut self.command(node, &format!("ip {arguments}")))
    }

    pub(crate) fn within<T: Send>(&self, node: &str, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/run/netns/rsvpx.{}.{node}", self.name)).unwrap();
        let entered = || setns(namespace, CloneFlags::CLONE_NEWNET).map(|()| work()).unwrap();
        thread::scope(|scope| scope.spawn(entered).join().unwrap())
    }

    /// Returns once the switch serves.
    #[track_caller]
    pub(crate) fn run(&self, arguments: &str) -> Running {
        let switch = Running::start(&mut self.rsvpx("s", &format!("run {arguments}")));
        switch.read_until("serving");
        switch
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
        succeeds(&mut self.rsvpx("s", &format!("show {subject}"))).split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub(crate) fn wait_for_connections(&self, count: u64) {
        wait_until(&format!("the switch has {count} connections"), || self.show("counters")["connections"] == count);
    }

    /// Makes whole calls with the generator, from `head` to an egress.
    #[track_caller]
    pub(crate) fn generate(&self, arguments: &str, calls: u64) {
        let head = format!("bench calls --head eth0 --via 198.18.1.2 --calls {calls} --max-lag 1m --timeout 20s");
        assert_eq!(json_of(&mut self.rsvpx("head", &format!("{head} {arguments}")))["completed"], calls);
    }
}

impl Drop for Bed {
    fn drop(&mut self) {
        _ = self.lab(&format!("down {}", self.name)).output();
    }
}

/// Of the members of a JSON object, those that `expected` has.
#[track_caller]
pub(crate) fn assert_includes(actual: &Value, expected: &Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(key), Some(value), "{key} of {actual:#}");
    }
}
