//! Running programs, and waiting for what they do.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

pub(crate) const RSVPX: &str = env!("CARGO_BIN_EXE_rsvpx");
/// Tests share their cores, and none of them is about speed.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) fn rsvpx(arguments: &str) -> Command {
    let mut command = Command::new(RSVPX);
    command.args(arguments.split_whitespace());
    command
}

#[track_caller]
pub(crate) fn succeeds(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(status.success(), "{command:?}: {stdout}{stderr}");
    stdout
}

#[track_caller]
pub(crate) fn json_of(command: &mut Command) -> Value {
    serde_json::from_str(&succeeds(command.arg("--json"))).unwrap()
}

#[track_caller]
pub(crate) fn fails(command: &mut Command, expected: &str) {
    let (status, complaint) = Running::start(command).finish();
    assert!(!status.success() && complaint.contains(expected), "{command:?}: {status}: {complaint}");
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(2));
    }
}

/// A program that is killed with the test, and the lines of both its outputs.
pub(crate) struct Running {
    child: Child,
    lines: Receiver<String>,
}

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        let (output, input) = std::io::pipe().unwrap();
        let child = command.stdout(input.try_clone().unwrap()).stderr(input).spawn().unwrap();
        // Else the command would keep the pipe open after the program has ended.
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || BufReader::new(output).lines().map_while(Result::ok).try_for_each(|it| sender.send(it)));
        Self { child, lines }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    #[track_caller]
    pub(crate) fn next_line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).expect("no line came")
    }

    /// All that it says, up to the line with this text.
    #[track_caller]
    pub(crate) fn read_until(&self, text: &str) -> String {
        let mut said = String::new();
        while !said.contains(text) {
            said += &self.lines.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("it never said {text:?}: {said}"));
            said += "\n";
        }
        said
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// Its status, and what it has said that was not read yet.
    #[track_caller]
    pub(crate) fn finish(mut self) -> (ExitStatus, String) {
        wait_until("the program has ended", || self.child.try_wait().unwrap().is_some());
        (self.child.wait().unwrap(), self.lines.iter().map(|line| line + "\n").collect())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
