//! The thread that looks after the NICs, the host's clock and the holder.
//!
//! Binding a socket or asking a driver can take a long time, which the control thread does not have: Hellos wait for it.
//! Linux announces neither a NIC's queues nor its own MPLS settings, so this thread also looks once a second.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Context;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use rsvpx_ports::SharedIo;

use super::linux_mpls;
use super::nics::OpenNic;
use super::retention::Custody;
use crate::host::{NicWatch, Survey};
use crate::runtime::{Inspector, StandbyThread};
use crate::statuses::Statuses;

const LOOK_PERIOD: Duration = Duration::from_secs(1);
/// A neighbour keeps a label for this many refresh periods after the last Resv (RFC 2205, 3.7).
const LABEL_LIFETIME: f64 = 5.25;

pub(super) struct Keeper {
    pub(super) nics: Vec<OpenNic>,
    pub(super) io: SharedIo,
    pub(super) watch: NicWatch,
    pub(super) statuses: Arc<Statuses>,
    /// The name of the TUN device, if there is one.
    pub(super) tun: Option<String>,
    pub(super) switch: Inspector,
    /// `None` unless the forwarding is to outlive the process.
    pub(super) custody: Option<Custody>,
}

/// Dropping it ends the thread, which lets go of the interfaces.
pub(super) struct KeeperThread {
    stop: Arc<EventFd>,
    thread: Option<JoinHandle<()>>,
}

impl Keeper {
    /// Does all of a keeper's start that can fail. The returned function does the rest.
    pub(super) fn prepare(refresh_period: Duration) -> anyhow::Result<impl FnOnce(Self) -> KeeperThread> {
        let stop = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC).context("cannot start a thread")?);
        let (own_stop, labels_expire_at) = (stop.clone(), Instant::now() + refresh_period.mul_f64(LABEL_LIFETIME));
        let thread = StandbyThread::named("keeper")?;
        Ok(move |keeper: Self| {
            let thread = thread.run(move || keeper.run(&own_stop, labels_expire_at));
            KeeperThread { stop, thread: Some(thread) }
        })
    }

    fn run(mut self, stop: &EventFd, labels_expire_at: Instant) {
        let (mut survey, mut labels_expire_at, mut earlier_troubles) = (None, Some(labels_expire_at), Vec::new());
        loop {
            if self.watch.changed() {
                survey = None;
            }
            let troubles: Vec<String> = self.look(&mut survey).iter().map(|error| format!("{error:#}")).collect();
            troubles.iter().filter(|it| !earlier_troubles.contains(*it)).for_each(|trouble| log::warn!("{trouble}"));
            earlier_troubles = troubles;
            if labels_expire_at.take_if(|due| *due <= Instant::now()).is_some() {
                self.switch.release_withheld_labels();
            }
            let sources = [stop.as_fd()].into_iter().chain(self.watch.sources());
            let mut sources: Vec<_> = sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
            _ = ppoll(&mut sources, Some(LOOK_PERIOD.into()), None);
            if sources[0].any() == Some(true) {
                return;
            }
        }
    }

    /// Takes a new survey if there is none. Returns the troubles that it has met.
    fn look(&mut self, survey: &mut Option<Survey>) -> Vec<anyhow::Error> {
        let survey = match survey.take().map_or_else(|| self.watch.survey(), Ok) {
            Ok(taken) => survey.insert(taken),
            Err(error) => return vec![error.into()],
        };
        let (mut troubles, mut linux_has_mpls) = (Vec::new(), false);
        for position in 0..self.nics.len() {
            let indexes: Vec<u32> = self.nics.iter().map(|nic| nic.status.index).collect();
            let nic = &mut self.nics[position];
            match nic.follow((survey, &indexes), &self.io, &self.switch) {
                Ok(has_mpls) => linux_has_mpls |= has_mpls,
                Err(trouble) => troubles.push(trouble),
            }
            self.statuses.set(position, nic.status);
        }
        if let Some(tun) = self.tun.as_deref().filter(|_| linux_has_mpls) {
            let remedy = || format!("Linux takes no labels from the workers; run `sysctl net.mpls.conf.{tun}.input=1`");
            troubles.extend(linux_mpls::take_labels_from(tun).with_context(remedy).err());
        }
        troubles.extend(self.custody.as_ref().and_then(|custody| custody.follow(&self.nics).err()));
        troubles.extend(self.switch.read_clock().err().map(anyhow::Error::from));
        troubles
    }
}

impl Drop for KeeperThread {
    fn drop(&mut self) {
        _ = self.stop.write(1);
        // A thread that panicked has said so already.
        _ = self.thread.take().map(JoinHandle::join);
    }
}
