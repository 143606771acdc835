//! The loop of one pinned worker.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::StartError;
use super::station::Station;
use crate::time::Time;

/// Waking from sleep costs tens of microseconds, so a worker polls for this long after a frame.
const POLL_AFTER_WORK: Duration = Duration::from_micros(200);
/// Nothing wakes a worker when a full ring, its own or another's, has room again.
const RETRY: Duration = Duration::from_millis(1);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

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

pub(super) fn run(mut station: Station, busy_poll: bool, stop: &AtomicBool) {
    let mut poll_until = Time::default();
    while !stop.load(Relaxed) {
        station.begin();
        let Station { engine, ports, .. } = &mut station;
        let had_mail = !engine.shared.post.inboxes[engine.number].is_empty();
        let congested = engine.is_congested();
        let received = if congested { 0 } else { ports.receive(engine) };
        let worked = engine.finish();
        let flushed = ports.send(engine);
        if received > 0 || had_mail {
            poll_until = engine.now + POLL_AFTER_WORK;
        } else if busy_poll || engine.now < poll_until {
            // On a core of its own this returns at once. On a shared one it lets the peer answer.
            std::thread::yield_now();
        } else if !worked {
            let ports = station.ports.descriptors().filter(|_| !congested);
            station.sleep(ports, if flushed && !congested { LONGEST_SLEEP } else { RETRY }, || true);
            station.ports.look_at_all();
        }
    }
}
