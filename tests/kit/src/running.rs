//! Programs that run beside the test.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::{fs, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::command::Outcome;
use crate::waiting::{PATIENCE, wait_until};

#[derive(Clone, Copy)]
pub enum Stream {
    Stdout,
    Stderr,
}

/// A program whose output the test reads line by line. Dropping it kills the program.
pub struct Running {
    child: Child,
    watched: Stream,
    stdout: Receiver<String>,
    stderr: Receiver<String>,
}

impl Running {
    /// Starts the program with its standard error joined to its standard output.
    pub fn start(command: &mut Command) -> Self {
        let (output, input) = io::pipe().unwrap();
        let child = command.stdout(input.try_clone().unwrap()).stderr(input).spawn().unwrap();
        // Else the command would keep the pipe open after the program has ended.
        command.stdout(Stdio::null()).stderr(Stdio::null());
        Self { child, watched: Stream::Stdout, stdout: lines_of(output), stderr: lines_of(io::empty()) }
    }

    /// Starts the program with its outputs apart. `next_line` and `read_until` read the `watched` one.
    pub fn watching(watched: Stream, command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (stdout, stderr) = (lines_of(child.stdout.take().unwrap()), lines_of(child.stderr.take().unwrap()));
        Self { child, watched, stdout, stderr }
    }

    /// Starts an `rsvpx run` command, and returns once the switch serves.
    #[track_caller]
    pub fn switch(command: &mut Command) -> Self {
        let switch = Self::start(command);
        switch.read_until("serving");
        switch
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    #[track_caller]
    pub fn next_line(&self) -> String {
        self.watched_lines().recv_timeout(PATIENCE).expect("no line came")
    }

    /// Reads up to the line that has this text, and gives all the lines that were read.
    #[track_caller]
    pub fn read_until(&self, text: &str) -> String {
        let mut said = String::new();
        while !said.contains(text) {
            let line = self.watched_lines().recv_timeout(PATIENCE);
            said += &line.unwrap_or_else(|_| panic!("the program never said {text:?}: {said}"));
            said += "\n";
        }
        said
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// Closes the program's input and waits for its end. The outcome has the lines that were not read yet.
    #[track_caller]
    pub fn outcome(mut self) -> Outcome {
        drop(self.child.stdin.take());
        wait_until("the program has ended", || self.child.try_wait().unwrap().is_some());
        let [stdout, stderr] = [&self.stdout, &self.stderr].map(|lines| lines.iter().map(|line| line + "\n").collect());
        Outcome { status: self.child.wait().unwrap(), stdout, stderr }
    }

    /// Like [`Self::outcome`], with both outputs in one text.
    #[track_caller]
    pub fn finish(self) -> (ExitStatus, String) {
        let Outcome { status, stdout, stderr } = self.outcome();
        (status, stdout + &stderr)
    }

    fn watched_lines(&self) -> &Receiver<String> {
        match self.watched {
            Stream::Stdout => &self.stdout,
            Stream::Stderr => &self.stderr,
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn lines_of(output: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || BufReader::new(output).lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    lines
}

/// Checks that the command fails with the `expected` text on either output. A command that keeps running is killed.
#[track_caller]
pub fn fails(command: &mut Command, expected: &str) {
    let (status, complaint) = Running::start(command).finish();
    assert!(!status.success() && complaint.contains(expected), "{command:?}: {status}: {complaint}");
}

pub fn is_running(pid: u64) -> bool {
    // A process that has ended and waits to be collected has no command line.
    fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| !line.is_empty())
}
