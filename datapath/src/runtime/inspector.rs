//! Questions to a running switch, from any thread but the control thread itself.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::station::{Desk, Station};
use crate::engine::Engine;
use crate::mail::Bell;
use crate::report::{Connection, Counts, CrossConnect, FabricChange, FabricPort, Link, Neighbor};
use crate::shared::Shared;
use crate::tables::routing::Routing;

/// An engine answers within a turn, unless its thread is gone.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
#[error("the switch's threads do not answer: it is stopping, or has too many questions at once")]
pub struct Stopped;

#[derive(Clone)]
pub struct Inspector {
    shared: Arc<Shared>,
    desks: Vec<Arc<Desk>>,
}

impl Inspector {
    pub(super) fn new(stations: &[Station]) -> Self {
        Self {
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

    fn ask<T: Send + 'static>(
        &self,
        engine: usize,
        question: impl FnOnce(&Engine) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = mpsc::sync_channel(1);
        self.desks[engine]
            .errands
            .push(Box::new(move |engine| _ = reply.send(question(engine))))
            .map_err(|_| Stopped)?;
        self.shared.post.inboxes[engine].wake();
        answer.recv_timeout(PATIENCE).map_err(|_| Stopped)
    }

    pub fn counts(&self) -> Result<Counts, Stopped> {
        let mut counts = Counts { connections: self.shared.connections.reserved(), ..Counts::default() };
        for engine in 0..self.desks.len() {
            let copies = self.ask(engine, |engine| [engine.counters.clone(), engine.transmitter.counters.clone()])?;
            copies.iter().for_each(|counters| counters.add_to(&mut counts, engine == self.shared.software()));
        }
        Ok(counts)
    }

    /// Fetched a page at a time, so that a long list never holds a worker up. A connection that
    /// comes, goes or moves to the control thread meanwhile may be missed, or listed twice.
    pub fn connections(&self) -> impl Iterator<Item = Result<Connection, Stopped>> {
        let pages = (0..self.desks.len()).flat_map(move |engine| {
            (0..).map_while(move |number| self.ask(engine, move |engine| engine.page(number)).transpose())
        });
        pages.flat_map(|page| match page {
            Ok(page) => page.describe(&self.shared).map(Ok).collect(),
            Err(stopped) => vec![Err(stopped)],
        })
    }

    fn routing(&self) -> Result<Arc<Routing>, Stopped> {
        self.ask(self.shared.software(), |engine| engine.router.table.clone())
    }

    pub fn links(&self) -> Result<Vec<Link>, Stopped> {
        Ok(self.shared.links(&*self.routing()?))
    }

    pub fn neighbors(&self) -> Result<Vec<Neighbor>, Stopped> {
        Ok(self.shared.neighbors(&*self.routing()?))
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
