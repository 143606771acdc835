//! A lab's record on disk. It is written before anything is made, so that it is always enough to remove the lab.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::{env, thread};

use anyhow::{Context, bail, ensure};
use nix::sched::{CloneFlags, setns};
use rsvpx_daemon::config::Document;

use super::{Topology, frr, iproute, processes};

const DEFAULT_ROOT: &str = "/run/rsvpx/labs";
/// Where iproute2 keeps named namespaces.
const NAMESPACES: &str = "/run/netns";
/// The names of the nodes and the bridges, one a line.
const RECORD: &str = "nodes";
/// A copy of the topology file. The name has no dot, so it cannot be that of a node's file.
const TOPOLOGY: &str = "topology";

pub(crate) struct State {
    name: String,
    folder: PathBuf,
    nodes: Vec<String>,
}

impl State {
    /// Claims the lab's name and records its nodes and its topology.
    pub(super) fn create(topology: &Topology) -> anyhow::Result<Self> {
        let (name, root) = (&topology.name, root()?);
        let bridges = topology.links.iter().filter_map(|link| link.bridge.clone());
        let nodes = topology.nodes.iter().map(|node| node.name.clone()).chain(bridges).collect();
        let state = Self { name: name.clone(), folder: root.join(name), nodes };
        let is_up = format!("the lab {name} is already up, or partly so; `rsvpx lab down {name}` removes it");
        ensure!(!state.folder.exists(), is_up);
        if let Some(taken) = state.existing_namespaces().next() {
            bail!("the namespace {taken} exists and is not this lab's; delete it, or give the lab another name");
        }
        fs::create_dir_all(&root)
            .and_then(|()| fs::create_dir(&state.folder))
            .and_then(|()| fs::write(state.folder.join(RECORD), state.nodes.join("\n")))
            // Only the owner may read the topology, because a switch's settings may hold INTEGRITY keys.
            .and_then(|()| File::options().write(true).create_new(true).mode(0o600).open(state.folder.join(TOPOLOGY)))
            .and_then(|mut file| file.write_all(topology.source.as_bytes()))
            .map_err(|error| cannot("create", &state.folder, error))?;
        Ok(state)
    }

    /// `None` if the lab is not up.
    pub(crate) fn find(name: &str) -> anyhow::Result<Option<Self>> {
        let folder = root()?.join(name);
        let nodes = match fs::read_to_string(folder.join(RECORD)) {
            Ok(record) => record.lines().map(String::from).collect(),
            // `up` was stopped before it recorded anything. A folder with other contents is not a lab's.
            Err(_) if fs::read_dir(&folder).is_ok_and(|mut entries| entries.next().is_none()) => Vec::new(),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(None),
            Err(error) => return Err(cannot("read", &folder, error)),
        };
        Ok(Some(Self { name: name.into(), folder, nodes }))
    }

    /// The labs that are up, by name.
    pub(crate) fn all() -> anyhow::Result<Vec<Self>> {
        let entries = fs::read_dir(root()?).into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        names.sort();
        names.iter().filter_map(|name| Self::find(name).transpose()).collect()
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn nodes(&self) -> &[String] {
        &self.nodes
    }

    /// The topology as it was when the lab came up.
    pub(crate) fn topology(&self) -> anyhow::Result<Topology> {
        let (name, path) = (&self.name, self.folder.join(TOPOLOGY));
        match fs::read_to_string(&path) {
            Ok(text) => Ok(Topology::parse(&Document::new(&path.to_string_lossy(), &text))?),
            Err(error) if error.kind() == ErrorKind::NotFound => bail!(
                "the lab {name} has no copy of its topology, because an older rsvpx or an unfinished `up` made it; \
                 run `rsvpx lab down {name}` and bring it up again"
            ),
            Err(error) => Err(cannot("read", &path, error)),
        }
    }

    /// No name has a dot, so two labs never share a namespace.
    pub(crate) fn namespace(&self, node: &str) -> String {
        format!("rsvpx.{}.{node}", self.name)
    }

    /// Where a switch on this node has its control socket.
    pub(crate) fn socket(&self, node: &str) -> PathBuf {
        self.folder.join(format!("{node}.sock"))
    }

    pub(crate) fn log(&self, node: &str) -> PathBuf {
        self.folder.join(format!("{node}.log"))
    }

    pub(super) fn configuration(&self, node: &str) -> PathBuf {
        self.folder.join(format!("{node}.toml"))
    }

    pub(super) fn restart_lock(&self, node: &str) -> PathBuf {
        self.folder.join(format!("{node}.lock"))
    }

    /// Where FRR on this node has its configuration, logs and sockets.
    pub(super) fn frr_folder(&self, node: &str) -> PathBuf {
        self.folder.join(format!("{node}.frr"))
    }

    /// Add a program and its arguments, and it runs on the node. It ends with the lab at the latest.
    pub(crate) fn command(&self, node: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace(node)]).env("RSVPX_SOCKET", self.socket(node));
        frr::use_own_files(&mut command, &self.frr_folder(node));
        processes::mark(&mut command, &self.folder);
        command
    }

    /// Moves the calling thread, and the threads that it starts from now on, into a node's network namespace.
    pub(crate) fn enter(&self, node: &str) -> anyhow::Result<()> {
        let path = Path::new(NAMESPACES).join(self.namespace(node));
        let entered = File::open(&path).and_then(|namespace| Ok(setns(namespace, CloneFlags::CLONE_NEWNET)?));
        entered.map_err(|error| cannot("enter", &path, error))
    }

    /// Does some work in a node's network namespace, and leaves the calling thread where it is.
    pub(crate) fn within<T: Send>(
        &self,
        node: &str,
        work: impl FnOnce() -> anyhow::Result<T> + Send,
    ) -> anyhow::Result<T> {
        thread::scope(|scope| scope.spawn(|| self.enter(node).and_then(|()| work())).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Ends the lab's processes and deletes its namespaces, with which their links go. The record goes last.
    pub(crate) fn remove(&self) -> anyhow::Result<()> {
        processes::end_all(&self.folder)?;
        let deletions: Vec<_> = self.existing_namespaces().map(|name| format!("netns delete {name}")).collect();
        if !deletions.is_empty() {
            iproute::batch(&deletions)?;
        }
        match fs::remove_dir_all(&self.folder) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(cannot("remove", &self.folder, error)),
            _ => Ok(()),
        }
    }

    fn existing_namespaces(&self) -> impl Iterator<Item = String> {
        self.nodes.iter().map(|node| self.namespace(node)).filter(|name| Path::new(NAMESPACES).join(name).exists())
    }
}

fn root() -> anyhow::Result<PathBuf> {
    let chosen = env::var_os("RSVPX_LAB_DIR").filter(|folder| !folder.is_empty());
    path::absolute(chosen.unwrap_or(DEFAULT_ROOT.into())).context("cannot resolve RSVPX_LAB_DIR")
}

fn cannot(action: &str, path: &Path, error: io::Error) -> anyhow::Error {
    let failure = format!("cannot {action} {}", path.display());
    match error.kind() {
        ErrorKind::PermissionDenied => anyhow::anyhow!("{failure}: {}", iproute::NEEDS_ROOT),
        _ => anyhow::Error::new(error).context(failure),
    }
}
