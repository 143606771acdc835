//! The private objects of a timed reservation. All times are relative, so clocks need not agree.

use std::time::Duration;

use super::private::{Fields, Kind};
use crate::{Enterprise, Message, Object, Writer};

/// In a Path. Rates are in bits a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    /// The window is final, and this Path only tells it again.
    pub is_committed: bool,
    /// From the message's arrival.
    pub start: Duration,
    /// How much later it may still be, and how much later it is than was asked for.
    pub wait: Duration,
    pub offset: Duration,
    pub rate: u64,
    pub least_rate: u64,
    /// One of these two is zero.
    pub bytes: u64,
    pub duration: Duration,
}

impl Timing {
    /// The limit on every time in the object. Parsing checks all times but `start`, which the caller must check.
    pub const LONGEST: Duration = Duration::from_hours(366 * 24);

    pub fn is(object: Object<'_>, own: Enterprise) -> bool {
        Kind::TIMING.open(object, own).is_some()
    }

    pub fn of(path: &Message<'_>, own: Enterprise) -> Option<Self> {
        let fields = &mut Kind::TIMING.find(path, own)?;
        Some(Self {
            is_committed: fields.word()? & 1 != 0,
            start: Duration::from_micros(fields.long()?),
            wait: time(fields)?,
            offset: time(fields)?,
            rate: fields.long()?,
            least_rate: fields.long()?,
            bytes: fields.long()?,
            duration: time(fields)?,
        })
    }

    /// The start is rounded down, and what decides the end is rounded up.
    pub fn emit(self, own: Enterprise, out: &mut Writer<'_>) {
        let [start, wait] = [self.start, self.wait].map(|time| time.as_micros() as u64);
        let longs =
            [start, wait, rounded_up(self.offset), self.rate, self.least_rate, self.bytes, rounded_up(self.duration)];
        Kind::TIMING.emit(own, out, |out| {
            out.words([self.is_committed.into()]);
            out.bytes(longs.map(u64::to_be_bytes).as_flattened());
        });
    }
}

/// In a Resv: the outcome of a [`Timing`], to which each hop trims what it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    pub offset: Duration,
    pub rate: u64,
    pub duration: Duration,
}

impl Grant {
    pub const LENGTH: usize = 32;

    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<Self> {
        let fields = &mut Kind::GRANT.open(object, own)?;
        Some(Self { offset: time(fields)?, rate: fields.long()?, duration: time(fields)? })
    }

    pub fn emit(self, own: Enterprise, out: &mut Writer<'_>) {
        let longs = [rounded_up(self.offset), self.rate, rounded_up(self.duration)];
        Kind::GRANT.emit(own, out, |out| out.bytes(longs.map(u64::to_be_bytes).as_flattened()));
    }
}

fn time(fields: &mut Fields<'_>) -> Option<Duration> {
    fields.long().map(Duration::from_micros).filter(|&time| time <= Timing::LONGEST)
}

fn rounded_up(time: Duration) -> u64 {
    time.as_nanos().div_ceil(1000) as u64
}
