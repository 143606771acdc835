//! How a running switch is told of changes to its NICs and its host.

use std::time::UNIX_EPOCH;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::{LinkId, LinuxMpls, Pipeline};
use rsvpx_ports::Port;

use super::inspector::{Inspector, Stopped};
use super::ports::{self, Share};

/// The first two methods wait for the workers, so the control thread must not call them. Any thread may call the
/// others.
impl Inspector {
    /// Gives a link other ports, or none, and closes those that it had.
    pub fn replace_ports(&self, link: LinkId, ports: Vec<Box<dyn Port>>) -> Result<(), Stopped> {
        let (shares, control_share) = self.deal(link, ports);
        for (worker, share) in self.workers.iter().zip(shares) {
            self.ask(worker, move |runner| runner.take_share(link, share))?;
        }
        self.ask(&self.controller, move |runner| runner.take_share(link, control_share)).map(drop)
    }

    /// Gives a link further ports that only receive, and closes those of its ports that are lost.
    pub fn add_ports(&self, link: LinkId, ports: Vec<Box<dyn Port>>) -> Result<(), Stopped> {
        let mut shares = self.workers.iter().zip(self.deal(link, ports).0);
        shares.try_for_each(|(worker, share)| {
            self.ask(worker, move |it| it.ports.exchange(link, share.ports, |port| port.is_lost())).map(drop)
        })
    }

    /// The reservations on the link stay, even if they exceed the new bandwidth.
    pub fn set_bandwidth(&self, link: LinkId, bandwidth: Bandwidth) -> Result<(), Stopped> {
        self.shared.bandwidth[link.index()].resize(bandwidth);
        for worker in &self.workers {
            self.tell(worker, |runner| runner.pipeline.core_mut().follow_bandwidth())?;
        }
        self.tell(&self.controller, |runner| runner.pipeline.core_mut().follow_bandwidth())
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
        self.tell(&self.controller, |runner| {
            let core = runner.pipeline.core();
            core.shared().guard.set_clock(UNIX_EPOCH.elapsed().unwrap_or_default(), core.now());
        })
    }

    fn deal(&self, link: LinkId, ports: Vec<Box<dyn Port>>) -> (Vec<Share>, Share) {
        let first = self.shared.scheduled(link).map_or(link.index(), |scheduled| scheduled.worker);
        ports::deal(ports, first, self.shared.settings.workers)
    }
}
