//! A switch on real interfaces, from its start to its end.

mod cores;
mod journal;
mod links;
mod linux;
mod privileges;
mod promises;
mod serving;

use std::net::SocketAddr;
use std::path::Path;
use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::time::UNIX_EPOCH;

use anyhow::Context;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::AccessFlags;
use rsvpx_datapath::port::{HostPort, Interface, Io, Port, SharedIo};
use rsvpx_datapath::{Attachments, LinkId, Settings, Switch, Switching};

pub use self::cores::{Cores, stay_off};
use self::links::Links;
use self::linux::Linux;
use self::promises::Marker;
use crate::config::{Config, FileError};
use crate::host::Host;
use crate::metrics::{self, Listen};
use crate::socket::{LinkIo, Server, SocketFile};

/// Where the configuration comes from.
pub struct Source {
    pub file: Option<PathBuf>,
    /// Links beside those of the file.
    pub interfaces: Vec<String>,
}

impl Source {
    fn load(&self) -> Result<Config, FileError> {
        let mut config = self.file.as_deref().map(Config::load).transpose()?.unwrap_or_default();
        self.interfaces.iter().for_each(|name| config.add_interface(name));
        Ok(config)
    }
}

pub struct Options {
    pub source: Source,
    /// In place of the file's.
    pub metrics: Option<Listen>,
    pub io: Io,
    /// By default one worker runs on the last core that the process may use.
    pub cores: Option<Cores>,
    pub fast_path: bool,
    pub socket: PathBuf,
}

/// How a switch turned out to be set up.
pub struct Started {
    pub settings: Settings,
    pub cores: Cores,
    /// In the order of the settings' links.
    pub links: Vec<LinkIo>,
    /// What the user should know about the interfaces.
    pub notes: Vec<String>,
    pub metrics: Option<SocketAddr>,
}

/// Dropping it detaches the switch from its interfaces, and then removes its socket.
pub struct Daemon {
    switch: Switch,
    linux: Linux,
    marker: Marker,
    source: Source,
    /// Whether a flag has taken the place of the file's key.
    ignores_metrics_key: bool,
    signals: SignalFd,
    _journal: Sender<()>,
    _server: Server,
}

impl Daemon {
    /// Returns once the workers serve packets. It takes signals over and drops privileges, so call it before starting any thread.
    pub fn start(options: Options) -> anyhow::Result<(Self, Started)> {
        let Options { source, metrics, io, cores, fast_path, socket } = options;
        let config = source.load()?;
        let signals = take_signals().context("cannot take SIGHUP, SIGINT and SIGTERM over")?;
        let cores =
            cores.map_or_else(Cores::last_allowed, Ok).context("cannot choose a core; name one with --cores")?;
        let names = config.interfaces();
        names.iter().try_for_each(|name| Interface::query(name).map(drop))?;
        let mut host = Host::open(&names)?;
        let marker = Marker::beside(&socket);
        let default_router_id = host.default_router_id()?;
        let mut settings = Settings {
            fast_path,
            workers: cores.workers(),
            started_at: UNIX_EPOCH.elapsed().context("the clock is before 1970")?,
            seed: getrandom::u64().context("cannot get a random number from Linux")?,
            ..config.settings(default_router_id, |name| Interface::query(name).ok()?.speed)?
        };
        settings.relearns_timed_calls |= marker.is_set();
        let (socket_path, socket) = (&socket, SocketFile::claim(&socket)?);

        let io = SharedIo::load(io, settings.fabric_entries());
        let program = io.program().cloned();
        let (mut links, mut ports, mut notes) = (Links::new(io)?, Vec::new(), Vec::new());
        for (link, name) in (0..).map(LinkId).zip(&names) {
            ports.push((link, links.add(name, &mut notes)?));
        }
        let tun = (settings.switching == Switching::Mpls).then(|| open_tun(&mut notes)).flatten();
        if settings.relearns_timed_calls {
            notes.push(
                "it may have had timed calls, so it takes no new ones until refreshes have told it of those".into(),
            );
        }
        let tun_index = tun.as_ref().map(HostPort::index);
        ports.extend(tun.map(|tun| (LinkId::HOST, vec![Box::new(tun) as Box<dyn Port>])));

        let ignores_metrics_key = metrics.is_some();
        let listener = metrics::listen(metrics.or(config.metrics()), &mut notes)?;
        let folder = socket_path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut files = vec![(folder, AccessFlags::W_OK | AccessFlags::X_OK)];
        files.extend(source.file.as_deref().map(|file| (file, AccessFlags::R_OK)));
        privileges::drop_unneeded(program.is_some(), &files)?;
        // Only now, because attaching XDP can take a link down for a while.
        let linux = Linux::open(host, config, links, tun_index, settings.clone(), default_router_id)?;
        notes.extend(linux.cautions());
        let mut switch = Switch::start(&settings, &linux.network, Attachments { ports, program }, &cores.0)?;
        stay_off(&cores.0).context("cannot leave the workers' cores to them")?;
        switch.reload(&settings, &linux.network, linux.config.tunnels().collect())?;
        let metrics =
            listener.map(|it| metrics::serve(it, switch.inspector())).transpose().context("cannot serve metrics")?;
        let journal = journal::start(switch.inspector()).context("cannot start a thread")?;
        let server = Server::start(socket, switch.inspector(), linux.links.modes.clone())?;
        let links = linux.links.modes.lock().expect("nothing panics while it holds the modes").clone();
        Ok((
            Self { switch, linux, marker, source, ignores_metrics_key, signals, _journal: journal, _server: server },
            Started { settings, cores, links, notes, metrics },
        ))
    }
}

/// A switch without one still signals, and XDP still forwards.
fn open_tun(notes: &mut Vec<String>) -> Option<HostPort> {
    let consequence = "only what XDP forwards by itself can enter or leave an LSP here";
    HostPort::open().inspect_err(|error| notes.push(format!("{error}; until then, {consequence}"))).ok()
}

/// Threads inherit the mask, so the signals wait for the descriptor to be read.
fn take_signals() -> nix::Result<SignalFd> {
    let signals = SigSet::from_iter([Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block()?;
    SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)
}
