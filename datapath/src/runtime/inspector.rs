//! Questions and orders to a running switch, from any thread but the control thread itself.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use rsvpx_ebpf::Program;

use super::Tap;
use super::station::{Desk, Errand, Station};
use crate::counters::{Counters, DropCause};
use crate::mail::Bell;
use crate::report::{
    Connection, Counts, CrossConnect, FabricChange, FabricPort, Link, Neighbor, Queue, Resources, Tunnel,
};
use crate::shared::Shared;
use crate::tables::routing::Routing;
use crate::{Caller, Change, LinkId, Request, Selection};

/// An engine answers within a turn, unless its thread is gone.
const PATIENCE: Duration = Duration::from_secs(10);
const TUNNELS_PER_PAGE: usize = 128;

#[derive(Debug, thiserror::Error)]
#[error("the switch's threads do not answer: it is stopping, or has too many questions at once")]
pub struct Stopped;

#[derive(Clone)]
pub struct Inspector {
    pub(super) shared: Arc<Shared>,
    desks: Vec<Arc<Desk>>,
    program: Option<Arc<Program>>,
}

impl Inspector {
    pub(super) fn new(stations: &[Station], program: Option<Arc<Program>>) -> Self {
        Self {
            program,
            shared: stations[0].engine.shared.clone(),
            desks: stations.iter().map(|station| station.desk.clone()).collect(),
        }
    }

    pub(super) fn ring_all(&self) {
        self.desks.iter().for_each(|desk| desk.ring());
    }

    pub(super) fn publish(&self, routing: Arc<Routing>) {
        for (desk, inbox) in self.desks.iter().zip(&self.shared.post.inboxes) {
            desk.routing.force_push(routing.clone());
            inbox.wake();
        }
    }

    pub(super) fn leave(&self, engine: usize, errand: Errand) -> Result<(), Stopped> {
        self.desks[engine].errands.push(errand).map_err(|_| Stopped)?;
        self.shared.post.inboxes[engine].wake();
        Ok(())
    }

