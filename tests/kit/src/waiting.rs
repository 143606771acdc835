//! Waiting for a condition.

use std::thread;
use std::time::{Duration, Instant};

/// How long a test waits for anything. Tests share their cores, and none of them is about speed.
pub const PATIENCE: Duration = Duration::from_secs(60);

const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// Whether the condition comes true within [`PATIENCE`]. The longer the wait lasts, the less often it is checked.
#[must_use]
pub fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let started = Instant::now();
    while !condition() {
        let waited = started.elapsed();
        if waited > PATIENCE {
            return false;
        }
        thread::sleep((waited / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
    }
    true
}

#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(eventually(condition), "gave up waiting until {what}");
}
