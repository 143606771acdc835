//! Keeping a switch in step with Linux, and the XDP program's tables and Linux's routes in step with the switch.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use ipnet::Ipv4Net;
use rsvpx_datapath::port::HostPort;
use rsvpx_datapath::{Course, Diversions, Network, Scheduling, Segment, Settings, Switch};
use rsvpx_ebpf::{Diversion, Program};

use super::links::Links;
use crate::config::Config;
use crate::host::{Audience, Detour, Host, HostError};

/// Each takes two exchanges with the kernel, and the switch's turn waits meanwhile.
const RESOLUTIONS_PER_TURN: usize = 16;
const RETRY: Duration = Duration::from_secs(1);

/// It polls readable when [`Self::update`] has news to look at.
pub(super) struct Linux {
    pub(super) host: Host,
    pub(super) config: Config,
    pub(super) links: Links,
    pub(super) program: Option<Arc<Program>>,
    /// The index of the TUN device, if there is one.
    pub(super) tun: Option<u32>,
    pub(super) settings: Settings,
    /// What Linux suggested at the start.
    pub(super) default_router_id: Option<Ipv4Addr>,
    /// As the switch knows it.
    pub(super) network: Network,
    /// A reload has read the network, and may have taken news that `update` is yet to act on.
    pub(super) is_outdated: bool,
    /// What Linux or the program has refused, and when to try again.
    pub(super) refused: Option<(Instant, Arc<Diversions>)>,
}

impl Linux {
    /// Reads the network, for a switch that is about to start.
    pub(super) fn open(
        host: Host,
        config: Config,
        links: Links,
        tun: Option<u32>,
        settings: Settings,
        default_router_id: Option<Ipv4Addr>,
    ) -> anyhow::Result<Self> {
        let mut linux = Self {
            host,
            config,
            program: links.program().cloned(),
            links,
            tun,
            default_router_id,
            settings,
            network: Network::default(),
            refused: None,
            is_outdated: false,
        };
        linux.network = linux.read()?;
        linux.resolve_scheduled_gateways();
        linux.links.tell_xdp(&linux.settings, &linux.network)?;
        Ok(linux)
    }

    /// What would keep calls off a link.
    pub(super) fn cautions(&self) -> impl Iterator<Item = String> {
        self.settings.links.iter().zip(&self.network.links).enumerate().filter_map(|(position, (link, state))| {
            let has_address = self.network.addresses.iter().any(|(segment, _)| segment.link.index() == position);
            let lack = match (state.up, has_address || link.unnumbered.is_some()) {
                (_, false) => "has no IPv4 address",
                (false, true) => "is down",
                (true, true) => return None,
            };
            Some(format!("{}: the link {lack}, and carries no calls until that changes", link.interface))
        })
    }

    pub(super) fn update(&mut self, switch: &mut Switch) -> anyhow::Result<()> {
        if !(self.host.changed() | self.links.changed() | std::mem::take(&mut self.is_outdated)) {
            return Ok(());
        }
        let mut network = self.read()?;
        let reopened = self.links.follow(&self.config, &mut network, switch);
        // XDP first: it should know a next hop before a worker can make an entry that leads there.
        let told = self.links.tell_xdp(&self.settings, &network);
        if network != self.network {
            for ((now, before), link) in network.links.iter().zip(&self.network.links).zip(&self.settings.links) {
                if now.up != before.up {
                    log::info!("the link {} is {}", link.interface, if now.up { "up" } else { "down" });
                } else if now.up && now.outages != before.outages {
                    log::info!("the link {} was down for a moment", link.interface);
                }
            }
            switch.set_network(&self.settings, &network);
            self.network = network;
            self.resolve_scheduled_gateways();
        }
        reopened.and(Ok(told?))
    }

    /// After an error nothing has changed.
    pub(super) fn reload(&mut self, config: Config, switch: &mut Switch) -> anyhow::Result<()> {
        let old = &self.settings;
        let speed = |name: &str| self.links.speed(name);
        let settings = Settings { seed: old.seed, ..config.settings(self.default_router_id, speed)? };
        self.is_outdated = true;
        // The state of the links is left to `update`, which also sees to their ports.
        let mut network = Network { links: self.network.links.clone(), ..self.host.network()? };
        config.add_to(&mut network);
        switch.reload(&settings, &network, config.tunnels().collect())?;
        (self.config, self.settings, self.network) = (config, settings, network);
        self.resolve_scheduled_gateways();
        Ok(())
    }

