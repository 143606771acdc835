//! A lab that is up: commands on its nodes, and what its switches show.

use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::command::{Outcome, binary, json_of, outcome_of, succeeds};
use crate::json::{named, parse};
use crate::namespace;
use crate::site::Site;

/// Dropping it takes the lab down.
pub struct Lab {
    pub site: Site,
    /// What `lab up` printed.
    report: Value,
}

impl Lab {
    /// The topology is the text of a file without its `name`. `None` if privileged tests are skipped.
    #[track_caller]
    pub fn up(test: &str, topology: &str) -> Option<Self> {
        let site = Site::new(test)?;
        Some(Self { report: parse(&succeeds(&mut site.up(topology))), site })
    }

    /// A program and its arguments on a node, split at white space.
    pub fn command(&self, node: &str, line: &str) -> Command {
        let mut command = self.site.lab(&["exec", node]);
        command.args(line.split_whitespace());
        command
    }

    /// The binary under test on a node, with arguments that are split at white space.
    pub fn rsvpx(&self, node: &str, arguments: &str) -> Command {
        let mut command = self.site.lab(&["exec", node, binary()]);
        command.args(arguments.split_whitespace());
        command
    }

    /// The standard output of a shell script that must succeed.
    #[track_caller]
    pub fn run(&self, node: &str, script: &str) -> String {
        succeeds(&mut self.site.exec(node, script))
    }

    /// The standard output of an `rsvpx` command that must succeed.
    #[track_caller]
    pub fn run_rsvpx(&self, node: &str, arguments: &str) -> String {
        succeeds(&mut self.rsvpx(node, arguments))
    }

    /// What an `rsvpx` command prints with `--json`. It must succeed.
    #[track_caller]
    pub fn json(&self, node: &str, arguments: &str) -> Value {
        json_of(&mut self.rsvpx(node, arguments))
    }

    /// The standard output and error of an `rsvpx` command that must end with status 1.
    #[track_caller]
    pub fn fails(&self, node: &str, arguments: &str) -> (String, String) {
        let Outcome { status, stdout, stderr } = outcome_of(&mut self.rsvpx(node, arguments));
        assert_eq!(status.code(), Some(1), "{arguments}: {stdout}{stderr}");
        (stdout, stderr)
    }

    #[track_caller]
    pub fn show(&self, switch: &str, subject: &str) -> Value {
        self.json(switch, &format!("show {subject}"))
    }

    /// Repeats `rsvpx show` until its answer is the awaited one, and gives that answer.
    #[track_caller]
    pub fn await_shown(&self, switch: &str, subject: &str, is_awaited: impl Fn(&Value) -> bool) -> Value {
        let script = format!("rsvpx show {subject} --json");
        parse(&self.site.repeat_until(switch, &script, |output| is_awaited(&parse(output))))
    }

    /// Does the work on another thread, inside the node's network namespace.
    pub fn within<T: Send>(&self, node: &str, work: impl FnOnce() -> T + Send) -> T {
        namespace::within(self.namespace(node), work)
    }

    pub fn namespace(&self, node: &str) -> &str {
        self.node(node)["namespace"].as_str().unwrap()
    }

    /// The process of a switch that the lab has started.
    pub fn pid(&self, switch: &str) -> Pid {
        Pid::from_raw(self.node(switch)["switch"]["pid"].as_i64().unwrap() as i32)
    }

    pub fn signal(&self, switch: &str, signal: Signal) {
        kill(self.pid(switch), signal).unwrap();
    }

    /// The `socket` or the `log` of a switch that the lab has started.
    pub fn file(&self, switch: &str, kind: &str) -> PathBuf {
        self.node(switch)["switch"][kind].as_str().unwrap().into()
    }

    /// Where the lab keeps the sockets, logs and configurations of its nodes.
    pub fn folder(&self) -> PathBuf {
        self.site.labs.path().join(&self.site.name)
    }

    fn node(&self, name: &str) -> &Value {
        named(&self.report["nodes"], name)
    }
}
