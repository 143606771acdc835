//! How a switch knows at its start that an earlier run had timed calls: a file beside the control socket says so.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Context;

/// So that short calls do not make and remove the file all the time.
const REST: Duration = Duration::from_secs(1);

pub(super) struct Marker {
    path: PathBuf,
    needed_at: Option<Instant>,
}

impl Marker {
    pub(super) fn beside(socket: &Path) -> Self {
        let path = socket.with_added_extension("timed");
        Self { needed_at: path.exists().then(Instant::now), path }
    }

    pub(super) fn is_set(&self) -> bool {
        self.needed_at.is_some()
    }

    pub(super) fn follow(&mut self, has_timed_calls: bool, now: Instant) -> anyhow::Result<()> {
        let outcome = if has_timed_calls {
            let written = if self.is_set() { Ok(()) } else { fs::write(&self.path, "") };
            written.map(|()| self.needed_at = Some(now))
        } else {
            self.needed_at.take_if(|&mut then| now > then + REST).map_or(Ok(()), |_| fs::remove_file(&self.path))
        };
        outcome.with_context(|| format!("cannot note in {:?} whether there are timed calls", self.path))
    }

    /// For a switch that stops.
    pub(super) fn conclude(&mut self, has_timed_calls: bool) -> anyhow::Result<()> {
        self.follow(has_timed_calls, Instant::now() + REST * 2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_failed_is_tried_again() {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("later/rsvpx.sock");
        let mut marker = Marker::beside(&socket);
        marker.follow(true, Instant::now()).unwrap_err();
        fs::create_dir(folder.path().join("later")).unwrap();
        marker.follow(true, Instant::now()).unwrap();
        assert!(Marker::beside(&socket).is_set());
    }
}
