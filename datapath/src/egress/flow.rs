//! A flow with a reservation: how its packets are known, what it may send, and its token bucket.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, Channel, Place, Size};
use rsvpx_wire::Label;

use crate::time::Time;

/// The incoming label of an LSP, or the addresses, protocol and ports of a plain flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FlowKey {
    addresses: u64,
    rest: u64,
}

impl FlowKey {
    const PLAIN: u64 = 1 << 40;

    #[inline]
    pub(crate) fn lsp(incoming: Label) -> Self {
        Self { addresses: 0, rest: incoming.0.into() }
    }

    #[inline]
    pub(crate) fn plain(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, ports: [u16; 2]) -> Self {
        Self {
            addresses: u64::from(source.to_bits()) << 32 | u64::from(destination.to_bits()),
            rest: Self::PLAIN | u64::from(protocol) << 32 | u64::from(ports[0]) << 16 | u64::from(ports[1]),
        }
    }

    /// The keys of the reservations that would also cover this packet. RFC 2205, 3.2: a source port of zero, or
    /// both ports, stand for any.
    #[inline]
    pub(super) fn wider(self) -> impl Iterator<Item = Self> {
        let masks = [0xffff_0000, 0xffff_ffff].into_iter().filter(move |_| self.rest & Self::PLAIN != 0);
        masks.map(move |ports| Self { rest: self.rest & !ports, ..self })
    }
}

/// A position in one link's table of flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FlowSlot(pub(crate) u32);

impl FlowSlot {
    #[inline]
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a flow has on its link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Booking {
    /// `depth` is the burst as it may arrive here.
    Queue { place: Place, rate: Bandwidth, depth: Size },
    /// A packet may be up to `jitter` ahead of its channel's pace.
    Channel { channel: Channel, jitter: Duration },
    /// What conforms waits with best effort.
    Policed { rate: Bandwidth, depth: Size },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Contract {
    pub(crate) booking: Booking,
    /// With T0.
    pub(crate) promise: Duration,
    /// m and M of RFC 2212: a shorter packet counts as the first, and a longer one than the second is in excess.
    pub(crate) least_size: u32,
    pub(crate) most_size: u32,
    /// RFC 2211, section 7: what exceeds a Controlled-Load contract goes on as best effort.
    pub(crate) demotes_excess: bool,
}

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
