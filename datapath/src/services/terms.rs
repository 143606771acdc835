//! What a Path or a Resv asks of admission control: its priorities, its class type, and its terms for a link's scheduler.

use std::time::Duration;

use rsvpx_admission::{Bandwidth, Channel, ClassType, Demand, Priorities, Size};
use rsvpx_wire::{
    Adspec, Class, Enterprise, ErrorCode, ErrorTerms, Message, RealTimeChannel, TokenBucket, Traffic, parse_class_type,
};

use crate::tables::flows::{Booking, Contract};

/// The lengths of a Controlled-Load FLOWSPEC and of a Guaranteed one.
pub(crate) const FLOWSPEC_LENGTH: usize = 36;
pub(crate) const GUARANTEED_FLOWSPEC_LENGTH: usize = 48;

/// An RSpec in a TSpec asks for a delay bound, and in a FLOWSPEC for Guaranteed service.
#[inline(always)]
pub(crate) fn has_rspec(traffic: Traffic) -> bool {
    matches!(traffic, Traffic::Packets(TokenBucket { guaranteed_rate: Some(_), .. }))
}

#[inline(always)]
pub fn asks_for_a_bound(path: &Message<'_>) -> bool {
    // The length alone rules nearly every TSpec out.
    matches!(path.object(Class::SenderTspec), Some(tspec) if tspec.bytes().len() > FLOWSPEC_LENGTH && Traffic::parse(tspec).is_some_and(has_rspec))
}

pub fn priorities_of(path: &Message<'_>) -> Priorities {
    path.attribute().map_or(Priorities::NEUTRAL, |it| Priorities::signaled(it.setup_priority, it.holding_priority))
}

pub fn class_type_of(path: &Message<'_>) -> ClassType {
    path.object(Class::ClassType).and_then(parse_class_type).and_then(|it| it.try_into().ok()).unwrap_or_default()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    pub bucket: TokenBucket,
    /// Only a real-time channel has an interval.
    pub interval: Option<Duration>,
    /// The bound from end to end, and what is left of that bound for this hop and the later ones.
    pub bound: Option<Duration>,
    pub budget: Option<Duration>,
    /// How far the hops so far may have bunched the packets up.
    pub jitter: Duration,
    pub backlog: Size,
    /// Whether `jitter` and `backlog` are only guessed.
    is_guess: bool,
}

impl Terms {
    /// The terms of a Path whose TSpec has an RSpec.
    #[inline]
    pub fn of_path(path: &Message<'_>, own: Enterprise) -> Result<Self, ErrorCode> {
        let Some(Traffic::Packets(bucket)) = path.object(Class::SenderTspec).and_then(Traffic::parse) else {
            return Err(ErrorCode::BAD_TSPEC);
        };
        let channel = path.passed_on().find_map(|object| RealTimeChannel::parse(object, own));
        if !bucket.depth.is_finite() || bucket.depth < 0.0 || channel.is_some_and(|it| it.interval.is_zero()) {
            return Err(ErrorCode::BAD_TSPEC);
        }
        let so_far = adspec(path).and_then(Adspec::error_terms).ok_or(ErrorCode::BAD_ADSPEC)?;
        let bound = channel.map_or(bucket.delay_bound(), |channel| channel.bound);
        let budget = bound.checked_sub(spent(so_far, &bucket)).filter(|_| !so_far.is_broken);
        Ok(Self {
            bucket,
            interval: channel.map(|channel| channel.interval),
            bound: Some(bound),
            budget: Some(budget.ok_or(ErrorCode::DELAY_UNAVAILABLE)?),
            jitter: microseconds(so_far.delay.since_reshaping).min(bound),
            backlog: Size(so_far.backlog_since_reshaping.into()),
            is_guess: false,
        })
    }

    /// The terms of a standard reservation. If the Path does not say what the hops so far add, each is taken to add
    /// `usual`.
    pub fn of_resv(bucket: TokenBucket, path: &Message<'_>, usual: Duration) -> Self {
        let known = adspec(path).and_then(Adspec::error_terms).filter(|terms| !terms.is_broken);
        let (jitter, backlog) = match known {
            Some(so_far) => (microseconds(so_far.delay.since_reshaping), so_far.backlog_since_reshaping),
            None => (usual * adspec(path).and_then(Adspec::hops).unwrap_or(1).min(u8::MAX.into()), 0),
        };
        Self {
            bucket,
            interval: None,
            bound: None,
            budget: None,
            jitter,
            backlog: Size(backlog.into()),
            is_guess: known.is_none(),
        }
    }

    #[inline]
    pub fn rate(&self) -> Bandwidth {
        Bandwidth::from_bytes_per_second(self.bucket.rate)
    }

    #[inline]
    pub fn demand(&self, processing_delay: Duration) -> Demand {
        Demand {
            rate: Bandwidth::from_bytes_per_second(self.bucket.reserved_rate()),
            burst: self.burst_here(processing_delay),
            budget: self.budget,
        }
    }

    #[inline]
    pub fn contract(&self, booking: Booking, promise: Duration) -> Contract {
        Contract {
            booking,
            promise,
            least_size: self.bucket.min_policed_unit,
            // Routers send zero for "any".
            most_size: Some(self.bucket.max_packet_size).filter(|&size| size > 0).unwrap_or(u32::MAX),
            demotes_excess: self.bucket.guaranteed_rate.is_none() || self.is_guess,
        }
    }

    /// RFC 2212: b + Csum + r * Dsum, and this switch's own T0 bunches packets too.
    #[inline]
    fn burst_here(&self, processing_delay: Duration) -> Size {
        let growth = Size::sent_in(self.jitter + processing_delay, self.rate());
        Size((self.bucket.depth as u64).saturating_add(self.backlog.0).saturating_add(growth.0))
    }

    /// A token bucket lets twice its depth through in b/r, so as a channel it takes twice its rate.
    pub fn channel(&self) -> Channel {
        let depth = self.bucket.depth as u64;
        match self.interval {
            Some(interval) => Channel { message: Size(depth.saturating_add(self.backlog.0)), interval },
            None => {
                let depth = Size(depth.saturating_add(self.backlog.0));
                let interval = depth.time_at(self.rate()).unwrap_or(Duration::MAX).min(Channel::MAX_INTERVAL);
                Channel { message: Size(depth.0.saturating_mul(2)), interval }
            }
        }
    }
}

#[inline]
fn adspec<'a>(message: &Message<'a>) -> Option<Adspec<'a>> {
    message.object(Class::Adspec).and_then(Adspec::parse)
}

/// RFC 2212: Dtot + Ctot / R.
#[inline]
pub fn spent(so_far: ErrorTerms, bucket: &TokenBucket) -> Duration {
    let queueing = match so_far.backlog_total {
        0 => Some(Duration::ZERO),
        bytes => Size(bytes.into()).time_at(Bandwidth::from_bytes_per_second(bucket.reserved_rate())),
    };
    microseconds(so_far.delay.total).saturating_add(queueing.unwrap_or(Duration::MAX))
}

#[inline]
fn microseconds(count: u32) -> Duration {
    Duration::from_micros(count.into())
}
