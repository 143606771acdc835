//! A client of the Unix sockets that vtysh uses.
//!
//! A command ends with a zero byte. Its answer is text, three zero bytes and a status (FRR's `lib/vty.c`). Commands go
//! one at a time, because mgmtd discards those that wait behind another.

use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rsvpx_datapath::Igp;
use socket2::{Domain, SockAddr, Socket, Type};

use super::error::FrrError;
use crate::text::printable;

const SUCCESS: u8 = 0;
/// What is quoted for an empty answer.
pub(super) const NO_REASON: &str = "it gives no reason";
/// How much of a refusal's text is quoted.
const QUOTED_CHARACTERS: usize = 200;

#[derive(Clone, Copy)]
pub(super) enum Daemon {
    Zebra,
    Mgmtd,
    Ospfd,
    Isisd,
}

impl Daemon {
    pub(super) fn of(igp: Igp) -> Self {
        match igp {
            Igp::Ospf => Self::Ospfd,
            Igp::Isis => Self::Isisd,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Zebra => "zebra",
            Self::Mgmtd => "mgmtd",
            Self::Ospfd => "ospfd",
            Self::Isisd => "isisd",
        }
    }

    pub(super) fn socket_in(self, folder: &Path) -> PathBuf {
        folder.join(self.name()).with_extension("vty")
    }
}

/// The most time and bytes that one answer may take.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) time: Duration,
    pub(super) bytes: usize,
}

impl Limits {
    const USUAL: Self = Self { time: Duration::from_secs(3), bytes: 64 << 10 };
}

/// After any error but [`FrrError::Refused`], answers no longer match commands, and the connection must be dropped.
pub(super) struct Vty {
    daemon: &'static str,
    path: PathBuf,
    socket: Socket,
}

impl Vty {
    pub(super) fn connect(folder: &Path, daemon: Daemon) -> Result<Self, FrrError> {
        let (path, daemon) = (daemon.socket_in(folder), daemon.name());
        let connect = || {
            // A blocking socket would wait for ever once a daemon that hangs has a full backlog.
            let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
            socket.connect(&SockAddr::unix(&path)?).map(|()| socket)
        };
        let socket = connect().map_err(|error| explain(error, daemon, &path))?;
        let mut vty = Self { daemon, path, socket };
        vty.ping()?;
        Ok(vty)
    }

    /// Shows that the daemon answers. `enable` must be the first command, and does nothing when it is repeated.
    pub(super) fn ping(&mut self) -> Result<(), FrrError> {
        self.run("enable").map(drop)
    }

    /// Fails if the daemon has ended. Between two commands a daemon sends nothing else.
    pub(super) fn check_open(&self) -> Result<(), FrrError> {
        if self.await_input(PollTimeout::ZERO) { Err(FrrError::Closed { daemon: self.daemon }) } else { Ok(()) }
    }

    pub(super) fn run(&mut self, command: &str) -> Result<Vec<u8>, FrrError> {
        self.run_within(command, Limits::USUAL)
    }

    pub(super) fn run_within(&mut self, command: &str, limits: Limits) -> Result<Vec<u8>, FrrError> {
        let (daemon, deadline) = (self.daemon, Instant::now() + limits.time);
        // A Unix socket takes so short a message whole or not at all.
        let sent = self.socket.send_with_flags(format!("{command}\0").as_bytes(), libc::MSG_NOSIGNAL);
        sent.map_err(|error| explain(error, daemon, &self.path))?;
        let (mut answer, mut chunk) = (Vec::new(), [0; 16 << 10]);
        let status = loop {
            if let [.., 0, 0, 0, status] = answer[..] {
                answer.truncate(answer.len() - 4);
                break status;
            }
            if answer.len() > limits.bytes {
                return Err(FrrError::TooLong { daemon, limit: limits.bytes });
            }
            let left = deadline.checked_duration_since(Instant::now()).ok_or(FrrError::Silent { daemon })?;
            if self.await_input(left.try_into().unwrap_or(PollTimeout::MAX)) {
                match self.socket.read(&mut chunk).map_err(|error| explain(error, daemon, &self.path))? {
                    0 => return Err(FrrError::Closed { daemon }),
                    length => answer.extend_from_slice(&chunk[..length]),
                }
            }
        };
        if status == SUCCESS {
            return Ok(answer);
        }
        Err(FrrError::Refused { daemon, command: command.into(), answer: quote(&answer) })
    }

    fn await_input(&self, timeout: PollTimeout) -> bool {
        poll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], timeout) == Ok(1)
    }
}

fn explain(error: io::Error, daemon: &'static str, socket: &Path) -> FrrError {
    let socket = socket.to_owned();
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => FrrError::Absent { daemon, socket },
        ErrorKind::PermissionDenied => match closed_folder(&socket) {
            Some(folder) => FrrError::ClosedFolder { folder: folder.into() },
            None => FrrError::Forbidden { socket },
        },
        ErrorKind::WouldBlock => FrrError::Silent { daemon },
        ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => FrrError::Closed { daemon },
        _ => FrrError::Io { socket, error },
    }
}

/// The folder on the way to the socket that this process may not enter.
fn closed_folder(socket: &Path) -> Option<&Path> {
    let is_hidden = |path: &&Path| path.metadata().is_err_and(|error| error.kind() == ErrorKind::PermissionDenied);
    socket.ancestors().take_while(is_hidden).last()?.parent()
}

/// A daemon's words as one short line.
pub(super) fn quote(answer: &[u8]) -> String {
    let text = String::from_utf8_lossy(answer);
    let words = text.split_whitespace().filter(|&word| word != "%").collect::<Vec<_>>().join(" ");
    if words.is_empty() {
        return NO_REASON.into();
    }
    printable(&words.chars().take(QUOTED_CHARACTERS).collect::<String>())
}
