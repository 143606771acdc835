//! Running `rsvpx lab` apart from the user's labs and from other tests'.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;

use crate::command::{binary, rsvpx, succeeds};
use crate::namespace::{self, named_namespaces, names_in, unique_name};
use crate::privileged;
use crate::waiting::eventually;

/// A test's own `RSVPX_LAB_DIR`. Dropping it takes down the labs that are recorded there.
pub struct LabFolder(TempDir);

impl LabFolder {
    pub fn create() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Makes the command keep its labs in this folder.
    pub fn used_by(&self, mut command: Command) -> Command {
        command.env("RSVPX_LAB_DIR", self.path());
        command
    }

    pub fn names(&self) -> Vec<String> {
        names_in(self.path())
    }

    fn take_all_down(&self) {
        for name in self.names() {
            _ = self.used_by(rsvpx("lab down")).arg(name).output();
        }
    }
}

impl Drop for LabFolder {
    fn drop(&mut self) {
        self.take_all_down();
    }
}

/// The place and the name for a test's labs, before any is up. Dropping it removes the labs and their namespaces.
pub struct Site {
    /// For the test's own files.
    pub folder: TempDir,
    pub labs: LabFolder,
    /// The name of the lab. Further labs add `-` and a word to it.
    pub name: String,
}

impl Site {
    /// `None` if privileged tests are skipped.
    pub fn new(test: &str) -> Option<Self> {
        if privileged::skipped() {
            return None;
        }
        Some(Self { folder: TempDir::new().unwrap(), labs: LabFolder::create(), name: unique_name(test) })
    }

    pub fn write_file(&self, name: &str, contents: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, contents).unwrap();
        path
    }

    /// `rsvpx lab` with these arguments.
    pub fn lab(&self, arguments: &[&str]) -> Command {
        let mut command = self.labs.used_by(rsvpx("lab"));
        command.args(arguments);
        command
    }

    pub fn up_as(&self, name: &str, topology: &str) -> Command {
        let file = self.write_file("lab.toml", &format!("name = {name:?}\n{topology}"));
        self.lab(&["up", "--json", file.to_str().unwrap()])
    }

    /// The topology is the text of a file without its `name`.
    pub fn up(&self, topology: &str) -> Command {
        self.up_as(&self.name, topology)
    }

    pub fn down(&self) -> Command {
        self.lab(&["down", &self.name])
    }

    /// A shell script on a node. In the script, `rsvpx` is the binary under test.
    pub fn exec(&self, node: &str, script: &str) -> Command {
        let mut command = self.lab(&["exec", node, "sh", "-c", script]);
        let folder = Path::new(binary()).parent().unwrap();
        command.env("PATH", format!("{}:{}", folder.display(), env::var("PATH").unwrap()));
        command
    }

    /// Repeats the script until it prints what is `expected`.
    #[track_caller]
    pub fn await_output(&self, node: &str, script: &str, expected: &str) {
        self.repeat_until(node, script, |output| output.contains(expected));
    }

    /// Repeats the script until its output is the awaited one, and gives that output.
    #[track_caller]
    pub fn repeat_until(&self, node: &str, script: &str, is_awaited: impl Fn(&str) -> bool) -> String {
        let mut output = String::new();
        let has_come = eventually(|| {
            output = succeeds(&mut self.exec(node, script));
            is_awaited(&output)
        });
        assert!(has_come, "`{script}` on {node} never printed what was awaited, but:\n{output}");
        output
    }

    /// The namespaces of this site's labs that exist now.
    pub fn namespaces(&self) -> Vec<String> {
        let prefix = format!("rsvpx.{}", self.name);
        let is_own = |name: &String| name.strip_prefix(&prefix).is_some_and(|rest| rest.starts_with(['.', '-']));
        named_namespaces().into_iter().filter(is_own).collect()
    }

    #[track_caller]
    pub fn assert_nothing_is_left(&self) {
        assert_eq!((self.labs.names(), self.namespaces()), (vec![], vec![]));
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.labs.take_all_down();
        self.namespaces().iter().for_each(|name| namespace::delete(name));
    }
}
