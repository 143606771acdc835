//! Making commands, and running them to their end.

use std::env;
use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Output};
use std::sync::LazyLock;

use serde_json::Value;

use crate::json::parse;

/// The path of the `rsvpx` under test. Cargo builds it for the tests of the root package only.
pub fn binary() -> &'static str {
    // Cargo's variable does not pass through sudo. Then the binary is found in a folder above the test's own program.
    fn above_this_test() -> Option<PathBuf> {
        env::current_exe().ok()?.ancestors().skip(1).map(|folder| folder.join("rsvpx")).find(|path| path.is_file())
    }
    static PATH: LazyLock<PathBuf> = LazyLock::new(|| {
        env::var_os("CARGO_BIN_EXE_rsvpx").map(PathBuf::from).or_else(above_this_test).expect("rsvpx is not built")
    });
    PATH.to_str().unwrap()
}

/// The binary under test, with arguments that are split at white space.
pub fn rsvpx(arguments: &str) -> Command {
    let mut command = Command::new(binary());
    command.args(arguments.split_whitespace());
    command
}

/// A program and its arguments, split at white space.
pub fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command
}

pub fn shell(script: &str) -> Command {
    let mut command = command("sh -c");
    command.arg(script);
    command
}

/// Gives the command a text to read on its standard input.
pub fn with_input(mut command: Command, input: &str) -> Command {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_bytes()).and_then(|()| file.rewind()).unwrap();
    command.stdin(file);
    command
}

/// How a command ended, and what it printed.
#[derive(Debug)]
pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// The standard output as JSON, whether the command succeeded or not.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

#[track_caller]
pub fn outcome_of(command: &mut Command) -> Outcome {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}; `make test` installs tools"));
    Outcome { status, stdout: String::from_utf8(stdout).unwrap(), stderr: String::from_utf8_lossy(&stderr).into() }
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let Outcome { status, stdout, stderr } = outcome_of(command);
    assert!(status.success(), "{command:?}: {status}: {stdout}{stderr}");
    stdout
}

/// Adds `--json` to a command that must succeed, and gives what it prints.
#[track_caller]
pub fn json_of(command: &mut Command) -> Value {
    parse(&succeeds(command.arg("--json")))
}

/// Checks that the command fails with the `expected` text on its standard error.
#[track_caller]
pub fn complains(command: &mut Command, expected: &str) {
    let Outcome { status, stderr, .. } = outcome_of(command);
    assert!(!status.success() && stderr.contains(expected), "{command:?}: {status}: {stderr}");
}

/// The text with one space between its words, so that a test does not depend on the layout of a table.
pub fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
