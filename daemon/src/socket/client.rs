//! The client of the control socket, through which commands talk to a running switch.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::iter;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use rsvpx_control::report::{CrossConnect, FabricChange, Tunnel};
use rsvpx_te::{Change, TunnelSelector};
use serde::de::DeserializeOwned;

use super::probing::{LONGEST_WAIT, PingOrder, TraceOrder};
use super::protocol::{Followed, MAX_REPLY, Reply, Request, write_line};
use super::{CapturedFrame, Filter, PathReport, Ping, ProbeReport, Subject, TopologyReport, Trace};
use crate::igp_status::IgpStatus;

/// How long the client waits for an answer. The switch gives up on its own threads sooner, so the user sees the
/// switch's error and not the client's timeout.
const PATIENCE: Duration = Duration::from_secs(15);
/// A switch takes up to 43 s to tear its LSPs down, and then waits for the drivers.
const STOP_PATIENCE: Duration = Duration::from_secs(120);
/// The most attempts that the switch makes at a timed call. Each attempt has its own timeout.
const MOST_TRIES: u32 = 3;
const UNEXPECTED: &str = "cannot understand the answer; is this the socket of a switch of the same version?";

/// A connection to a switch's control socket. The client never returns an [`io::Error`], which a caller could mistake
/// for a failure to write its own output.
pub struct Client {
    stream: BufReader<UnixStream>,
}

impl Client {
    pub fn connect(path: &Path) -> anyhow::Result<Self> {
        let stream = UnixStream::connect(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no switch is serving at {path:?}; start one with `rsvpx run`, or name its socket with --socket"
            ),
            ErrorKind::PermissionDenied => anyhow!("may not use {path:?}; run as root, or join the socket's group"),
            _ => anyhow!("cannot connect to {path:?}: {error}"),
        })?;
        stream.set_read_timeout(Some(PATIENCE)).map_err(broken)?;
        Ok(Self { stream: BufReader::new(stream) })
    }

    /// Yields the items of a subject as they arrive. Read them to the end, or to the first error, before the next
    /// request.
    pub fn show<T: DeserializeOwned>(&mut self, subject: Subject) -> impl Iterator<Item = anyhow::Result<T>> {
        self.show_only(subject, Filter::default())
    }

    pub fn show_only<T: DeserializeOwned>(
        &mut self,
        subject: Subject,
        filter: Filter,
    ) -> impl Iterator<Item = anyhow::Result<T>> {
        self.send(&Request::Show { subject, filter });
        iter::from_fn(|| self.next_item().transpose()).fuse()
    }

    /// Asks for a subject that has exactly one item, such as the counters.
    pub fn show_one<T: DeserializeOwned>(&mut self, subject: Subject) -> anyhow::Result<T> {
        self.show(subject).collect::<anyhow::Result<Vec<T>>>()?.pop().context(UNEXPECTED)
    }

    /// The whole traffic-engineering database.
    pub fn topology(&mut self) -> anyhow::Result<TopologyReport> {
        self.show(Subject::Topology).try_fold(TopologyReport::default(), |so_far, part| Ok(so_far.join(part?)))
    }

    /// `None` for a switch without `[frr]`.
    pub fn igp_status(&mut self) -> anyhow::Result<Option<IgpStatus>> {
        Ok(self.show(Subject::Igp).collect::<anyhow::Result<Vec<_>>>()?.pop())
    }

    /// Asks for the path that `cspf` would give an LSP now. Nothing is signaled.
    pub fn compute_path(&mut self, request: &rsvpx_te::Request) -> anyhow::Result<PathReport> {
        self.order(&Request::Path(Box::new(request.into())))?.pop().context(UNEXPECTED)
    }

    /// Starts a capture on one link, or on all links if `link` is `None`. Returns once the switch is copying frames.
    pub fn capture(mut self, link: Option<String>) -> anyhow::Result<Capture> {
        self.send(&Request::Capture { link });
        self.next_item::<()>()?;
        self.set_patience(None)?;
        Ok(Capture { client: self, missed: 0 })
    }

    /// Asks for an LSP, and waits until it is up or has failed.
    pub fn set_up(&mut self, request: &rsvpx_te::Request) -> anyhow::Result<Tunnel> {
        self.set_patience(Some(PATIENCE.saturating_add(request.patience() * MOST_TRIES)))?;
        self.order(&Request::Connect(Box::new(request.into())))?.pop().context(UNEXPECTED)
    }

    /// Changes a tunnel, and waits until the tunnel has its new LSP or has a `failure`.
    pub fn modify(&mut self, which: TunnelSelector, change: Change) -> anyhow::Result<Tunnel> {
        self.set_patience(Some(PATIENCE + rsvpx_te::Request::MAX_TIMEOUT))?;
        self.order(&Request::Modify((which, change).into()))?.pop().context(UNEXPECTED)
    }

    /// Ends the selected tunnels, and returns them.
    pub fn tear_down(&mut self, which: TunnelSelector) -> anyhow::Result<Vec<Tunnel>> {
        self.order(&Request::Disconnect(which.into()))
    }

    /// Has the switch tear its LSPs down and end, whatever `graceful_restart` says. Returns once it has done so.
    pub fn stop(mut self) -> anyhow::Result<()> {
        self.set_patience(Some(STOP_PATIENCE))?;
        self.order::<()>(&Request::Stop {}).map(drop)
    }

    /// Pings a tunnel's LSP, and yields a report as each request is answered or times out.
    pub fn ping(
        self,
        which: TunnelSelector,
        ping: Ping,
    ) -> anyhow::Result<impl Iterator<Item = anyhow::Result<ProbeReport>>> {
        self.probe(Request::Ping(PingOrder::new(which, ping)))
    }

    /// Traces a tunnel's LSP, and yields a report for each hop.
    pub fn trace(
        self,
        which: TunnelSelector,
        trace: Trace,
    ) -> anyhow::Result<impl Iterator<Item = anyhow::Result<ProbeReport>>> {
        self.probe(Request::Trace(TraceOrder::new(which, trace)))
    }

    fn probe(mut self, request: Request) -> anyhow::Result<impl Iterator<Item = anyhow::Result<ProbeReport>>> {
        // A report may take an interval and a timeout, or two timeouts.
        self.set_patience(Some(PATIENCE + 2 * LONGEST_WAIT))?;
        self.send(&request);
        Ok(iter::from_fn(move || self.next_item().transpose()).fuse())
    }

    fn order<T: DeserializeOwned>(&mut self, request: &Request) -> anyhow::Result<Vec<T>> {
        self.send(request);
        iter::from_fn(|| self.next_item().transpose()).collect()
    }

    /// Yields the present cross-connects, and then each change to them. The wait for a change has no timeout.
    pub fn follow_crossconnects(mut self) -> impl Iterator<Item = anyhow::Result<FabricChange>> {
        self.send(&Request::Follow { subject: Followed::Crossconnects });
        iter::repeat_with(move || self.next_change())
    }

    /// Sets how long the client waits for each further answer. With `None` the client waits for ever.
    fn set_patience(&self, patience: Option<Duration>) -> anyhow::Result<()> {
        self.stream.get_ref().set_read_timeout(patience).map_err(broken)
    }

    fn send(&self, request: &Request) {
        // A failed write means that the switch has hung up. The next read reports that, with the switch's reason if it
        // sent one.
        _ = write_line(self.stream.get_ref(), request);
    }

    fn next_item<T: DeserializeOwned>(&mut self) -> anyhow::Result<Option<T>> {
        match self.receive()? {
            Reply::Item(item) => Ok(Some(item)),
            Reply::Done { .. } => Ok(None),
            Reply::Change(_) | Reply::Frame(_) | Reply::Missed(_) => bail!(UNEXPECTED),
            Reply::Error(reason) => bail!(reason),
        }
    }

    fn next_change(&mut self) -> anyhow::Result<FabricChange> {
        loop {
            match self.receive::<CrossConnect>()? {
                Reply::Item(present) => return Ok(FabricChange::Connect(present)),
                Reply::Done { .. } => self.set_patience(None)?,
                Reply::Change(change) => return Ok(change),
                Reply::Frame(_) | Reply::Missed(_) => bail!(UNEXPECTED),
                Reply::Error(reason) => bail!(reason),
            }
        }
    }

    fn receive<T: DeserializeOwned>(&mut self) -> anyhow::Result<Reply<T>> {
        let mut line = Vec::new();
        self.stream.by_ref().take(MAX_REPLY).read_until(b'\n', &mut line).map_err(broken)?;
        if !line.ends_with(b"\n") && (line.len() as u64) < MAX_REPLY {
            return Err(broken(ErrorKind::UnexpectedEof.into()));
        }
        serde_json::from_slice(&line).context(UNEXPECTED)
    }
}

