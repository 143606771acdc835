//! How often one tunnel may replace a lost LSP without a back-off.

use std::time::Duration;

use rsvpx_datapath::time::Time;

const MAX_RETRIES: u8 = 4;
/// The budget is whole again this long after it was last drawn on.
const CALM: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct RetryBudget {
    spent: u8,
    whole_at: Time,
}

impl RetryBudget {
    pub(super) fn allows(&self, now: Time) -> bool {
        self.spent < MAX_RETRIES || self.whole_at <= now
    }

    pub(super) fn spend(&mut self, now: Time) {
        self.spent = if self.whole_at <= now { 1 } else { self.spent + 1 };
        self.whole_at = now + CALM;
    }
}
