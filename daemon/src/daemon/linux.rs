//! Keeping a switch in step with Linux, and the XDP program's tables and Linux's routes in step with the switch.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use ipnet::Ipv4Net;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use rsvpx_datapath::{Course, Diversions, LinkId, Network, NextHop, Scheduling, Segment, Settings};
use rsvpx_ebpf::{PrefixTarget, Program};
use rsvpx_ports::HostPort;

use super::links::Links;
use crate::config::Config;
use crate::host::{Audience, Detour, Host, HostError};
use crate::runtime::Switch;

/// Each takes two exchanges with the kernel, and the switch's turn waits meanwhile.
const RESOLUTIONS_PER_TURN: usize = 16;
const ARP_PATIENCE: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(1);
/// A new snapshot wakes every worker and empties its cache of routes. So the first change of a route is published at
/// once, and those that follow it within this time are published together.
const PUBLISHING_INTERVAL: Duration = Duration::from_millis(20);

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
    /// What Linux or the program has refused or is yet to be given, and when to try.
    pub(super) refused: Option<(Instant, Arc<Diversions>)>,
    /// Changed routes are not published before this. The alarm rings then, if there are any.
    publish_at: Instant,
    /// After an error, the routes are left alone until this.
    follow_routes_at: Instant,
    alarm: TimerFd,
    /// The gateways on links with schedulers, as of the last snapshot.
    scheduled_gateways: HashSet<(Segment, Ipv4Addr)>,
    has_catch_all: bool,
    /// Linux may have routes and rules of the last run, which stay until this run has installed its own.
    has_inherited_routes: bool,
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
            has_inherited_routes: settings.is_warm_start,
            // The controller publishes diversions only when they change, so a run without any would leave the last run's
            // in place. This empty set removes those, unless the first turn replaces it with the run's own.
            refused: settings.is_warm_start.then(|| (Instant::now(), Arc::default())),
            settings,
            network: Network::default(),
            is_outdated: false,
            publish_at: Instant::now(),
            follow_routes_at: Instant::now(),
            alarm: TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?,
            scheduled_gateways: HashSet::new(),
            has_catch_all: false,
        };
        if let Some(tun) = tun {
            linux.host.adopt_tun(tun)?;
        }
        linux.network = linux.host.network()?;
        linux.await_inherited_next_hops()?;
        linux.config.add_to(&mut linux.network);
        linux.resolve_scheduled_gateways();
        linux.links.tell_kernel(&linux.settings, &linux.network)?;
        Ok(linux)
    }

    /// Linux may have forgotten a MAC that XDP still sends to, because XDP's frames do not count as a use. The next hop
    /// would then leave XDP's table, so Linux gets a moment to find the MAC again.
    fn await_inherited_next_hops(&mut self) -> Result<(), HostError> {
        let inherited = self.program.iter().flat_map(|program| program.next_hops());
        let inherited: HashSet<_> =
            inherited.map(|(link, vlan, address)| (Segment { link: LinkId(link), vlan }, address)).collect();
        let missing = |network: &Network| {
            &inherited - &network.macs.iter().map(|&(segment, address, _)| (segment, address)).collect()
        };
        missing(&self.network).into_iter().try_for_each(|(segment, address)| self.host.resolve(segment, address))?;
        let deadline = Instant::now() + ARP_PATIENCE;
        while !missing(&self.network).is_empty() && Instant::now() < deadline {
            std::thread::sleep(ARP_PATIENCE / 50);
            self.network = self.host.network_with_known_routes()?;
        }
        Ok(())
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

    /// These poll readable when [`Self::update`] has news to look at.
    pub(super) fn sources(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let routes = self.may_follow_routes().then(|| self.host.route_events());
        let alarm = self.has_unpublished_routes().then(|| self.alarm.as_fd());
        [self.host.as_fd(), self.links.as_fd()].into_iter().chain(routes).chain(alarm)
    }

    /// Whether [`Self::update`] has work left, even if none of the sources is readable.
    pub(super) fn is_behind(&self) -> bool {
        self.is_outdated || self.host.is_behind_on_routes() && self.may_follow_routes()
    }

    /// Links come first, and then as many routes as take a millisecond.
    pub(super) fn update(&mut self, switch: &mut Switch) -> anyhow::Result<()> {
        let mut links = Ok(());
        if self.host.changed() | self.links.changed() | std::mem::take(&mut self.is_outdated) {
            if self.publish_failures(switch) {
                // The controller gets a turn before any question to Linux can hold it up.
                self.is_outdated = true;
                return Ok(());
            }
            links = self.update_all_but_routes(switch);
        }
        links.and(self.update_routes(switch))
    }

    /// Returns whether a link has failed that the switch took to be up.
    fn publish_failures(&mut self, switch: &mut Switch) -> bool {
        let failed: Vec<_> = self.host.failed_links().filter(|link| self.network.links[link.index()].up).collect();
        for link in &failed {
            self.network.links[link.index()].up = false;
            log::info!("the link {} is down", self.settings.links[link.index()].interface);
        }
        if !failed.is_empty() {
            switch.set_network(&self.settings, &self.network);
        }
        !failed.is_empty()
    }

    fn update_routes(&mut self, switch: &mut Switch) -> anyhow::Result<()> {
        if self.may_follow_routes() {
            let followed = self.host.follow_routes().inspect_err(|_| self.follow_routes_at = Instant::now() + RETRY);
            followed.context("cannot read the routing table")?;
        }
        if !self.has_unpublished_routes() {
            return Ok(());
        }
        let now = Instant::now();
        if now < self.publish_at {
            let wait = Expiration::OneShot(TimeSpec::from_duration(self.publish_at - now));
            return Ok(self.alarm.set(wait, TimerSetTimeFlags::empty())?);
        }
        self.publish_at = now + PUBLISHING_INTERVAL;
        self.network.table = self.host.routes().clone();
        switch.set_network(&self.settings, &self.network);
        self.resolve_new_scheduled_gateways();
        Ok(())
    }

    fn may_follow_routes(&self) -> bool {
        self.follow_routes_at <= Instant::now()
    }

    fn has_unpublished_routes(&self) -> bool {
        *self.host.routes() != self.network.table
    }

    fn update_all_but_routes(&mut self, switch: &mut Switch) -> anyhow::Result<()> {
        let mut network = self.read()?;
        let reopened = self.links.follow(&self.config, &mut network, switch);
        // XDP first: it should know a next hop before a worker can make an entry that leads there.
        let told = self.links.tell_kernel(&self.settings, &network);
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
        reopened.and(told)
    }

    /// After an error nothing has changed.
    pub(super) fn reload(&mut self, config: Config, switch: &mut Switch) -> anyhow::Result<()> {
        let old = &self.settings;
        let speed = |name: &str| self.links.speed(name);
        let hello_interval = config.live_hello_interval();
        let mut settings =
            Settings { seed: old.seed, hello_interval, ..config.settings(self.default_router_id, speed)? };
        // A switch that cannot retain its forwarding runs without the key, so the file is held against the last file.
        let key_before = self.config.settings(self.default_router_id, speed)?.graceful_restart;
        ensure!(settings.graceful_restart == key_before, "only a restart can change graceful_restart");
        (settings.graceful_restart, settings.is_warm_start) = (old.graceful_restart, old.is_warm_start);
        self.is_outdated = true;
        // The state of the links is left to `update`, which also sees to their ports.
        let mut network = Network { links: self.network.links.clone(), ..self.host.network_with_known_routes()? };
        config.add_to(&mut network);
        switch.reload(&settings, &network, config.tunnels().collect())?;
        (self.config, self.settings, self.network) = (config, settings, network);
        self.resolve_scheduled_gateways();
        Ok(())
    }

    /// A worker drops traffic for a neighbour that it has no MAC for, so these are asked for ahead of any.
    fn resolve_scheduled_gateways(&mut self) {
        self.scheduled_gateways.clear();
        self.resolve_new_scheduled_gateways();
    }

    /// The same for the gateways that no route had in the last snapshot.
    fn resolve_new_scheduled_gateways(&mut self) {
        let scheduled = self.scheduled_links();
        if scheduled.is_empty() {
            return;
        }
        let hops = self.network.table.next_hops().chain(self.network.routes.iter().map(|&(_, next)| next));
        let gateways = hops.filter_map(|next| match next {
            NextHop::On { segment, gateway } if scheduled.contains(&segment.link) => Some((segment, gateway?)),
            _ => None,
        });
        let before = std::mem::replace(&mut self.scheduled_gateways, gateways.collect());
        let mut unknown = &self.scheduled_gateways - &before;
        self.network.macs.iter().for_each(|&(segment, address, _)| _ = unknown.remove(&(segment, address)));
        // What keeps failing is reported when traffic asks for the same.
        unknown.into_iter().for_each(|(segment, gateway)| _ = self.host.resolve(segment, gateway));
    }

    fn scheduled_links(&self) -> Vec<LinkId> {
        let links = (0..).map(LinkId).zip(&self.settings.links);
        links.filter(|(_, link)| link.scheduling != Scheduling::None).map(|(id, _)| id).collect()
    }

    fn read(&mut self) -> Result<Network, HostError> {
        let mut network = self.host.network_with_known_routes()?;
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
        self.announce_catch_all(diversions.has_catch_all());
        let in_linux = self.tun.map_or(Ok(()), |tun| self.install_in_linux(diversions, tun));
        // Only Linux can tell which packets the catch-all stands for.
        let is_for_xdp = |&(prefix, course): &(Ipv4Net, Course)| {
            !(diversions.has_catch_all() && prefix.prefix_len() == 0 && matches!(course, Course::Scheduler { .. }))
        };
        let prefixes = || diversions.iter().filter(is_for_xdp).map(|(prefix, course)| (prefix, for_xdp(course)));
        let in_xdp = if let Some(program) = &self.program { program.set_prefixes(prefixes()) } else { Ok(()) };
        in_xdp.context("cannot give the XDP program the prefixes of tunnels and schedulers").and(Ok(in_linux?))
    }

    /// Alone, the catch-all would take all forwarded traffic. So the sieve comes before it, and goes after it.
    fn install_in_linux(&mut self, diversions: &Diversions, tun: u32) -> Result<(), HostError> {
        let (router_id, links) = (self.settings.router_id, self.scheduled_links());
        let tunnels = self.host.divert(Audience::All, tun, router_id, &detours(diversions, Audience::All));
        let sieve = if diversions.has_catch_all() { self.host.start_sieve(tun, &links) } else { Ok(()) };
        let has_its_rules = matches!(sieve, Ok(()) | Err(HostError::InAnotherGroup(_)));
        if has_its_rules {
            self.host.divert(Audience::Forwarded, tun, router_id, &detours(diversions, Audience::Forwarded))?;
        }
        if !diversions.has_catch_all() {
            self.host.stop_sieve();
        }
        if self.has_inherited_routes && has_its_rules && tunnels.is_ok() {
            self.host.remove_inherited(tun)?;
            self.has_inherited_routes = false;
        }
        tunnels.and(sieve)
    }

    fn announce_catch_all(&mut self, has_catch_all: bool) {
        let limit = Diversions::MAX_LISTED_ROUTES;
        match (std::mem::replace(&mut self.has_catch_all, has_catch_all), has_catch_all) {
            (false, true) if self.tun.is_none() => log::warn!(
                "Linux has over {limit} routes, so routed IP traffic bypasses the schedulers until the switch is \
                 started with access to /dev/net/tun"
            ),
            (false, true) => log::info!(
                "Linux has over {limit} routes, so routed IP traffic now reaches the schedulers through Linux and the \
                 TUN device, which needs net.ipv4.ip_forward"
            ),
            (true, false) => log::info!("the switch again lists the routes that lead to its schedulers"),
            _ => {}
        }
    }

    pub(super) fn resolve_wanted_macs(&mut self, switch: &Switch) -> anyhow::Result<()> {
        let mut wanted = std::iter::from_fn(|| switch.next_wanted_mac()).take(RESOLUTIONS_PER_TURN);
        Ok(wanted.try_for_each(|(segment, address)| self.host.resolve(segment, address))?)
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

fn for_xdp(course: Course) -> PrefixTarget {
    match course {
        Course::Linux => PrefixTarget::Linux,
        Course::Lsp { entry, mtu, scheduled: false } => PrefixTarget::Lsp { entry: entry.0, mtu },
        Course::Lsp { mtu, scheduled: true, .. } | Course::Scheduler { mtu } => {
            PrefixTarget::Worker { mtu: mtu.min(HostPort::MTU as u16) }
        }
    }
}