pub struct Capture {
    client: Client,
    /// How many frames the capture lost. The count is set when [`Self::next_frame`] returns `None`.
    pub missed: u64,
}

impl Capture {
    /// Gives a function with which another thread can stop the capture. Frames that the switch has already copied still
    /// arrive.
    pub fn stopper(&self) -> anyhow::Result<impl FnOnce() + Send + use<>> {
        let stream = self.client.stream.get_ref().try_clone().map_err(broken)?;
        Ok(move || _ = stream.shutdown(Shutdown::Write))
    }

    /// Whether all received data has been read, so that [`Self::next_frame`] may block.
    pub fn is_drained(&self) -> bool {
        self.client.stream.buffer().is_empty()
    }

    /// Waits for the next frame. Returns `None` once the capture has stopped.
    pub fn next_frame(&mut self) -> anyhow::Result<Option<CapturedFrame>> {
        match self.client.receive::<()>()? {
            Reply::Frame(frame) => return Ok(Some(frame)),
            Reply::Missed(count) => self.missed = count,
            Reply::Error(reason) => bail!(reason),
            _ => bail!(UNEXPECTED),
        }
        Ok(None)
    }
}

fn broken(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::WouldBlock => anyhow!("the switch has not answered in time; is its process suspended?"),
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => {
            anyhow!("the switch has hung up: it has stopped, or its answer was left unread for minutes")
        }
        _ => anyhow!("cannot read the switch's answer: {error}"),
    }
}
