//! A switch in real time: pinned workers on real ports, and the engine that the control thread drives.

mod following;
mod inspector;
mod ports;
mod station;
mod tap;
mod worker;

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::BorrowedFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rsvpx_ebpf::Program;

pub use self::inspector::{Inspector, Stopped};
use self::station::Station;
pub use self::tap::{Tap, TappedFrame};
use crate::engine::Engine;
use crate::port::Port;
use crate::{LinkId, Network, Segment, Selection, Settings};

/// How long the teardowns of a switch that stops may take to leave.
const HANG_UP_PATIENCE: Duration = Duration::from_secs(2);

/// Where a switch meets the kernel.
pub struct Attachments {
    /// Each link's queues, and the port to Linux as [`LinkId::HOST`].
    pub ports: Vec<(LinkId, Vec<Box<dyn Port>>)>,
    /// Loaded with [`Settings::fabric_entries`].
    pub program: Option<Arc<Program>>,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot set up the switch's tables and threads: {0}")]
    Resources(#[from] io::Error),
    #[error(
        "cannot pin a worker to core {0}; choose among the cores that this process may use, which `lscpu` and `taskset -cp $$` show"
    )]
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
    /// Returns once every worker serves its ports. `cores` has one core for each worker.
    pub fn start(
        settings: &Settings,
        network: &Network,
        Attachments { ports, program }: Attachments,
        cores: &[usize],
    ) -> Result<Self, StartError> {
        let settings = Settings { workers: cores.len(), ..settings.clone() };
        let started = Instant::now();
        let engines = Engine::around_fabric(&settings, network, program.as_deref().map(Program::fabric).transpose()?)?;
        let mut stations =
            engines.into_iter().map(|engine| Station::new(engine, started)).collect::<io::Result<Vec<_>>>()?;
        let inspector = Inspector::new(&stations, program);

        // Queues are dealt out in turn across the links, so that links with one queue each spread too.
        let mut dealt = 0;
        for (link, ports) in ports {
            let first = stations[0].engine.shared.scheduled(link).map_or(dealt, |scheduled| scheduled.worker);
            dealt += ports.len();
            for (station, share) in stations.iter_mut().zip(ports::deal(ports, first, cores.len())) {
                station.take_share(link, share);
            }
        }

        let software = stations.pop().expect("the last engine is the control thread's");
        let mut switch = Self { software, inspector, workers: Vec::new(), stop: Arc::default() };
        let share_of_connections = settings.max_connections / settings.workers;
        for (number, (station, &core)) in stations.into_iter().zip(cores).enumerate() {
            let (report, pinned) = mpsc::channel();
            let stop = switch.stop.clone();
            switch.workers.push(thread::Builder::new().name(format!("worker-{number}")).spawn(move || {
                let is_pinned = core < libc::CPU_SETSIZE as usize
                    && core_affinity::set_for_current(core_affinity::CoreId { id: core });
                if is_pinned {
                    station.engine.state.populate(share_of_connections);
                    _ = report.send(());
                    worker::run(station, &stop);
                }
            })?);
            if pinned.recv().is_err() {
                return Err(StartError::Pinning(core));
            }
        }
        Ok(switch)
    }

    pub fn inspector(&self) -> Inspector {
        self.inspector.clone()
    }

    /// Gives a link other ports, or none, and closes those that it had.
    pub fn replace_ports(&mut self, link: LinkId, ports: Vec<Box<dyn Port>>) -> Result<(), Stopped> {
        let first = self.software.engine.shared.scheduled(link).map_or(link.index(), |scheduled| scheduled.worker);
        let mut shares = ports::deal(ports, first, self.workers.len());
        self.software.take_share(link, shares.pop().expect("the last share is the control thread's"));
        let mut shares = shares.into_iter().enumerate();
        shares
            .try_for_each(|(worker, share)| self.inspector.ask(worker, move |it| it.take_share(link, share)).map(drop))
    }

    /// Tears the switch's own LSPs down, which nobody else would before they expire.
    pub fn hang_up(&mut self) -> Result<(), Stopped> {
        self.software.engine.head_end().disconnect(&Selection::All, Box::new(drop));
        if !self.software.engine.head.has_unsent() {
            return Ok(());
        }
        let deadline = Instant::now() + HANG_UP_PATIENCE;
        while self.turn() || self.software.engine.head.has_unsent() {
            // A worker that answers twice has finished a whole turn.
            (0..self.workers.len() * 2).try_for_each(|call| self.inspector.ask(call / 2, |_| ()))?;
            if Instant::now() > deadline {
                break;
            }
        }
        self.conclude_turn(|_| ());
        Ok(())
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
        self.software.sleep(others.iter().copied(), Duration::from_secs(1), || wanted_macs.is_empty());
    }

    /// Whether a restart now would lose promises for times to come.
    pub fn has_timed_calls(&self) -> bool {
        self.software.engine.timed.has_promises(self.software.engine.now)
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

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use super::*;
    use crate::LinkSettings;

    struct Faulty(io::Stdin);

    impl AsFd for Faulty {
        fn as_fd(&self) -> BorrowedFd<'_> {
            self.0.as_fd()
        }
    }

    impl Port for Faulty {
        fn receive(&mut self, _: &mut dyn FnMut(&[&[u8]])) -> usize {
            panic!("a fault in a worker")
        }
        fn send(&mut self, _: &[u8]) -> bool {
            false
        }
        fn flush(&mut self) -> bool {
            true
        }
        fn dropped(&mut self) -> u64 {
            0
        }
    }

    #[test]
    fn a_dead_worker_is_noticed() {
        let settings = Settings {
            links: vec![LinkSettings::unscheduled("eth1", 0.into())],
            ..Settings::new(Ipv4Addr::new(192, 0, 2, 1))
        };
        let core = core_affinity::get_core_ids().unwrap()[0].id;
        let start = |ports| {
            Switch::start(&settings, &Network::default(), Attachments { ports, program: None }, &[core]).unwrap()
        };
        let (sound, faulty) = (start(vec![]), start(vec![(LinkId(0), vec![Box::new(Faulty(io::stdin()))])]));

        let is_noticed = (0..3000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            faulty.has_lost_a_worker()
        });
        assert!(is_noticed && !sound.has_lost_a_worker());
    }
}
