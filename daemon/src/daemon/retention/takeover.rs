//! A switch's start: warm with the estate of the last run, or else cold.
//!
//! The last run's holder stays in charge until the start is complete. So a start that fails or is killed leaves the
//! forwarding as it was, with the time that it had left.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::Context;
use rsvpx_datapath::{Settings, Switching};
use rsvpx_ebpf::Program;
use rsvpx_ports::{Hold, HostPort, Inheritance, Io, IoOptions, Mode, SharedIo};
use socket2::{Domain, SockAddr, Socket, Type};

use super::channel::Channel;
use super::custody::Custody;
use super::estate::Estate;
use super::records::Records;
use super::terms::Terms;
use super::visit::{Visit, holder_socket};
use crate::daemon::nics::OpenNic;
use crate::runtime::Switch;
use crate::socket::OWNER_AND_GROUP;

const BACKLOG: i32 = 16;

/// What a running switch has if its forwarding is to outlive it.
pub(in crate::daemon) struct Retention {
    pub(in crate::daemon) custody: Custody,
    pub(in crate::daemon) records: Records,
}

pub(in crate::daemon) struct Takeover {
    control_socket: PathBuf,
    /// `None` at a cold start.
    inherited: Option<Inherited>,
    tun: Option<Hold>,
}

/// What a warm start has from the last run, beside the XDP program and the holds.
struct Inherited {
    predecessor: Channel,
    listener: Socket,
    records: Records,
    /// The records' keys and texts, until the controller has them.
    contents: Vec<(String, String)>,
}

impl Takeover {
    /// Loads the XDP program, with the last run's tables if they suit `settings`. Otherwise the last run's forwarding is
    /// ended first. The caller must have claimed the control socket. What the user should know goes to `notes`.
    pub(in crate::daemon) fn begin(
        control_socket: &Path,
        settings: &mut Settings,
        options: IoOptions,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<(Self, SharedIo)> {
        let options = settings.switching.io_options(options);
        review_options(settings, options, notes);
        let mut takeover = Self { control_socket: control_socket.into(), inherited: None, tun: None };
        if let Some(visit) = Visit::once_free(control_socket)? {
            let outcome = match Terms::of(settings).obstacle(settings, &visit.terms) {
                Some(obstacle) => Err(anyhow::anyhow!(obstacle)),
                None => open_tables(visit.take().context("cannot take the last run's forwarding over")?, settings),
            };
            match outcome {
                Ok((program, Estate { listener, holds, .. }, (records, contents))) => {
                    settings.is_warm_start = true;
                    notes.push("a warm start: the last run's forwarding goes on, and its LSPs are relearned".into());
                    takeover.inherited = Some(Inherited { predecessor: visit.channel, listener, records, contents });
                    let io = SharedIo::inheriting(options, settings.labels(), program, Inheritance::of(holds));
                    return Ok((takeover, io));
                }
                Err(reason) => {
                    visit.end()?;
                    notes.push(format!("a cold start, which has ended the last run's forwarding, because {reason:#}"));
                }
            }
        }
        Ok((takeover, SharedIo::load(options, settings.labels())))
    }

    /// Finds out what the ports that were opened can retain.
    pub(in crate::daemon) fn review_ports(
        &mut self,
        settings: &mut Settings,
        nics: &[OpenNic],
        tun: Option<&HostPort>,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<()> {
        if !settings.is_warm_start && nics.iter().all(|nic| nic.status.mode == Mode::Socket) {
            do_without(settings, "only XDP forwards without the process, and no link has it", notes);
        }
        if settings.graceful_restart.is_none() {
            return Ok(());
        }
        for (link, nic) in settings.links.iter().zip(nics) {
            let loss = match nic.status.mode {
                Mode::Socket => "its traffic pauses during a restart, because it has no XDP",
                Mode::ZeroCopy => "a restart loses frames, because the driver resets each queue that has zero-copy",
                Mode::Copy | Mode::Generic => continue,
            };
            notes.push(format!("{}: {loss}", link.interface));
        }
        self.tun = tun.map(HostPort::hold).transpose().context("cannot retain the TUN device")?;
        Ok(())
    }

    /// Gives the switch the last run's records, if the start is warm.
    pub(in crate::daemon) fn restore(&mut self, switch: &mut Switch) {
        if let Some(Inherited { contents, .. }) = &mut self.inherited {
            switch.restore(std::mem::take(contents));
        }
    }

    /// Starts this run's holder, which relieves the last run's. Returns `None` if the switch retains nothing. This must
    /// be the last step of a start that can fail.
    pub(in crate::daemon) fn complete(
        self,
        settings: &Settings,
        io: &SharedIo,
        nics: &[OpenNic],
    ) -> anyhow::Result<Option<Retention>> {
        let Some((time, program)) = settings.graceful_restart.zip(io.program()) else { return Ok(None) };
        let (predecessor, listener, records) = match self.inherited {
            Some(Inherited { predecessor, listener, records, .. }) => (Some(predecessor), listener, records),
            None => {
                let path = holder_socket(&self.control_socket);
                let remedy = || format!("cannot make the holder's socket {path:?}; name another path with --socket");
                (None, listen(&path).with_context(remedy)?, Records::new().context("cannot make room for records")?)
            }
        };
        let holds = self.tun.into_iter().chain(nics.iter().flat_map(OpenNic::holds)).collect();
        let estate = Estate { listener, records: records.descriptor()?, parts: program.parts().clone(), holds };
        let custody = Custody::begin(&self.control_socket, (Terms::of(settings), time), estate, predecessor)?;
        io.release_inherited();
        Ok(Some(Retention { custody, records }))
    }
}

type OpenRecords = (Records, Vec<(String, String)>);

/// After an error the estate's descriptors are closed, so that its holder can end it.
fn open_tables(estate: Estate, settings: &Settings) -> anyhow::Result<(Program, Estate, OpenRecords)> {
    let program = Program::take_over(settings.labels(), &estate.parts)?;
    let records = estate.records.try_clone().and_then(Records::open).context("its records cannot be read")?;
    Ok((program, estate, records))
}

/// Takes `graceful_restart` out of the settings of a switch that cannot retain its forwarding on any link.
pub(super) fn review_options(settings: &mut Settings, options: IoOptions, notes: &mut Vec<String>) {
    if settings.switching != Switching::Mpls {
        do_without(settings, "only an MPLS switch has forwarding to retain", notes);
    } else if options.io == Io::Socket {
        do_without(settings, "only XDP forwards without the process, and `--io socket` has none", notes);
    }
}

fn do_without(settings: &mut Settings, reason: &str, notes: &mut Vec<String>) {
    if settings.graceful_restart.take().is_some() {
        notes.push(format!("graceful_restart has no effect: {reason}"));
    }
}

/// No holder answers at `path`, so a socket that is there is one that a killed holder has left.
fn listen(path: &Path) -> io::Result<Socket> {
    if fs::symlink_metadata(path).is_ok_and(|found| found.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::SEQPACKET, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    fs::set_permissions(path, Permissions::from_mode(OWNER_AND_GROUP))?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}
