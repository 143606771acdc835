//! The token bucket that polices a flow.

use rsvpx_admission::{Bandwidth, Size};

use crate::time::Time;

/// Counts in billionths of a bit, which a rate in bits a second fills by the nanosecond.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bucket {
    /// How far it was from full at `time`.
    missing: u128,
    time: Time,
}

const BYTE: u128 = 8_000_000_000;

impl Bucket {
    #[inline]
    pub(super) fn take(&mut self, now: Time, size: u32, rate: Bandwidth, depth: Size) -> bool {
        let earned = u128::from(now.0 - self.time.0) * u128::from(rate.bits_per_second());
        let missing = self.missing.saturating_sub(earned) + u128::from(size) * BYTE;
        let conforms = missing <= u128::from(depth.0) * BYTE;
        if conforms {
            *self = Self { missing, time: now };
        }
        conforms
    }

    pub(super) fn full_at(&self, rate: Bandwidth) -> Time {
        let rate = u128::from(rate.bits_per_second());
        let wait = (rate > 0).then(|| self.missing.div_ceil(rate)).and_then(|wait| u64::try_from(wait).ok());
        wait.map_or(Time::NEVER, |wait| Time(self.time.0.saturating_add(wait)))
    }
}
