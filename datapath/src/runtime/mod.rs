//! A switch in real time: pinned workers on real ports, and the engine that the control thread drives.

mod inspector;
mod station;
mod worker;

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::BorrowedFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Instant;

pub use self::inspector::{Inspector, Stopped};
use self::station::Station;
use self::worker::Worker;
use crate::engine::Engine;
use crate::port::Port;
use crate::tables::routing::Routing;
use crate::{LinkId, Network, Segment, Settings};

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot set up the switch's tables and threads: {0}")]
    Resources(#[from] io::Error),
    #[error("cannot pin a worker to core {0}; choose among the cores that this process may use")]
    Pinning(usize),
}

/// Dropping it stops the workers and closes the ports.
pub struct Switch {
    software: Station,
    inspector: Inspector,
    workers: Vec<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
}

impl Switch {
    /// Returns once every worker serves its ports. `ports` has each link's queues, and `cores` one core for each worker.
    pub fn start(
        settings: &Settings,
        network: &Network,
        ports: Vec<Vec<Box<dyn Port>>>,
        cores: &[usize],
    ) -> Result<Self, StartError> {
        let settings = Settings { workers: cores.len(), ..settings.clone() };
        let started = Instant::now();
        let engines = Engine::for_switch(&settings, network)?;
        let mut stations =
            engines.into_iter().map(|engine| Station::new(engine, started)).collect::<io::Result<Vec<_>>>()?;
        let inspector = Inspector::new(&stations);

        // Queues are dealt out in turn across the links, so that links with one queue each spread too.
        let mut served: Vec<Vec<(LinkId, Box<dyn Port>)>> = cores.iter().map(|_| Vec::new()).collect();
        let queues =
            (0..).map(LinkId).zip(ports).flat_map(|(link, queues)| queues.into_iter().map(move |port| (link, port)));
        queues.enumerate().for_each(|(turn, queue)| served[turn % cores.len()].push(queue));
        for link in (0..settings.links.len()).map(|index| LinkId(index as u8)) {
            let serves =
                |worker: &usize| served.get(*worker).is_some_and(|ports| ports.iter().any(|(on, _)| *on == link));
            let senders: Vec<usize> = (0..cores.len()).filter(serves).collect();
            for (number, station) in stations.iter_mut().enumerate().filter(|(number, _)| !serves(number)) {
                station.engine.relays[link.index()] = senders.iter().cycle().nth(number).copied();
            }
        }

        let software = stations.pop().expect("the last engine is the control thread's");
        let mut switch = Self { software, inspector, workers: Vec::new(), stop: Arc::default() };
        for (number, ((station, ports), &core)) in stations.into_iter().zip(served).zip(cores).enumerate() {
            let (report, pinned) = mpsc::channel();
            let stop = switch.stop.clone();
            switch.workers.push(thread::Builder::new().name(format!("worker-{number}")).spawn(move || {
                let is_pinned = core < libc::CPU_SETSIZE as usize
                    && core_affinity::set_for_current(core_affinity::CoreId { id: core });
                let worker = is_pinned.then(|| Worker::new(station, ports));
                _ = report.send(is_pinned);
                worker.into_iter().for_each(|worker| worker.run(&stop));
            })?);
            if pinned.recv() != Ok(true) {
                return Err(StartError::Pinning(core));
            }
        }
        Ok(switch)
    }

    pub fn inspector(&self) -> Inspector {
        self.inspector.clone()
    }

    pub fn set_network(&mut self, network: &Network) {
        self.inspector.publish(Arc::new(Routing::new(&self.software.engine.shared.settings, network)));
    }

    /// Gives the control thread's engine one turn. Returns whether it had work.
    pub fn turn(&mut self) -> bool {
        let worked = self.software.begin() | self.software.engine.finish();
        self.software.engine.drain(|_, _| false);
        worked
    }

    /// A neighbour whose MAC Linux should find, or confirm.
    pub fn next_wanted_mac(&self) -> Option<(Segment, Ipv4Addr)> {
        self.software.engine.shared.wanted_macs.pop()
    }

    /// Sleeps until a turn is due or one of `others` is readable, and for a second at most.
    pub fn wait(&self, others: &[BorrowedFd<'_>]) {
        let wanted_macs = &self.software.engine.shared.wanted_macs;
        self.software.sleep(others.iter().copied(), std::time::Duration::from_secs(1), || wanted_macs.is_empty());
    }

    /// A worker ends early only by a fault, and the switch cannot go on without it.
    pub fn has_lost_a_worker(&self) -> bool {
        self.workers.iter().any(JoinHandle::is_finished)
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.inspector.ring_all();
        // A worker that panicked has said so already.
        self.workers.drain(..).for_each(|worker| _ = worker.join());
    }
}