    pub(super) fn ask<T: Send + 'static>(
        &self,
        engine: usize,
        question: impl FnOnce(&mut Station) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = mpsc::sync_channel(1);
        self.leave(engine, Box::new(move |station| _ = reply.send(question(station))))?;
        answer.recv_timeout(PATIENCE).map_err(|_| Stopped)
    }

    /// Returns at once. The control thread calls `caller` when the LSP is up, or has failed.
    pub fn connect(&self, request: Request, caller: Caller) -> Result<(), Stopped> {
        self.leave(self.shared.software(), Box::new(|station| station.engine.connect(request, caller)))
    }

    pub fn disconnect(&self, which: Selection, caller: Caller) -> Result<(), Stopped> {
        let order = move |station: &mut Station| station.engine.head_end().disconnect(&which, caller);
        self.leave(self.shared.software(), Box::new(order))
    }

    pub fn modify(&self, (which, change): (Selection, Change), caller: Caller) -> Result<(), Stopped> {
        self.leave(
            self.shared.software(),
            Box::new(move |station| station.engine.head_end().modify(&which, change, caller)),
        )
    }

    /// By ID, and then the last ones that failed.
    pub fn tunnels(&self) -> Result<Vec<Tunnel>, Stopped> {
        let mut tunnels: Vec<Tunnel> = Vec::new();
        loop {
            let after = tunnels.last().map_or(0, |last| last.id);
            let read = move |station: &mut Station| station.engine.head_end().page(after, TUNNELS_PER_PAGE);
            let page = self.ask(self.shared.software(), read)?;
            if page.is_empty() {
                tunnels.extend(self.ask(self.shared.software(), |station| station.engine.head.failed())?);
                return Ok(tunnels);
            }
            tunnels.extend(page);
        }
    }

    pub fn counts(&self) -> Result<Counts, Stopped> {
        let mut counts = Counts { connections: self.shared.connections.reserved(), ..Counts::default() };
        for engine in 0..self.desks.len() {
            let copies = self.ask(engine, |Station { engine, ports, .. }| {
                engine.counters.set_dropped(DropCause::ReceiveQueueFull, ports.dropped());
                [engine.counters.clone(), engine.transmitter.counters.clone()]
            })?;
            copies.iter().for_each(|counters| counters.add_to(&mut counts, engine == self.shared.software()));
        }
        if let Some(program) = &self.program {
            Counters::of_xdp(program.drops().map_err(|_| Stopped)?).add_to(&mut counts, false);
        }
        Ok(counts)
    }

    /// Fetched a page at a time, so that a long list never holds a worker up. A connection that
    /// comes, goes or moves to the control thread meanwhile may be missed, or listed twice.
    pub fn connections(&self) -> impl Iterator<Item = Result<Connection, Stopped>> {
        let pages = (0..self.desks.len()).flat_map(move |engine| {
            (0..).map_while(move |number| self.ask(engine, move |station| station.engine.page(number)).transpose())
        });
        pages.flat_map(|page| match page {
            Ok(page) => page.describe(&self.shared).map(Ok).collect(),
            Err(stopped) => vec![Err(stopped)],
        })
    }

    pub fn links(&self) -> Result<Vec<Link>, Stopped> {
        self.ask(self.shared.software(), |station| station.engine.links())
    }

    pub fn neighbors(&self) -> Result<Vec<Neighbor>, Stopped> {
        self.ask(self.shared.software(), |station| station.engine.neighbors())
    }

    pub fn queues(&self) -> Result<Vec<Queue>, Stopped> {
        let mut queues = Vec::new();
        for (link, worker) in self.shared.scheduled_links().map(|it| (it.link, it.worker)) {
            let rows = self.ask(worker, move |station| station.engine.queues(link))?;
            queues.extend(self.ask(self.shared.software(), move |station| station.engine.with_channels(link, rows))?);
        }
        Ok(queues)
    }

    pub fn resources(&self) -> Result<Resources, Stopped> {
        let (mut at_hand, mut entries, mut frames) = (0, 0, 0);
        for engine in 0..self.desks.len() {
            let own = self
                .ask(engine, |it| (it.engine.booking.labels.at_hand(), it.engine.state.len(), it.ports.frames_out()))?;
            (at_hand, entries, frames) = (at_hand + own.0, entries + own.1, frames + own.2);
        }
        Ok(Resources {
            connections: self.shared.connections.reserved(),
            max_connections: self.shared.connections.total(),
            entries,
            labels: self.shared.labels.taken().saturating_sub(at_hand),
            slots: self.fabric_ports().iter().map(|port| port.in_slots_used + port.out_slots_used).sum(),
            frames,
            resident_bytes: Resources::resident_bytes().ok(),
        })
    }

    pub fn link_named(&self, interface: &str) -> Option<LinkId> {
        (0..).map(LinkId).zip(&self.shared.settings.links).find(|(_, it)| it.interface == interface).map(|it| it.0)
    }

    /// On one link or on all, in place of any earlier one.
    pub fn start_tap(&self, link: Option<LinkId>) -> Result<Arc<Tap>, Stopped> {
        let tap = Arc::new(Tap::new(link));
        self.set_tap(Some(&tap)).map(|()| tap)
    }

    pub fn stop_tap(&self) -> Result<(), Stopped> {
        self.set_tap(None)
    }

    fn set_tap(&self, tap: Option<&Arc<Tap>>) -> Result<(), Stopped> {
        (0..self.shared.software()).try_for_each(|worker| {
            let tap = tap.cloned();
            self.ask(worker, move |station| std::mem::replace(&mut station.ports.tap, tap)).map(drop)
        })
    }

    pub fn fabric_ports(&self) -> Vec<FabricPort> {
        self.shared.fabric_ports()
    }

    pub fn crossconnects(&self) -> impl Iterator<Item = CrossConnect> {
        self.shared.crossconnects()
    }

    /// Starts or stops keeping the fabric's changes. They have one reader at a time.
    pub fn follow_fabric(&self, followed: bool) {
        self.shared.fabric.follow(followed);
    }

    /// The changes since the last call, or `None` if there were too many to keep.
    pub fn fabric_changes(&self) -> Option<Vec<FabricChange>> {
        self.shared.fabric_changes()
    }
}
