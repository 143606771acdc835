//! Starting and stopping a switch's threads, and the calls with which the control thread drives its controller.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::BorrowedFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rsvpx_control::Controller;
use rsvpx_datapath::services::doorbell::Bell;
use rsvpx_datapath::services::shared::Mappings;
use rsvpx_datapath::{Foundation, LabelRecord, LinkId, Network, Pipeline, Segment, Settings, Worker};
use rsvpx_ebpf::Program;
use rsvpx_ports::Port;

use super::inspector::Inspector;
use super::ports;
use super::runner::Runner;
use super::worker::{self, StartError};

/// Where a switch meets the kernel.
#[derive(Default)]
pub struct Attachments {
    /// Each link's queues, and the port to Linux as [`LinkId::HOST`].
    pub ports: Vec<(LinkId, Vec<Box<dyn Port>>)>,
    /// The program must have been loaded with [`Settings::labels`].
    pub program: Option<Arc<Program>>,
    pub label_record: Option<LabelRecord>,
}

/// Where and how the workers run.
#[derive(Clone, Copy, Default)]
pub struct Workers<'a> {
    /// One core for each worker.
    pub cores: &'a [usize],
    /// The workers never sleep.
    pub busy_poll: bool,
    /// The workers' priority under SCHED_FIFO, from 1 to 99.
    pub realtime_priority: Option<u8>,
}

/// Dropping a switch stops the workers and closes the ports.
pub struct Switch {
    pub(super) control_thread: Runner<Controller>,
    pub(super) inspector: Inspector,
    workers: Vec<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
}

impl Switch {
    /// Returns once every worker serves its ports.
    pub fn start(
        settings: &Settings,
        network: &Network,
        Attachments { ports, program, label_record }: Attachments,
        Workers { cores, busy_poll, realtime_priority }: Workers<'_>,
    ) -> Result<Self, StartError> {
        let settings = Settings { workers: cores.len(), ..settings.clone() };
        let started = Instant::now();
        let mappings = Mappings {
            fabric: program.as_deref().map(Program::fabric).transpose()?,
            label_gates: program.as_deref().map(Program::label_gates).transpose()?,
            protection: program.as_deref().map(Program::protection).transpose()?,
            label_record,
        };
        let foundation = Foundation::with_mappings(&settings, network, mappings)?;
        let workers = Worker::all(&foundation)?.into_iter().map(|worker| Runner::new(worker, started));
        let mut runners = workers.collect::<io::Result<Vec<_>>>()?;
        let mut control_thread = Runner::new(Controller::new(&foundation)?, started)?;
        let inspector = Inspector::new(&runners, &control_thread, program);
        // Queues are dealt out in turn across the links, so that links with one queue each spread too.
        let mut dealt = 0;
        for (link, ports) in ports {
            let first = foundation.shared().scheduled(link).map_or(dealt, |scheduled| scheduled.worker);
            dealt += ports.iter().filter(|port| !port.is_seldom_used()).count();
            let (shares, control_share) = ports::deal(ports, first, cores.len());
            for (runner, share) in runners.iter_mut().zip(shares) {
                runner.take_share(link, share);
            }
            control_thread.take_share(link, control_share);
        }

        let mut switch = Self { control_thread, inspector, workers: Vec::new(), stop: Arc::default() };
        let share_of_connections = settings.max_connections / settings.workers;
        for (number, (runner, &core)) in runners.into_iter().zip(cores).enumerate() {
            let (report, settled) = mpsc::channel();
            let stop = switch.stop.clone();
            switch.workers.push(thread::Builder::new().name(format!("worker-{number}")).spawn(move || {
                match worker::settle(core, realtime_priority) {
                    Err(error) => _ = report.send(Err(error)),
                    Ok(()) => {
                        runner.pipeline.core().machine().state().populate(share_of_connections);
                        _ = report.send(Ok(()));
                        worker::run(runner, busy_poll, &stop);
                    }
                }
            })?);
            settled.recv().unwrap_or(Err(StartError::Pinning(core)))?;
        }
        Ok(switch)
    }

    pub fn inspector(&self) -> Inspector {
        self.inspector.clone()
    }

    /// Gives the controller one turn. Returns whether it had work.
    pub fn turn(&mut self) -> bool {
        let worked = self.control_thread.begin() | self.control_thread.pipeline.finish();
        self.control_thread.pipeline.drain(|_, _| false);
        worked
    }

    /// A neighbour whose MAC Linux should find, or confirm.
    pub fn next_wanted_mac(&self) -> Option<(Segment, Ipv4Addr)> {
        self.inspector.shared.wanted_macs.pop()
    }

    /// Sleeps until a turn is due or one of `others` is readable, and for a second at most.
    pub fn wait(&self, others: &[BorrowedFd<'_>]) {
        let wanted_macs = &self.inspector.shared.wanted_macs;
        self.control_thread.sleep(others.iter().copied(), Duration::from_secs(1), || wanted_macs.is_empty());
    }

    /// Whether a restart now would lose promises for times to come.
    pub fn has_timed_calls(&self) -> bool {
        self.control_thread.pipeline.has_timed_calls()
    }

    /// A worker ends early only by a fault, and the switch cannot go on without it.
    pub fn has_lost_a_worker(&self) -> bool {
        self.workers.iter().any(JoinHandle::is_finished)
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.inspector.workers.iter().for_each(|inbox| inbox.ring());
        // A worker that panicked has said so already.
        self.workers.drain(..).for_each(|worker| _ = worker.join());
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use super::*;
    use rsvpx_datapath::LinkSettings;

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
            let workers = Workers { cores: &[core], ..Workers::default() };
            Switch::start(&settings, &Network::default(), Attachments { ports, ..Attachments::default() }, workers)
                .unwrap()
        };
        let (sound, faulty) = (start(vec![]), start(vec![(LinkId(0), vec![Box::new(Faulty(io::stdin()))])]));

        let is_noticed = (0..3000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            faulty.has_lost_a_worker()
        });
        assert!(is_noticed && !sound.has_lost_a_worker());
    }
}
