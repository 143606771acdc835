//! The neighbours that can restart gracefully (RFC 3473, section 9), for the threads that would let their state expire.
//!
//! With a short refresh period, state would expire before the Hellos are missed. So the state of such a neighbour
//! expires only if a Hello shows that the neighbour was there and did not refresh it.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::Duration;

use arc_swap::ArcSwap;
use foldhash::HashMap;

use crate::tables::neighbors::NeighborKey;
use crate::time::Time;

/// However short the refresh period, state is not looked at more often than this.
const SHORTEST_REPRIEVE: Duration = Duration::from_millis(100);

/// The previous and next hops that a Hello session speaks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scope {
    /// One address on one segment.
    Neighbor(NeighborKey),
    /// One address, on whichever segment its messages come.
    Address(Ipv4Addr),
}

impl Scope {
    /// The scopes that include a neighbour. The head end is in none, because no Hello speaks for it.
    pub fn around(neighbor: NeighborKey) -> impl Iterator<Item = Self> {
        [Self::Neighbor(neighbor), Self::Address(neighbor.address())]
            .into_iter()
            .filter(move |_| !neighbor.is_head_end())
    }
}

/// What one Hello session shows.
#[derive(Default)]
pub struct Liveness {
    heard_at: AtomicU64,
    keeps_state_until: AtomicU64,
    /// For a session that the workers keep up: their requests since the last Hello, and their verdict.
    unanswered: AtomicU32,
    is_silent: AtomicBool,
    /// The nanoseconds between two RecoveryPath messages for one LSP. Zero unless the neighbour wants any now.
    recovery_path_period: AtomicU64,
    /// The Recovery Time of the neighbour's last Hello, in nanoseconds.
    recovery_time: AtomicU64,
}

impl Liveness {
    pub fn note_heard(&self, now: Time) {
        self.heard_at.fetch_max(now.0, Relaxed);
        self.unanswered.store(0, Relaxed);
    }

    pub fn heard_at(&self) -> Time {
        Time(self.heard_at.load(Relaxed))
    }

    pub(crate) fn note_request(&self) {
        self.unanswered.fetch_add(1, Relaxed);
    }

    pub(crate) fn unanswered(&self) -> u32 {
        self.unanswered.load(Relaxed)
    }

    pub fn set_silent(&self, is_silent: bool) {
        self.is_silent.store(is_silent, Relaxed);
    }

    pub fn is_silent(&self) -> bool {
        self.is_silent.load(Relaxed)
    }

    pub fn note_recovery_time(&self, time: Duration) {
        self.recovery_time.store(time.as_nanos() as u64, Relaxed);
    }

    pub fn send_recovery_paths(&self, period: Option<Duration>) {
        self.recovery_path_period.store(period.map_or(0, |it| it.max(SHORTEST_REPRIEVE).as_nanos() as u64), Relaxed);
    }

    /// Until then no state expires, although Hellos come.
    pub fn keep_state_until(&self, until: Time) {
        self.keeps_state_until.fetch_max(until.0, Relaxed);
    }
}

#[derive(Default)]
pub struct GracefulNeighbors(ArcSwap<HashMap<Scope, Arc<Liveness>>>);

impl GracefulNeighbors {
    pub fn replace(&self, all: HashMap<Scope, Arc<Liveness>>) {
        self.0.store(Arc::new(all));
    }

    /// How often a restarted neighbour is to be reminded of each Path that it has yet to repeat (RFC 5063, 4.5.1).
    pub(crate) fn recovery_path_period(&self, neighbor: NeighborKey) -> Option<Duration> {
        self.time_of(neighbor, |liveness| &liveness.recovery_path_period)
    }

    /// The Recovery Time that a neighbour advertises, unless that is zero.
    pub(crate) fn recovery_time(&self, neighbor: NeighborKey) -> Option<Duration> {
        self.time_of(neighbor, |liveness| &liveness.recovery_time)
    }

    fn time_of(&self, neighbor: NeighborKey, field: fn(&Liveness) -> &AtomicU64) -> Option<Duration> {
        let all = self.0.load();
        let mut times = Scope::around(neighbor).filter_map(|scope| Some(field(all.get(&scope)?).load(Relaxed)));
        times.find(|&time| time > 0).map(Duration::from_nanos)
    }

    /// The new end for state that has outlived its neighbour's refreshes. `None` if the state expires now.
    ///
    /// The last refresh of a neighbour that fails is at most 1.5 periods old, so the second half of the state's lifetime
    /// has no Hello. Each reprieve lasts another half, and so no Hello is overlooked.
    pub(crate) fn reprieve(&self, neighbor: NeighborKey, refresh_milliseconds: u32, now: Time) -> Option<Time> {
        let all = self.0.load();
        let liveness = Scope::around(neighbor).find_map(|scope| all.get(&scope))?;
        let half = (Time::default().after_lifetime(refresh_milliseconds).elapsed() / 2).max(SHORTEST_REPRIEVE);
        let is_silent = liveness.heard_at() + half < now;
        (is_silent || now < Time(liveness.keeps_state_until.load(Relaxed))).then(|| now + half)
    }
}
