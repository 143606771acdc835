//! Finding the holder beside a control socket, and asking something of it.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use socket2::{Domain, SockAddr, Socket, Type};

use super::channel::{Channel, Message, is_hang_up, unexpected};
use super::estate::Estate;
use super::terms::Terms;

/// A holder that undoes its estate waits for the drivers, and some take seconds for each NIC.
const PATIENCE: Duration = Duration::from_secs(60);
/// A switch that is ending has given up its control socket a moment before it lets go of the estate.
const RELEASE_PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(10);

/// A conversation with a holder. If it is dropped, the holder goes on as before.
pub(super) struct Visit {
    pub(super) channel: Channel,
    pub(super) terms: Terms,
    pub(super) is_in_use: bool,
}

/// Ends the forwarding that a switch with this control socket has left. Returns whether there was any.
pub fn end_retained_forwarding(control_socket: &Path) -> anyhow::Result<bool> {
    Visit::once_free(control_socket)?.map(Visit::end).transpose().map(|ended| ended.is_some())
}

pub(super) fn holder_socket(control_socket: &Path) -> PathBuf {
    control_socket.with_added_extension("holder")
}

impl Visit {
    /// Waits until no switch uses the estate. `None` if there is no holder.
    pub(super) fn once_free(control_socket: &Path) -> anyhow::Result<Option<Self>> {
        let deadline = Instant::now() + RELEASE_PATIENCE;
        loop {
            match Self::now(control_socket)? {
                Some(visit) if visit.is_in_use => ensure!(
                    Instant::now() < deadline,
                    "a switch that does not serve at {control_socket:?} still uses the retained forwarding; \
                     try again once it has started or ended"
                ),
                other => return Ok(other),
            }
            thread::sleep(PAUSE);
        }
    }

    /// `None` if there is no holder.
    pub(super) fn now(control_socket: &Path) -> anyhow::Result<Option<Self>> {
        let path = holder_socket(control_socket);
        // No holder can have a path that is too long for a socket.
        let Ok(address) = SockAddr::unix(&path) else { return Ok(None) };
        match Self::greeted_at(&address) {
            Ok(visit) => Ok(Some(visit)),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => Ok(None),
            // The holder was just ending. It closes its socket only when all is undone.
            Err(error) if is_hang_up(&error) => Ok(None),
            Err(error) => bail!("cannot reach the holder of the retained forwarding at {path:?}: {error}"),
        }
    }

    fn greeted_at(address: &SockAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::UNIX, Type::SEQPACKET, None)?;
        socket.set_write_timeout(Some(PATIENCE))?;
        socket.connect(address)?;
        let channel = Channel::from(socket);
        channel.set_patience(Some(PATIENCE))?;
        match channel.receive()?.0 {
            Message::Greeting { terms, is_in_use } => Ok(Self { channel, terms, is_in_use }),
            other => Err(unexpected(&other)),
        }
    }

    /// Fetches a copy of the estate. The holder keeps its own, and kills this process if its start outlasts the
    /// forwarding's time.
    pub(super) fn take(&self) -> anyhow::Result<Estate> {
        ensure!(self.channel.is_to_own_user(), "its holder belongs to another user");
        let taken = self.channel.send(&Message::Take).and_then(|()| Estate::receive(&self.channel));
        taken.context("its holder has not passed it on")
    }

    /// Returns once the holder has undone its estate.
    pub(super) fn end(self) -> anyhow::Result<()> {
        let answer = self.channel.send(&Message::End).and_then(|()| match self.channel.receive()?.0 {
            Message::Ended => Ok(()),
            other => Err(unexpected(&other)),
        });
        answer.context("the holder has not ended the retained forwarding")
    }
}
