//! Timed reservations on one link, after Varvarigos and Sharma's Efficient Reservation Virtual Circuit protocol.
//!
//! The calendar keeps its greatest load drawn from the link's [`Capacity`], as calls of unknown duration draw theirs.
//! So neither kind can take what the other was promised.

use std::ops::Range;
use std::time::Duration;

use crate::profile::Profile;
use crate::{Bandwidth, Capacity, Size};

/// A search gives up after so many gaps that are too short.
const MAX_GAPS: usize = 1024;

/// How much a timed call has to send.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extent {
    Size(Size),
    Duration(Duration),
}

impl Extent {
    /// In whole microseconds, rounded up.
    pub fn at(self, rate: Bandwidth) -> Option<Duration> {
        let exact = match self {
            Self::Size(size) => size.time_at(rate)?,
            Self::Duration(duration) => duration,
        };
        exact.as_nanos().div_ceil(1000).try_into().ok().map(Duration::from_micros)
    }
}

/// Its times count from any fixed moment, such as the start of the switch.
#[derive(Clone, Copy, Debug)]
pub struct TimedDemand {
    pub start: Duration,
    pub latest_start: Duration,
    pub rate: Bandwidth,
    pub least_rate: Bandwidth,
    pub extent: Extent,
    /// Any other link must allow for a later start and a lower rate.
    pub is_last_link: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Window {
    pub start: Duration,
    pub end: Duration,
    pub rate: Bandwidth,
}

impl Window {
    pub fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end && other.rate <= self.rate
    }
}

/// Each window must be cancelled once it is over.
#[derive(Debug, Default)]
pub struct Calendar {
    profile: Profile,
    drawn: Bandwidth,
}

impl Calendar {
    /// At the highest rate that fits: a window at the start, or else the first one for the whole or for the least rate.
    pub fn offer(&self, link: &Capacity, demand: &TimedDemand) -> Option<Window> {
        let room = level(self.drawn) + level(link.total()) - level(link.reserved());
        let longest = demand.extent.at(demand.least_rate)?;
        let end = |start: Duration, rate: Bandwidth| match demand.is_last_link {
            true => start + demand.extent.at(rate).unwrap_or(longest),
            false => demand.latest_start + longest,
        };
        let first_fit = |rate: Bandwidth| {
            let (mut start, limit) = (demand.start, Some(room - level(rate)).filter(|&limit| limit >= 0)?);
            for _ in 0..MAX_GAPS {
                let Some(later) = self.profile.end_of_excess(span(start, end(start, rate)), limit) else {
                    return Some(Window { start, end: end(start, rate), rate });
                };
                start = Some(Duration::from_nanos(later)).filter(|&later| later <= demand.latest_start)?;
            }
            None
        };
        let whole = first_fit(demand.rate);
        if demand.least_rate == demand.rate || whole.is_some_and(|it| it.start == demand.start) {
            return whole;
        }
        // Each step down makes the window longer, which may show a further limit.
        let widest_at = |start: Duration| {
            let narrower = |&wide: &Bandwidth| {
                Some(rate(room - self.profile.most(span(start, end(start, wide))))).filter(|&narrow| narrow < wide)
            };
            let mut rates = std::iter::successors(Some(demand.rate), |wide| {
                (*wide >= demand.least_rate).then(|| narrower(wide)).flatten()
            });
            let rate = rates
                .by_ref()
                .take(MAX_GAPS)
                .last()
                .filter(|&rate| rate >= demand.least_rate && rates.next().is_none())?;
            Some(Window { start, end: end(start, rate), rate })
        };
        let sooner = || first_fit(demand.least_rate).filter(|it| whole.is_none_or(|whole| it.start < whole.start));
        widest_at(demand.start).or_else(|| sooner().map(|least| widest_at(least.start).unwrap_or(least))).or(whole)
    }

    /// Returns false, and changes nothing, if the window does not fit.
    pub fn book(&mut self, link: &Capacity, window: Window) -> bool {
        self.change(window, 1);
        let peak = rate(self.profile.peak());
        let fits = link.take(peak.saturating_sub(self.drawn));
        if fits {
            self.drawn = peak
        } else {
            self.change(window, -1)
        }
        fits
    }

    /// Replaces a booked window with one that it covers, or with none. Returns what is to be given back to the link.
    #[must_use]
    pub fn trim(&mut self, booked: Window, kept: Option<Window>) -> Bandwidth {
        self.change(booked, -1);
        kept.into_iter().for_each(|kept| self.change(kept, 1));
        let peak = rate(self.profile.peak());
        std::mem::replace(&mut self.drawn, peak).saturating_sub(peak)
    }

    fn change(&mut self, Window { start, end, rate }: Window, sign: i64) {
        if start < end && rate > Bandwidth::ZERO {
            self.profile.add(span(start, end), sign * level(rate));
        }
    }

    /// The most that is booked at any time.
    pub fn peak(&self) -> Bandwidth {
        self.drawn
    }

    /// What is booked at `from`, and after each later change.
    pub fn steps(&self, from: Duration) -> impl Iterator<Item = (Duration, Bandwidth)> {
        let times = std::iter::successors(Some(from.as_nanos() as u64), |&time| self.profile.next_jump(time + 1));
        times.map(|time| (Duration::from_nanos(time), rate(self.profile.most(time..time + 1))))
    }
}

fn span(start: Duration, end: Duration) -> Range<u64> {
    start.as_nanos() as u64..end.as_nanos() as u64
}

fn level(rate: Bandwidth) -> i64 {
    rate.bits_per_second() as i64
}

fn rate(level: i64) -> Bandwidth {
    (level as u64).into()
}
