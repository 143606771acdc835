//! The loop of one pinned worker.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rsvpx_datapath::time::Time;
use rsvpx_datapath::{Pipeline, Worker};

use super::runner::Runner;

/// Waking from sleep costs tens of microseconds, so a worker polls for this long after a frame.
const POLL_AFTER_WORK: Duration = Duration::from_micros(200);
/// Nothing wakes a worker when a full ring, its own or another's, has room again.
const RETRY: Duration = Duration::from_millis(1);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot set up the switch's tables and threads: {0}")]
    Resources(#[from] io::Error),
    #[error(
        "cannot pin a worker to core {0}; choose among the cores that this process may use, which `lscpu` and `taskset -cp $$` show"
    )]
    Pinning(usize),
    #[error(
        "cannot give a worker real-time priority, which needs CAP_SYS_NICE or a high enough `ulimit -r`, \
         and a cgroup that has real-time runtime: {0}"
    )]
    RealTime(io::Error),
}

/// Pins the calling thread, and gives it its priority.
pub(super) fn settle(core: usize, realtime_priority: Option<u8>) -> Result<(), StartError> {
    if core >= libc::CPU_SETSIZE as usize || !core_affinity::set_for_current(core_affinity::CoreId { id: core }) {
        return Err(StartError::Pinning(core));
    }
    let Some(priority) = realtime_priority else { return Ok(()) };
    let parameters = libc::sched_param { sched_priority: priority.into() };
    // SAFETY: the call only reads the parameters.
    match unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &raw const parameters) } {
        0 => Ok(()),
        _ => Err(StartError::RealTime(io::Error::last_os_error())),
    }
}

pub(super) fn run(mut runner: Runner<Worker>, busy_poll: bool, stop: &AtomicBool) {
    let mut poll_until = Time::default();
    while !stop.load(Relaxed) {
        runner.begin();
        let Runner { pipeline: worker, ports, .. } = &mut runner;
        let had_handoffs = worker.core().has_unread_handoffs();
        let congested = worker.core().is_congested();
        let received = if congested { 0 } else { ports.receive(worker) };
        let worked = worker.finish();
        let flushed = ports.send(worker);
        if received > 0 || had_handoffs {
            poll_until = worker.core().now() + POLL_AFTER_WORK;
        } else if busy_poll || worker.core().now() < poll_until {
            // On a core of its own this returns at once. On a shared one it lets the peer answer.
            std::thread::yield_now();
        } else if !worked {
            let ports = runner.ports.descriptors().filter(|_| !congested);
            runner.sleep(ports, if flushed && !congested { LONGEST_SLEEP } else { RETRY }, || true);
            runner.ports.look_at_all();
        }
    }
}
