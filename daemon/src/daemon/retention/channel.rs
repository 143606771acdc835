//! The messages between a holder and other processes. Each is one packet of JSON, with at most one descriptor.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, getsockopt, recvmsg, sendmsg, sockopt};
use nix::unistd::{Pid, geteuid};
use rsvpx_ports::HoldKind;
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use super::process::Process;
use super::terms::Terms;

/// The longest message is a greeting with the names of 64 links.
const MAX_MESSAGE: usize = 16 << 10;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Message {
    // `Greeting`, `End` and `Ended` must never change, so that any version can recognise and end any other's holder.
    /// A holder's first message to a visitor. While a switch uses the estate, this message is also the last.
    Greeting {
        terms: Terms,
        is_in_use: bool,
    },
    /// Tells a holder to undo its estate.
    End,
    Ended,

    /// Asks a holder for its estate. The visitor then counts as the switch that uses it.
    Take,
    /// A switch's first message to its holder. The descriptor, if any, is a channel to the last run's holder.
    Appointment {
        terms: Terms,
        time: Duration,
    },
    /// Announces an estate. Its items follow.
    Estate {
        parts: usize,
        holds: usize,
    },
    Listener,
    Records,
    Part {
        name: String,
    },
    Hold {
        interface_index: u32,
        kind: HoldKind,
    },
    /// A holder has the whole estate that its switch has sent.
    Received,
    /// A new holder has the estate, so the old holder must end without undoing anything.
    Relieved,
}

pub(super) struct Channel(Socket);

impl Channel {
    pub(super) fn pair() -> io::Result<(Self, OwnedFd)> {
        let (near, far) = Socket::pair(Domain::UNIX, Type::SEQPACKET, None)?;
        Ok((Self(near), far.into()))
    }

    /// Sets how long each further message may take. With `None` the channel waits for ever.
    pub(super) fn set_patience(&self, patience: Option<Duration>) -> io::Result<()> {
        self.0.set_read_timeout(patience).and(self.0.set_write_timeout(patience))
    }

    /// Whether the process that connected or listened at the far end belongs to this process's user.
    pub(super) fn is_to_own_user(&self) -> bool {
        getsockopt(&self.0, sockopt::PeerCredentials).is_ok_and(|peer| peer.uid() == geteuid().as_raw())
    }

    /// The process that connected at the far end. Fails if this process's PID namespace does not show it.
    pub(super) fn peer(&self) -> io::Result<Process> {
        Process::with_id(Pid::from_raw(getsockopt(&self.0, sockopt::PeerCredentials)?.pid()))
    }

    pub(super) fn send(&self, message: &Message) -> io::Result<()> {
        self.send_with(message, None)
    }

    pub(super) fn send_with(&self, message: &Message, descriptor: Option<BorrowedFd<'_>>) -> io::Result<()> {
        let (text, number) = (serde_json::to_vec(message)?, descriptor.map(|it| [it.as_raw_fd()]));
        let rights = number.as_ref().map(|number| ControlMessage::ScmRights(number));
        let (socket, text) = (self.0.as_raw_fd(), [IoSlice::new(&text)]);
        loop {
            match sendmsg::<()>(socket, &text, rights.as_slice(), MsgFlags::MSG_NOSIGNAL, None) {
                Err(Errno::EINTR) => {}
                outcome => return outcome.map(drop).map_err(explain),
            }
        }
    }

    pub(super) fn receive(&self) -> io::Result<(Message, Option<OwnedFd>)> {
        let (mut text, mut control) = (vec![0; MAX_MESSAGE], nix::cmsg_space!(RawFd));
        let (length, mut descriptors) = loop {
            let mut buffers = [IoSliceMut::new(&mut text)];
            match recvmsg::<()>(self.0.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::MSG_CMSG_CLOEXEC) {
                Err(Errno::EINTR) => {}
                Err(errno) => return Err(explain(errno)),
                Ok(packet) => {
                    let lost = |_| io::Error::other("a descriptor was lost; is the limit on open files too low?");
                    break (packet.bytes, packet.cmsgs().map_err(lost)?.flat_map(descriptors_in).collect::<Vec<_>>());
                }
            }
        };
        if length == 0 {
            return Err(explain(Errno::EPIPE));
        }
        let message =
            serde_json::from_slice(&text[..length]).map_err(|error| io::Error::new(ErrorKind::InvalidData, error))?;
        Ok((message, descriptors.pop()))
    }
}

impl<T: Into<Socket>> From<T> for Channel {
    fn from(socket: T) -> Self {
        Self(socket.into())
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Whether the error means that every process at the far end has closed the channel, or has ended.
pub(super) fn is_hang_up(error: &io::Error) -> bool {
    error.kind() == ErrorKind::UnexpectedEof
}

pub(super) fn unexpected(message: &Message) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("the message {message:?} is out of place"))
}

fn explain(errno: Errno) -> io::Error {
    match errno {
        Errno::EPIPE | Errno::ECONNRESET => io::Error::new(ErrorKind::UnexpectedEof, "the other process has hung up"),
        Errno::EAGAIN => io::Error::new(ErrorKind::TimedOut, "the other process does not answer; is it suspended?"),
        _ => errno.into(),
    }
}

fn descriptors_in(control: ControlMessageOwned) -> Vec<OwnedFd> {
    let ControlMessageOwned::ScmRights(numbers) = control else { return Vec::new() };
    // SAFETY: the kernel has just made these descriptors for this process, so nothing else owns them.
    numbers.into_iter().map(|number| unsafe { OwnedFd::from_raw_fd(number) }).collect()
}
