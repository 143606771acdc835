//! A whole switch on one thread, in virtual time, with memory for ports.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use crate::engine::Engine;
use crate::report::{Connection, Counts, CrossConnect, FabricPort, Link, Neighbor, Queue, Tunnel};
use crate::shared::Shared;
use crate::tables::routing::Routing;
use crate::{Caller, Change, LinkId, Network, ReloadError, Request, Selection, Settings};

/// Its methods give each frame that the switch sends to `sent`, with the time and the link.
pub struct MemorySwitch {
    engines: Vec<Engine>,
    /// The engines before this one never run.
    first: usize,
    now: Duration,
}

impl MemorySwitch {
    pub fn new(settings: &Settings, network: &Network) -> io::Result<Self> {
        let mut switch = Self { engines: Engine::for_switch(settings, network)?, first: 0, now: Duration::ZERO };
        switch.software().publish_diversions();
        Ok(switch)
    }

    /// One that is given no traffic. Its control thread does all that it can, which on one thread is the quickest.
    pub fn for_signaling(settings: &Settings, network: &Network) -> io::Result<Self> {
        let switch = Self::new(&Settings { fast_path: false, workers: 1, ..settings.clone() }, network)?;
        Ok(Self { first: if switch.shared().has_schedulers() { 0 } else { switch.shared().software() }, ..switch })
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    /// Takes frames on one of a link's receive queues, and does all that follows from them at once.
    pub fn receive(
        &mut self,
        link: LinkId,
        queue: usize,
        frames: &[&[u8]],
        mut sent: impl FnMut(Duration, LinkId, &[u8]),
    ) {
        let worker = self.first + queue % self.shared().settings.workers;
        for batch in frames.chunks(rsvpx_ports::BATCH) {
            self.engines[worker].receive(link, batch);
            self.settle(&mut sent);
        }
    }

    /// Moves the clock on, for a caller who knows that no deadline lies before `now`.
    pub fn set_clock(&mut self, now: Duration) {
        self.now = self.now.max(now);
        self.engines[self.first..].iter_mut().for_each(|engine| engine.begin(now));
    }

    /// Does what is due.
    pub fn run(&mut self, mut sent: impl FnMut(Duration, LinkId, &[u8])) {
        self.settle(&mut sent);
    }

    /// Moves the clock on to `then`, stopping at every deadline on the way.
    pub fn advance_to(&mut self, then: Duration, mut sent: impl FnMut(Duration, LinkId, &[u8])) {
        while let Some(deadline) = self.next_deadline().filter(|&deadline| deadline <= then) {
            self.now = self.now.max(deadline);
            self.settle(&mut sent);
        }
        self.now = self.now.max(then);
        self.settle(&mut sent);
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.engines[self.first..].iter().filter_map(Engine::next_deadline).min()
    }

    /// Takes new settings and a new network, and keeps up these tunnels in place of the earlier ones.
    pub fn reload(
        &mut self,
        settings: &Settings,
        network: &Network,
        tunnels: Vec<Request>,
        sent: impl FnMut(Duration, LinkId, &[u8]),
    ) -> Result<(), ReloadError> {
        let routing = Routing::new(settings, network);
        self.software().reload(settings, tunnels, &routing)?;
        self.follow(routing, sent);
        Ok(())
    }

    pub fn set_overloaded(&mut self, is_overloaded: bool) {
        self.engines.iter_mut().for_each(|engine| engine.set_overloaded(is_overloaded));
    }

    /// With the settings of its start.
    pub fn set_network(&mut self, network: &Network, sent: impl FnMut(Duration, LinkId, &[u8])) {
        self.follow(Routing::new(&self.shared().settings, network), sent);
    }

    fn follow(&mut self, routing: Routing, mut sent: impl FnMut(Duration, LinkId, &[u8])) {
        let routing = Arc::new(routing);
        self.engines.iter_mut().for_each(|engine| engine.follow(routing.clone()));
        self.settle(&mut sent);
    }

    pub fn connect(&mut self, request: Request, caller: Caller, mut sent: impl FnMut(Duration, LinkId, &[u8])) {
        self.software().connect(request, caller);
        self.settle(&mut sent);
    }

    pub fn disconnect(&mut self, which: &Selection, caller: Caller, mut sent: impl FnMut(Duration, LinkId, &[u8])) {
        self.software().head_end().disconnect(which, caller);
        self.settle(&mut sent);
    }

    pub fn modify(
        &mut self,
        which: &Selection,
        change: Change,
        caller: Caller,
        mut sent: impl FnMut(Duration, LinkId, &[u8]),
    ) {
        self.software().head_end().modify(which, change, caller);
        self.settle(&mut sent);
    }

    fn software(&mut self) -> &mut Engine {
        self.engines.last_mut().expect("the last engine is the control thread's")
    }

    /// Gives the engines turns until none has anything left to do at this instant.
    fn settle(&mut self, sent: &mut impl FnMut(Duration, LinkId, &[u8])) {
        let now = self.now;
        self.set_clock(now);
        loop {
            let mut worked = false;
            for engine in &mut self.engines[self.first..] {
                worked |= engine.finish();
                engine.drain(|link, frame| {
                    sent(now, link, frame);
                    true
                });
            }
            if !worked && self.shared().post.inboxes[self.first..].iter().all(|inbox| inbox.is_empty()) {
                break;
            }
        }
        self.software().publish_diversions();
        self.software().head.answer_callers();
    }

    fn shared(&self) -> &Shared {
        &self.engines[self.first].shared
    }

    fn routing(&self) -> &Routing {
        &self.engines[0].router.table
    }

    pub fn is_own_address(&self, address: Ipv4Addr) -> bool {
        self.routing().is_local(address)
    }

    /// The link on which a neighbour, or a node behind one, is signaled.
    pub fn link_towards(&self, address: Ipv4Addr) -> Option<LinkId> {
        self.routing().adjacency(address).map(|next| next.peer.link())
    }

    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        self.engines.iter().for_each(|engine| engine.add_counts_to(&mut counts));
        counts
    }

    pub fn connections(&self) -> Vec<Connection> {
        let pages = self.engines.iter().flat_map(|engine| (0..).map_while(|number| engine.page(number)));
        pages.flat_map(|page| page.describe(self.shared())).collect()
    }

    pub fn tunnels(&mut self) -> Vec<Tunnel> {
        let head = self.software().head_end();
        [head.page(0, usize::MAX), head.failed()].concat()
    }

    pub fn links(&self) -> Vec<Link> {
        self.engines[self.shared().software()].links()
    }

    pub fn queues(&mut self) -> Vec<Queue> {
        let links: Vec<_> = self.shared().scheduled_links().map(|it| (it.link, it.worker)).collect();
        let describe = |(link, worker): (LinkId, usize)| {
            let rows = self.engines[worker].queues(link);
            self.software().with_channels(link, rows)
        };
        links.into_iter().flat_map(describe).collect()
    }

    pub fn fabric_ports(&self) -> Vec<FabricPort> {
        self.shared().fabric_ports()
    }

    pub fn neighbors(&self) -> Vec<Neighbor> {
        self.engines[self.shared().software()].neighbors()
    }

    pub fn crossconnects(&self) -> Vec<CrossConnect> {
        self.shared().crossconnects().collect()
    }

    /// The MPLS labels given out, and the entries of the state tables in use, markers included.
    pub fn labels_and_entries_in_use(&self) -> (usize, usize) {
        let at_hand: usize = self.engines.iter().map(|engine| engine.booking.labels.at_hand()).sum();
        (self.shared().labels.taken() - at_hand, self.engines.iter().map(|engine| engine.state.len()).sum())
    }
}
