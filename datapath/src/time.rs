use std::ops::Add;
use std::time::Duration;

/// Nanoseconds since the switch started, on a real or a virtual clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub u64);

impl Time {
    pub const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub fn after_start(elapsed: Duration) -> Self {
        Self(0) + elapsed
    }

    pub fn elapsed(self) -> Duration {
        Duration::from_nanos(self.0)
    }

    /// RFC 2205, 3.7: state lives for (K + 0.5) * 1.5 * R, with K = 3 and the neighbour's R.
    #[inline]
    pub fn after_lifetime(self, refresh_milliseconds: u32) -> Self {
        Self(self.0 + u64::from(refresh_milliseconds) * 5_250_000)
    }

    /// `None` for [`Self::NEVER`].
    pub fn since(self, earlier: Self) -> Option<Duration> {
        (self != Self::NEVER).then(|| Duration::from_nanos(self.0.saturating_sub(earlier.0)))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    #[inline]
    fn add(self, delay: Duration) -> Self {
        Self(self.0.saturating_add(delay.as_nanos() as u64))
    }
}

/// Rounded up, as a promise must be.
#[inline]
pub fn whole_microseconds(time: Duration) -> u32 {
    let microseconds =
        time.as_secs().saturating_mul(1_000_000).saturating_add(time.subsec_nanos().div_ceil(1000).into());
    microseconds.try_into().unwrap_or(u32::MAX)
}
