//! Waiting for Linux or a process, for a bounded time.

use std::thread;
use std::time::{Duration, Instant};

/// Returns false if patience runs out first.
pub(super) fn wait_until(
    patience: Duration,
    mut condition: impl FnMut() -> anyhow::Result<bool>,
) -> anyhow::Result<bool> {
    let deadline = Instant::now() + patience;
    while !condition()? {
        if Instant::now() > deadline {
            return Ok(false);
        }
        thread::sleep(Duration::from_millis(10));
    }
    Ok(true)
}
