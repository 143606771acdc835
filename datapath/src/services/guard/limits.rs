//! What each neighbour may send and hold, counted over all threads.

use std::net::Ipv4Addr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use rsvpx_wire::MessageType;

use crate::settings::Settings;
use crate::time::Time;

/// An account is never closed. A neighbour that finds none free shares one, so made-up addresses gain nothing more.
const ACCOUNT_BITS: u32 = 12;
const PROBES: usize = 16;
const SECOND: u64 = 1_000_000_000;

#[derive(Default)]
#[repr(align(64))]
struct Account {
    address: AtomicU32,
    connections: AtomicU32,
    /// The time at which the neighbour's messages so far would all have come, at the allowed rate.
    paid_until: AtomicU64,
    /// That time for the neighbour's signed Responses, which anybody can replay.
    responses_paid_until: AtomicU64,
}

pub struct Limits {
    /// The accounts are made when a limit is first set.
    accounts: OnceLock<Box<[Account]>>,
    multiplier: u32,
    /// Zero without a limit.
    nanoseconds_per_message: AtomicU64,
    max_connections: Option<u32>,
}

impl Limits {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            accounts: OnceLock::new(),
            multiplier: 0x9e37_79b9 ^ (settings.seed as u32 & 0x00ff_fffe),
            nanoseconds_per_message: AtomicU64::new(0),
            max_connections: settings.security.max_connections,
        }
    }

    pub(super) fn set_rate(&self, max_rate: Option<u32>) {
        if max_rate.or(self.max_connections).is_some() {
            self.accounts();
        }
        self.nanoseconds_per_message.store(max_rate.map_or(0, |rate| SECOND / u64::from(rate.max(1))), Relaxed);
    }

    fn accounts(&self) -> &[Account] {
        self.accounts.get_or_init(|| (0..(1 << ACCOUNT_BITS) + PROBES).map(|_| Account::default()).collect())
    }

    fn account(&self, neighbor: Ipv4Addr) -> &Account {
        let address = neighbor.to_bits();
        let near =
            &self.accounts()[(address.wrapping_mul(self.multiplier) >> (32 - ACCOUNT_BITS)) as usize..][..PROBES];
        let is_own = |account: &&Account| match account.address.load(Relaxed) {
            0 => account
                .address
                .compare_exchange(0, address, Relaxed, Relaxed)
                .map_or_else(|won| won == address, |_| true),
            other => other == address,
        };
        near.iter().find(is_own).unwrap_or(&near[0])
    }

    /// Limits the rate of a neighbour's messages. At 1,000 a second, a burst may have 1,000 messages, but a Path passes
    /// only among the first 500, and a Hello among the first 2,000. So new calls are dropped first, and Hellos last.
    pub fn admit_message(&self, neighbor: Ipv4Addr, kind: MessageType, Time(now): Time) -> bool {
        let cost @ 1.. = self.nanoseconds_per_message.load(Relaxed) else { return true };
        let credit = match kind {
            MessageType::Bundle => return true,
            MessageType::Path => SECOND / 2,
            MessageType::Hello => SECOND * 2,
            _ => SECOND,
        };
        let account = self.account(neighbor);
        let paid_until =
            if kind == MessageType::Response { &account.responses_paid_until } else { &account.paid_until };
        let pay = |until: u64| (until < now + credit).then(|| until.max(now) + cost);
        paid_until.fetch_update(Relaxed, Relaxed, pay).is_ok()
    }

    #[inline]
    pub fn counts_connections(&self) -> bool {
        self.max_connections.is_some()
    }

    pub fn admit_connection(&self, neighbor: Ipv4Addr) -> bool {
        let add = |count: u32| (Some(count) < self.max_connections).then_some(count + 1);
        self.account(neighbor).connections.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    pub fn release_connection(&self, neighbor: Ipv4Addr) {
        self.account(neighbor).connections.fetch_sub(1, Relaxed);
    }
}