    /// A worker drops traffic for a neighbour that it has no MAC for, so these are asked for ahead of any.
    fn resolve_scheduled_gateways(&mut self) {
        let gateways = self.network.routes.iter().filter_map(|&(_, next)| match next {
            rsvpx_datapath::NextHop::On { segment, gateway } if self.is_scheduled(segment) => Some((segment, gateway?)),
            _ => None,
        });
        let mut unknown: HashSet<_> = gateways.collect();
        self.network.macs.iter().for_each(|&(segment, address, _)| _ = unknown.remove(&(segment, address)));
        // What keeps failing is reported when traffic asks for the same.
        unknown.into_iter().for_each(|(segment, gateway)| _ = self.host.resolve(segment, gateway));
    }

    fn is_scheduled(&self, segment: Segment) -> bool {
        self.settings.links[segment.link.index()].scheduling != Scheduling::None
    }

    fn read(&mut self) -> Result<Network, HostError> {
        let mut network = self.host.network()?;
        self.config.add_to(&mut network);
        Ok(network)
    }

    pub(super) fn divert(&mut self, diversions: Arc<Diversions>) -> anyhow::Result<()> {
        let outcome = self.install(&diversions);
        self.refused = outcome.is_err().then(|| (Instant::now() + RETRY, diversions));
        outcome
    }

    pub(super) fn retry_refused(&mut self) -> anyhow::Result<()> {
        self.refused
            .take_if(|(due, _)| *due <= Instant::now())
            .map_or(Ok(()), |(_, diversions)| self.divert(diversions))
    }

    fn install(&mut self, diversions: &Diversions) -> anyhow::Result<()> {
        let mut in_linux = Ok(());
        for (audience, tun) in [Audience::All, Audience::Forwarded].into_iter().zip(self.tun.iter().cycle()) {
            in_linux =
                in_linux.and(self.host.divert(audience, *tun, self.settings.router_id, &detours(diversions, audience)));
        }
        let prefixes = || diversions.iter().map(|(prefix, course)| (prefix, for_xdp(course)));
        let in_xdp = self.program.iter().try_for_each(|program| program.set_prefixes(prefixes()));
        in_xdp.context("cannot give the XDP program the prefixes of tunnels and schedulers").and(Ok(in_linux?))
    }

    pub(super) fn resolve_wanted_macs(&mut self, switch: &Switch) -> anyhow::Result<()> {
        let mut wanted = std::iter::from_fn(|| switch.next_wanted_mac()).take(RESOLUTIONS_PER_TURN);
        Ok(wanted.try_for_each(|(segment, address)| self.host.resolve(segment, address))?)
    }
}

impl AsFd for Linux {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.host.as_fd()
    }
}

/// The host's own packets enter tunnels, and bypass schedulers: its daemons bind to interfaces, and ARP for themselves.
fn detours(diversions: &Diversions, audience: Audience) -> Vec<(Ipv4Net, Detour)> {
    let detour = |course| match (course, audience) {
        (Course::Lsp { mtu, .. }, Audience::All) | (Course::Scheduler { mtu }, Audience::Forwarded) => {
            Detour::Switch { mtu: u32::from(mtu).min(HostPort::MTU) }
        }
        _ => Detour::Linux,
    };
    let detours: Vec<_> = diversions.iter().map(|(prefix, course)| (prefix, detour(course))).collect();
    if detours.iter().all(|&(_, detour)| detour == Detour::Linux) { Vec::new() } else { detours }
}

fn for_xdp(course: Course) -> Diversion {
    match course {
        Course::Linux => Diversion::Linux,
        Course::Lsp { entry, mtu, scheduled: false } => Diversion::Lsp { entry: entry.0, mtu },
        Course::Lsp { mtu, scheduled: true, .. } | Course::Scheduler { mtu } => {
            Diversion::Worker { mtu: mtu.min(HostPort::MTU as u16) }
        }
    }
}
