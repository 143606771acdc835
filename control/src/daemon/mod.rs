//! A switch on real interfaces, from its start to its end, and the loop of its control thread.

mod cores;
mod links;
mod linux;
mod promises;

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::{Context, ensure};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use rsvpx_datapath::port::{HostPort, Interface, Io, Port, SharedIo};
use rsvpx_datapath::{Attachments, LinkId, Network, Settings, Switch, Switching};

pub use self::cores::Cores;
use self::links::Links;
use self::linux::Linux;
use self::promises::Marker;
use crate::config::Config;
use crate::host::Host;
use crate::socket::{LinkIo, Server, SocketFile};

/// Messages from the network can bring a warning about, so they must not be able to fill a log.
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);

pub struct Options {
    pub config: Config,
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
}

/// Dropping it detaches the switch from its interfaces, and then removes its socket.
pub struct Daemon {
    switch: Switch,
    linux: Linux,
    marker: Marker,
    stop_signals: SignalFd,
    _server: Server,
}

impl Daemon {
    /// Returns once the workers serve packets. It takes SIGINT and SIGTERM over, so call it before starting any thread.
    pub fn start(options: Options) -> anyhow::Result<(Self, Started)> {
        let Options { config, io, cores, fast_path, socket } = options;
        let stop_signals = take_stop_signals().context("cannot take SIGINT and SIGTERM over")?;
        let cores =
            cores.map_or_else(Cores::last_allowed, Ok).context("cannot choose a core; name one with --cores")?;
        let names = config.interfaces();
        names.iter().try_for_each(|name| Interface::query(name).map(drop))?;
        let mut host = Host::open(&names)?;
        let marker = Marker::beside(&socket);
        let mut settings = Settings {
            fast_path,
            workers: cores.workers(),
            started_at: UNIX_EPOCH.elapsed().context("the clock is before 1970")?,
            seed: getrandom::u64().context("cannot get a random number from Linux")?,
            ..config.settings(host.default_router_id()?, |name| Interface::query(name).ok()?.speed)?
        };
        settings.relearns_timed_calls |= marker.is_set();
        let socket = SocketFile::claim(&socket)?;

        let io = SharedIo::load(io, settings.fabric_entries());
        let program = io.program().cloned();
        let (mut links, mut ports, mut notes) = (Links::new(io), Vec::new(), Vec::new());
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

        let mut linux = Linux {
            host,
            config,
            links,
            program: program.clone(),
            tun: tun_index,
            settings: settings.clone(),
            network: Network::default(),
            refused: None,
        };
        // Only now, because attaching XDP can take a link down for a while.
        linux.read_first()?;
        let mut switch = Switch::start(&settings, &linux.network, Attachments { ports, program }, &cores.0)?;
        for tunnel in linux.config.tunnels() {
            let destination = tunnel.destination;
            switch.keep_up(tunnel).with_context(|| format!("cannot have a tunnel to {destination}"))?;
        }
        let server = Server::start(socket, switch.inspector(), linux.links.modes.clone())?;
        let links = linux.links.modes.lock().expect("nothing panics while it holds the modes").clone();
        Ok((Self { switch, linux, marker, stop_signals, _server: server }, Started { settings, cores, links, notes }))
    }

    /// Is the control thread until SIGINT or SIGTERM. Troubles that the switch can live with go to `warn`.
    pub fn serve(mut self, warn: impl Fn(anyhow::Error)) -> anyhow::Result<()> {
        let mut quiet_until = Instant::now();
        let mut warn_of = |outcome: anyhow::Result<()>| match outcome {
            Err(error) if Instant::now() >= quiet_until => {
                warn(error);
                quiet_until = Instant::now() + BETWEEN_WARNINGS;
            }
            _ => {}
        };
        let mut turns_until = Instant::now();
        loop {
            let worked = self.switch.turn();
            self.switch.conclude_turn(|diversions| warn_of(self.linux.divert(diversions)));
            warn_of(self.linux.resolve_wanted_macs(&self.switch));
            let now = Instant::now();
            warn_of(self.marker.follow(self.switch.has_timed_calls(), now));
            if worked && now < turns_until {
                continue;
            }
            ensure!(!self.switch.has_lost_a_worker(), "a worker has died, and the switch cannot go on without it");
            if self.stop_signals.read_signal()?.is_some() {
                self.switch.hang_up()?;
                return self.marker.conclude(self.switch.has_timed_calls());
            }
            warn_of(self.linux.update(&mut self.switch));
            warn_of(self.linux.retry_refused());
            // Waiting messages now get as much time as Linux has just had. So a lone change is followed at once,
            // and a storm of them takes half of this thread at most.
            turns_until = Instant::now() + now.elapsed();
            if !worked {
                self.switch.wait(&[self.linux.as_fd(), self.stop_signals.as_fd()]);
            }
        }
    }
}

/// A switch without one still signals, and XDP still forwards.
fn open_tun(notes: &mut Vec<String>) -> Option<HostPort> {
    let consequence = "only what XDP forwards by itself can enter or leave an LSP here";
    HostPort::open().inspect_err(|error| notes.push(format!("{error}; until then, {consequence}"))).ok()
}

/// Threads inherit the mask, so the signals wait for the descriptor to be read.
fn take_stop_signals() -> nix::Result<SignalFd> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block()?;
    SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)
}
