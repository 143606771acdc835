//! The loop of one pinned worker.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::station::Station;
use crate::time::Time;

/// Waking from sleep costs tens of microseconds, so a worker polls for this long after a frame.
const POLL_AFTER_WORK: Duration = Duration::from_micros(200);
/// Nothing wakes a worker when a full ring, its own or another's, has room again.
const RETRY: Duration = Duration::from_millis(1);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

pub(super) fn run(mut station: Station, stop: &AtomicBool) {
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
        } else if engine.now < poll_until {
            // On a core of its own this returns at once. On a shared one it lets the peer answer.
            std::thread::yield_now();
        } else if !worked {
            let ports = station.ports.descriptors().filter(|_| !congested);
            station.sleep(ports, if flushed && !congested { LONGEST_SLEEP } else { RETRY }, || true);
            station.ports.look_at_all();
        }
    }
}
