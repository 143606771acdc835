//! Running `rsvpx lab` apart from the user's labs and from other tests'.

use std::path::Path;
use std::process::{self, Command, Output};
use std::time::{Duration, Instant};
use std::{fs, thread};

use tempfile::TempDir;

pub(crate) const RSVPX: &str = env!("CARGO_BIN_EXE_rsvpx");
const PATIENCE: Duration = Duration::from_secs(60);

/// Labs with a folder and names of their own, which go down with it.
pub(crate) struct Site {
    pub(crate) folder: TempDir,
    /// The names of its labs start with this.
    pub(crate) name: String,
}

impl Site {
    pub(crate) fn new(test: &str) -> Option<Self> {
        let name = format!("{test}-{}", process::id());
        (!crate::privileged::skipped()).then(|| Self { folder: TempDir::new().unwrap(), name })
    }

    pub(crate) fn lab(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(RSVPX);
        command.arg("lab").args(arguments).env("RSVPX_LAB_DIR", self.folder.path().join("labs"));
        command
    }

    pub(crate) fn up_as(&self, name: &str, topology: &str) -> Command {
        let file = self.folder.path().join("lab.toml");
        fs::write(&file, format!("name = {name:?}\n{topology}")).unwrap();
        self.lab(&["up", "--json", file.to_str().unwrap()])
    }

    pub(crate) fn up(&self, topology: &str) -> Command {
        self.up_as(&self.name, topology)
    }

    pub(crate) fn down(&self) -> Command {
        self.lab(&["down", &self.name])
    }

    pub(crate) fn exec(&self, node: &str, script: &str) -> Command {
        self.lab(&["exec", node, "sh", "-c", script])
    }

    /// Repeats the script until it prints what is `expected`.
    #[track_caller]
    pub(crate) fn await_output(&self, node: &str, script: &str, expected: &str) {
        self.repeat_until(node, script, |output| output.contains(expected));
    }

    #[track_caller]
    pub(crate) fn repeat_until(&self, node: &str, script: &str, is_awaited: impl Fn(&str) -> bool) -> String {
        let mut output = String::new();
        let has_come = eventually(|| {
            output = succeeds(&mut self.exec(node, script));
            is_awaited(&output)
        });
        assert!(has_come, "`{script}` on {node} never printed what was awaited, but:\n{output}");
        output
    }

    pub(crate) fn labs(&self) -> Vec<String> {
        names_in(&self.folder.path().join("labs"))
    }

    pub(crate) fn namespaces(&self) -> Vec<String> {
        let prefix = format!("rsvpx.{}", self.name);
        names_in(Path::new("/run/netns")).into_iter().filter(|name| name.starts_with(&prefix)).collect()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.labs().iter().for_each(|name| _ = self.lab(&["down", name]).output());
        self.namespaces().iter().for_each(|name| _ = Command::new("ip").args(["netns", "delete", name]).output());
    }
}

#[must_use]
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        if Instant::now() > deadline {
            return false;
        }
        thread::sleep(Duration::from_millis(50));
    }
    true
}

/// A process that has ended and waits to be collected has no command line.
pub(crate) fn is_running(pid: u64) -> bool {
    fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| !line.is_empty())
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[track_caller]
pub(crate) fn succeeds(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}
