//! Why the program hands a frame to a worker, and how many such frames it allows, as in exceptions.h.

use std::time::Duration;

/// Each reason has a budget of its own, so that a flood of one kind starves no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    TtlExpired,
    /// Too long for the next link, and not [`Self::Unfragmentable`].
    TooLong,
    /// Too long, and IPv6 or with Don't Fragment. Path MTU discovery waits for its ICMP error.
    Unfragmentable,
    RouterAlert,
    EchoRequest,
    SelfPing,
    LabelledRsvp,
}

/// What each CPU allows in the XDP program, and each worker again.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub per_second: u32,
    pub burst: u32,
}

impl Reason {
    pub const ALL: [Self; 7] = [
        Self::TtlExpired,
        Self::TooLong,
        Self::Unfragmentable,
        Self::RouterAlert,
        Self::EchoRequest,
        Self::SelfPing,
        Self::LabelledRsvp,
    ];

    /// No burst but that of RSVP fills half of a receive ring of 512 frames. Several bursts together can fill one.
    pub const fn budget(self) -> Budget {
        match self {
            Self::TtlExpired | Self::Unfragmentable | Self::RouterAlert | Self::EchoRequest => {
                Budget { per_second: 1000, burst: 100 }
            }
            Self::TooLong | Self::SelfPing => Budget { per_second: 10_000, burst: 250 },
            // A point of local repair sends the backup Paths of all its LSPs at once.
            Self::LabelledRsvp => Budget { per_second: 200_000, burst: 200_000 },
        }
    }
}

impl Budget {
    /// The time in which one frame is earned.
    pub fn cost(self) -> Duration {
        Duration::from_secs(1) / self.per_second
    }

    /// The time in which a whole burst is earned.
    pub fn credit(self) -> Duration {
        self.cost() * self.burst
    }

    pub(crate) fn to_words(self) -> [u64; 2] {
        [self.cost(), self.credit()].map(|time| time.as_nanos() as u64)
    }
}
