//! The log's lines about FRR. A trouble is logged when it begins and when it ends, however often it is met.

use std::collections::HashMap;
use std::time::{Duration, Instant};

/// While an IGP converges its database lacks much, and that is no news.
const CONVERGENCE: Duration = Duration::from_secs(60);

/// The trouble of one of the two jobs.
pub(super) struct Trouble {
    /// The words before the cause, and the line for the end of the trouble.
    lines: (&'static str, &'static str),
    logged: Option<String>,
}

impl Trouble {
    pub(super) fn of_advertising() -> Self {
        Self { lines: ("cannot advertise every link", "the links are advertised again"), logged: None }
    }

    pub(super) fn of_reading() -> Self {
        Self { lines: ("cannot read the IGP's database", "the IGP's database is read again"), logged: None }
    }

    /// Returns whether the problem differs from that of the last call.
    pub(super) fn follow(&mut self, problem: Option<&String>) -> bool {
        if problem == self.logged.as_ref() {
            return false;
        }
        match problem {
            Some(cause) => log::warn!(target: self.lines.0, "{}: {cause}", self.lines.0),
            None => log::info!(target: self.lines.1, "{}", self.lines.1),
        }
        self.logged = problem.cloned();
        true
    }
}

/// Logs each of the database's warnings once, if it lasts.
#[derive(Default)]
pub(super) struct LastingWarnings {
    /// When each present warning is to be logged. `None` once it has been.
    due: HashMap<String, Option<Instant>>,
}

impl LastingWarnings {
    pub(super) fn follow(&mut self, warnings: &[String], now: Instant) {
        self.due.retain(|warning, _| warnings.contains(warning));
        for warning in warnings {
            let due = self.due.entry(warning.clone()).or_insert(Some(now + CONVERGENCE));
            if due.take_if(|due| *due <= now).is_some() {
                log::warn!("{warning}");
            }
        }
    }
}

pub(super) fn warn_of_lost_withdrawal(cause: &str) {
    log::warn!("the IGP may go on advertising free bandwidth on the switch's links: {cause}");
}
