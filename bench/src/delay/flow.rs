//! A sender that takes all that its contract allows, or more, and the judge of its packets.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;
use rsvpx_admission::{Bandwidth, Size};
use rsvpx_te::Request;

use super::Outcome;

/// All senders end their pauses at multiples of this, so that their bursts meet.
const EPOCH: Duration = Duration::from_millis(150);
const SMALLEST: u64 = 40;
const LARGEST: u64 = 1500;
/// A cheat sends as if it had this many times its contract.
const GREED: u64 = 5;

enum Pace {
    /// `full_at` is when the bucket will be full again.
    Bucket { rate: Bandwidth, full_at: Duration },
    /// `left` of the message that began at `since`.
    Messages { interval: Duration, since: Duration, left: u64 },
}

pub(super) struct Flow {
    pub(super) head: usize,
    pub(super) tunnel: u16,
    pub(super) destination: Ipv4Addr,
    pub(super) has_ended: bool,
    cheats: bool,
    bound: Duration,
    burst: u64,
    largest: u64,
    pace: Pace,
    next_number: u32,
    /// When the packets were sent that are under way, up to `next_number`.
    under_way: VecDeque<Duration>,
}

/// Small as often as large, so that the last ones fill the gaps that the first ones leave.
pub(super) fn random_request(egress: Ipv4Addr, destination: Ipv4Addr, random: &mut Rng) -> Request {
    let mut spread = |least: f64, most: f64| (least * (most / least).powf(random.f64())) as u64;
    let (burst, bound) = (Size(spread(200.0, 30_000.0)), Duration::from_micros(spread(8_000.0, 300_000.0)));
    let rate = Bandwidth::from_bits_per_second(spread(10.0, 1000.0) * 8000);
    let interval = Duration::from_micros(spread(2_000.0, 100_000.0));
    let request = Request {
        max_delay: Some(bound),
        burst: Some(burst),
        prefixes: vec![destination.into()],
        ..Request::to(egress)
    };
    if random.u8(..3) == 0 {
        return Request { interval: Some(interval), ..request };
    }
    // The bound cannot be signaled otherwise.
    let most = Size::sent_in(bound, rate).0.saturating_sub(1);
    Request { bandwidth: rate, burst: Some(Size(burst.0.min(most).max(LARGEST / 10))), ..request }
}

impl Flow {
    pub(super) fn new(head: usize, tunnel: u16, request: &Request, granted: Duration, random: &mut Rng) -> Self {
        let cheats = random.u8(..8) == 0;
        let greed = if cheats { GREED } else { 1 };
        let pace = match request.interval {
            Some(interval) => Pace::Messages { interval, since: Duration::ZERO, left: 0 },
            None => {
                Pace::Bucket { rate: (request.bandwidth.bits_per_second() * greed).into(), full_at: Duration::ZERO }
            }
        };
        let burst = request.burst.unwrap_or_default().0;
        Self {
            head,
            tunnel,
            destination: request.prefixes[0].addr(),
            has_ended: false,
            cheats,
            bound: granted.min(request.max_delay.unwrap_or_default()),
            burst: burst * greed,
            largest: burst.min(if random.bool() { LARGEST } else { LARGEST / 5 }),
            pace,
            next_number: 0,
            under_way: VecDeque::new(),
        }
    }

    /// The earliest time from `now` on for another packet, and its size. Now and then it saves up for a burst.
    pub(super) fn plan(&mut self, now: Duration, random: &mut Rng) -> (Duration, u16) {
        let mut size = if random.bool() { self.largest } else { random.u64(SMALLEST..=self.largest) };
        let pauses = random.u64(..self.burst * 6 + 20_000) < size;
        let next_epoch = |after: Duration| EPOCH * after.div_duration_f64(EPOCH) as u32 + EPOCH;
        let at = match &mut self.pace {
            Pace::Bucket { rate, full_at } => {
                let time = |bytes: u64| Size(bytes).time_at(*rate).expect("it has a rate");
                // A nanosecond later, for the rounding.
                let earliest = (*full_at + Duration::from_nanos(1)).saturating_sub(time(self.burst - size)).max(now);
                let at = if pauses { next_epoch(earliest.max(*full_at)) } else { earliest };
                *full_at = at.max(*full_at) + time(size);
                at
            }
            Pace::Messages { interval, since, left } => {
                if *left < SMALLEST {
                    let earliest = now.max(*since + *interval);
                    (*since, *left) = (if random.u8(..8) == 0 { next_epoch(earliest) } else { earliest }, self.burst);
                }
                size = size.min(*left);
                *left -= size;
                *since
            }
        };
        (at, size as u16)
    }

    pub(super) fn is_judged(&self) -> bool {
        !self.cheats && !self.has_ended
    }

    /// Returns the packet's number.
    pub(super) fn note_sent(&mut self, now: Duration) -> u32 {
        self.under_way.extend((!self.cheats).then_some(now));
        self.next_number += 1;
        self.next_number - 1
    }

    /// A flow's packets stay in order, so those before this one are lost.
    pub(super) fn note_arrival(&mut self, number: u32, at: Duration, outcome: &mut Outcome) {
        let Some(missing) = number.checked_sub(self.next_number - self.under_way.len() as u32) else { return };
        let Some(sent) = self.under_way.drain(..=missing as usize).next_back() else { return };
        outcome.packets += u64::from(missing) + 1;
        outcome.lost += u64::from(missing);
        outcome.late += u64::from(at - sent > self.bound);
        outcome.closest_to_bound = outcome.closest_to_bound.max((at - sent).div_duration_f64(self.bound));
    }

    /// Its packets that still have time are not judged, since they lose their LSP.
    pub(super) fn end(&mut self, now: Duration, outcome: &mut Outcome) {
        let overdue = self.under_way.drain(..).filter(|&sent| now - sent > self.bound).count() as u64;
        outcome.packets += overdue;
        outcome.lost += overdue;
        self.has_ended = true;
    }
}
