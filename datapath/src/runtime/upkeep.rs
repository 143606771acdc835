//! How a running switch is told of changes to its NICs and its host.

use std::time::UNIX_EPOCH;

use rsvpx_admission::Bandwidth;

use super::station::Station;
use super::{Inspector, Stopped, ports};
use crate::{LinkId, LinuxMpls};
use rsvpx_ports::Port;

/// The first two wait for the workers, so the control thread must not call them. Any thread may call the others.
impl Inspector {
    /// Gives a link other ports, or none, and closes those that it had.
    pub fn replace_ports(&self, link: LinkId, ports: Vec<Box<dyn Port>>) -> Result<(), Stopped> {
        let mut shares = self.deal(link, ports).into_iter().enumerate();
        shares.try_for_each(|(engine, share)| self.ask(engine, move |it| it.take_share(link, share)).map(drop))
    }

    /// Gives a link further ports that only receive, and closes those of its ports that are lost.
    pub fn add_ports(&self, link: LinkId, ports: Vec<Box<dyn Port>>) -> Result<(), Stopped> {
        let mut shares = self.deal(link, ports).into_iter().take(self.shared.settings.workers).enumerate();
        shares.try_for_each(|(worker, share)| {
            self.ask(worker, move |it| it.ports.exchange(link, share.ports, |port| port.is_lost())).map(drop)
        })
    }

    /// What is reserved on the link stays so.
    pub fn set_bandwidth(&self, link: LinkId, bandwidth: Bandwidth) -> Result<(), Stopped> {
        self.shared.bandwidth[link.index()].resize(bandwidth);
        // Each engine keeps the bandwidth at hand for ADSPEC, and a call that waits may fit now.
        let take_up = |Station { engine, .. }: &mut Station| {
            engine.transmitter.follow(engine.router.table.clone());
            engine.booking.has_freed = true;
        };
        (0..=self.shared.software()).try_for_each(|engine| self.leave(engine, Box::new(take_up)))
    }

    pub fn set_linux_mpls(&self, link: LinkId, mpls: LinuxMpls) {
        self.shared.label_gates.set_linux_mpls(link, mpls);
    }

    /// Lets the switch give out the labels that its last run had in use.
    pub fn release_withheld_labels(&self) {
        self.shared.labels.release_withheld();
    }

    /// Has the switch read the host's clock again, which may have been stepped.
    pub fn read_clock(&self) -> Result<(), Stopped> {
        let read = |Station { engine, .. }: &mut Station| {
            engine.shared.guard.set_clock(UNIX_EPOCH.elapsed().unwrap_or_default(), engine.now);
        };
        self.leave(self.shared.software(), Box::new(read))
    }

    fn deal(&self, link: LinkId, ports: Vec<Box<dyn Port>>) -> Vec<ports::Share> {
        let first = self.shared.scheduled(link).map_or(link.index(), |scheduled| scheduled.worker);
        ports::deal(ports, first, self.shared.settings.workers)
    }
}
