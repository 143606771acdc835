//! A running switch's side of retention: it keeps a holder alive, and tells that holder of each change of the estate.

use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fs, io};

use anyhow::Context;
use rsvpx_ports::HoldKind;

use super::HOLDER_COMMAND;
use super::channel::{Channel, Message, unexpected};
use super::estate::Estate;
use super::terms::Terms;
use super::visit::holder_socket;
use crate::daemon::nics::OpenNic;

const PATIENCE: Duration = Duration::from_secs(15);
const CANNOT_START: &str = "cannot start the holder, without which the forwarding ends with this process";

/// The keeper and the control thread share it. Dropping it leaves the holder running.
#[derive(Clone)]
pub(in crate::daemon) struct Custody(Arc<Mutex<Option<Charge>>>);

/// What a switch has until it dismisses its holder.
struct Charge {
    control_socket: PathBuf,
    terms: Terms,
    time: Duration,
    estate: Estate,
    /// `None` after a holder has failed and no other could be started.
    holder: Option<HolderProcess>,
}

struct HolderProcess {
    process: Child,
    channel: Channel,
}

impl Custody {
    /// The file of the running program, even if an upgrade has replaced it.
    pub(in crate::daemon) const PROGRAM: &str = "/proc/self/exe";

    /// Returns once a new holder has the estate, and has relieved the `predecessor`.
    pub(super) fn begin(
        control_socket: &Path,
        (terms, time): (Terms, Duration),
        estate: Estate,
        predecessor: Option<Channel>,
    ) -> anyhow::Result<Self> {
        let mut charge = Charge { control_socket: control_socket.into(), terms, time, estate, holder: None };
        charge.start_holder(predecessor).context(CANNOT_START)?;
        Ok(Self(Arc::new(Mutex::new(Some(charge)))))
    }

    /// Tells the holder of the links' holds if they have changed, and replaces a holder that has ended.
    pub(in crate::daemon) fn follow(&self, nics: &[OpenNic]) -> anyhow::Result<()> {
        let Some(charge) = &mut *self.lock() else { return Ok(()) };
        let tun = charge.estate.holds.iter().filter(|hold| hold.kind == HoldKind::Tun).cloned();
        let holds: Vec<_> = tun.chain(nics.iter().flat_map(OpenNic::holds)).collect();
        let is_alive = charge.holder.as_mut().is_some_and(|holder| matches!(holder.process.try_wait(), Ok(None)));
        if is_alive && holds == charge.estate.holds {
            return Ok(());
        }
        charge.estate.holds = holds;
        charge.renew()
    }

    /// Makes sure that a holder has the estate. Returns how long it will keep that after this process has ended.
    pub(in crate::daemon) fn confirm(&self) -> anyhow::Result<Duration> {
        let mut charge = self.lock();
        let charge = charge.as_mut().context("the holder is dismissed")?;
        charge.renew().map(|()| charge.time)
    }

    /// Ends the holder for good. The forwarding then ends with the switch, which undoes its own holds.
    pub(in crate::daemon) fn dismiss(&self) {
        if let Some(Charge { control_socket, holder, .. }) = self.lock().take() {
            _ = holder.map(HolderProcess::kill);
            _ = fs::remove_file(holder_socket(&control_socket));
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Charge>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Charge {
    fn renew(&mut self) -> anyhow::Result<()> {
        if let Some(holder) = self.holder.take() {
            let Err(error) = holder.entrust(&self.estate) else {
                self.holder = Some(holder);
                return Ok(());
            };
            log::warn!("the switch starts a new holder, because it has lost touch with the last: {error}");
            holder.kill();
        }
        self.start_holder(None).context(CANNOT_START)
    }

    fn start_holder(&mut self, predecessor: Option<Channel>) -> io::Result<()> {
        let holder = HolderProcess::spawn(&self.control_socket)?;
        let appointment = Message::Appointment { terms: self.terms.clone(), time: self.time };
        let appointed = holder.channel.send_with(&appointment, predecessor.as_ref().map(Channel::as_fd));
        match appointed.and_then(|()| holder.entrust(&self.estate)) {
            Ok(()) => self.holder = Some(holder),
            Err(error) => {
                holder.kill();
                return Err(error);
            }
        }
        Ok(())
    }
}

impl HolderProcess {
    fn spawn(control_socket: &Path) -> io::Result<Self> {
        let (channel, far_end) = Channel::pair()?;
        channel.set_patience(Some(PATIENCE))?;
        let mut command = Command::new(Custody::PROGRAM);
        command.arg0("rsvpx").args([HOLDER_COMMAND, "--log-level", log::max_level().as_str()]);
        command.env("RSVPX_SOCKET", control_socket).stdin(far_end).stdout(Stdio::null());
        Ok(Self { process: command.spawn()?, channel })
    }

    fn entrust(&self, estate: &Estate) -> io::Result<()> {
        estate.send(&self.channel)?;
        match self.channel.receive()?.0 {
            Message::Received => Ok(()),
            other => Err(unexpected(&other)),
        }
    }

    /// The channel stays open until the holder is gone. Else the holder would take its switch for dead.
    fn kill(mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
