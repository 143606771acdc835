//! Keeping a switch in step with Linux.

use std::os::fd::{AsFd, BorrowedFd};

use rsvpx_datapath::{Network, Switch};

use crate::config::Config;
use crate::host::{Host, HostError};

/// Each takes two exchanges with the kernel, and the switch's turn waits meanwhile.
const RESOLUTIONS_PER_TURN: usize = 16;

/// It polls readable when [`Self::update`] has news to look at.
pub(super) struct Linux {
    host: Host,
    config: Config,
    /// As the switch knows it.
    network: Network,
    /// Stays set after a reading that failed, so that the next update tries again.
    outdated: bool,
}

impl Linux {
    pub(super) fn new(mut host: Host, config: Config) -> Result<Self, HostError> {
        Ok(Self { network: read(&mut host, &config)?, host, config, outdated: false })
    }

    pub(super) fn network(&self) -> &Network {
        &self.network
    }

    pub(super) fn update(&mut self, switch: &mut Switch) -> Result<(), HostError> {
        self.outdated |= self.host.changed();
        if self.outdated {
            let network = read(&mut self.host, &self.config)?;
            self.outdated = false;
            if network != self.network {
                switch.set_network(&network);
                self.network = network;
            }
        }
        Ok(())
    }

    pub(super) fn resolve_wanted_macs(&mut self, switch: &Switch) -> Result<(), HostError> {
        let mut wanted = std::iter::from_fn(|| switch.next_wanted_mac()).take(RESOLUTIONS_PER_TURN);
        wanted.try_for_each(|(segment, address)| self.host.resolve(segment, address))
    }
}

fn read(host: &mut Host, config: &Config) -> Result<Network, HostError> {
    let mut network = host.network()?;
    config.add_to(&mut network);
    Ok(network)
}

impl AsFd for Linux {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.host.as_fd()
    }
}
