//! Guaranteed queues, each with a rate and a buffer that together bound its delay: T0 + buffer / rate.
//!
//! Round robin serves a queue at its rate after a latency. So if the flows' rates fit that rate, and their bursts
//! fit the buffer less what arrives during the latency, the buffer never overflows and no packet is late.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use crate::{Bandwidth, Capacity, Shortfall, Size};

/// A queue has one of these sizes. Level 0 is as configured, and eight levels more halve the buffer.
const LEVELS: u8 = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct QueueShape {
    pub delay: Duration,
    pub rate: Bandwidth,
}

/// In percent of the bursts that a queue has room for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Resizing {
    pub shrink_below: u8,
    pub grow_above: u8,
}

impl Default for Resizing {
    fn default() -> Self {
        Self { shrink_below: 20, grow_above: 80 }
    }
}

/// How a link serves its queues.
#[derive(Clone, Copy, Debug)]
pub struct Service {
    pub link_rate: Bandwidth,
    /// T0.
    pub processing_delay: Duration,
    /// Also what a round of deficit round robin deals out, among the queues by their rates.
    pub largest_packet: Size,
}

impl Service {
    pub fn buffer(&self, QueueShape { delay, rate }: QueueShape) -> Size {
        Size::sent_in(delay.saturating_sub(self.processing_delay), rate)
    }

    /// How long one of `queues` guaranteed queues may wait before it is served at its rate.
    ///
    /// This is the latency of Boyer, Stea and Sofack ("Deficit Round Robin with network calculus", 2012), rounded
    /// up: a packet of each queue, best effort too, a round, and the time to earn a packet of its own.
    pub fn latency(&self, rate: Bandwidth, queues: usize) -> Duration {
        let others = Size(self.largest_packet.0 * (queues as u64 + 2)).time_at(self.link_rate);
        others.zip(self.largest_packet.time_at(rate)).map_or(Duration::MAX, |(others, own)| others + own)
    }

    /// The bursts that such a queue can take.
    pub fn room(&self, shape: QueueShape, queues: usize) -> Size {
        Size(self.buffer(shape).0.saturating_sub(Size::sent_in(self.latency(shape.rate, queues), shape.rate).0))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Demand {
    pub rate: Bandwidth,
    /// As it may arrive here.
    pub burst: Size,
    /// The most delay that this link may add, if the flow cares.
    pub budget: Option<Duration>,
}

/// What a flow holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub queue: u8,
    /// The queue grows no larger while the flow is there.
    level: u8,
    burst: u32,
    rate: Bandwidth,
}

#[derive(Clone, Copy, Debug)]
struct Level {
    delay: Duration,
    buffer: Size,
    room: u32,
}

/// A queue's size and what is booked in it. It is one word, so that threads admit and resize without a lock.
#[derive(Clone, Copy)]
struct Fill {
    level: u8,
    booked: u32,
    /// Counts the changes: a queue that looks the same may hold other promises.
    version: u32,
}

impl Fill {
    #[inline]
    fn from_word(word: u64) -> Self {
        Self { level: word as u8, version: word as u32 >> 8, booked: (word >> 32) as u32 }
    }

    #[inline]
    fn next_word(self, level: u8, booked: u32) -> u64 {
        u64::from(booked) << 32 | u64::from((self.version + 1) << 8) | u64::from(level)
    }
}

#[derive(Debug)]
pub struct DelayQueue {
    rate: Capacity,
    levels: [Level; LEVELS as usize],
    fill: AtomicU64,
    /// How many flows were promised each level's delay.
    promises: [AtomicU32; LEVELS as usize],
}

impl DelayQueue {
    fn new(configured: QueueShape, service: &Service, queues: usize) -> Self {
        let level = |number: usize| {
            let queueing = configured.delay.saturating_sub(service.processing_delay);
            let cut = queueing - queueing.mul_f64((number as f64 / -8.0).exp2()).min(queueing);
            // In the microseconds that are signaled.
            let delay = Duration::from_micros((configured.delay - cut).as_micros() as u64);
            let shape = QueueShape { delay, ..configured };
            Level { delay, buffer: service.buffer(shape), room: service.room(shape, queues).0.min(1 << 31) as u32 }
        };
        Self {
            rate: Capacity::new(configured.rate),
            levels: std::array::from_fn(level),
            fill: AtomicU64::new(0),
            promises: [const { AtomicU32::new(0) }; _],
        }
    }

    #[inline]
    fn fill(&self) -> Fill {
        Fill::from_word(self.fill.load(SeqCst))
    }

    #[inline]
    fn level(&self, level: u8) -> &Level {
        &self.levels[usize::from(level)]
    }

    #[inline]
    pub fn delay(&self) -> Duration {
        self.level(self.fill().level).delay
    }

    pub fn configured_delay(&self) -> Duration {
        self.level(0).delay
    }

    #[inline]
    pub fn buffer(&self) -> Size {
        self.level(self.fill().level).buffer
    }

    pub fn rate(&self) -> &Capacity {
        &self.rate
    }

    /// The bursts that are booked, and those that there is room for.
    pub fn bursts(&self) -> (Size, Size) {
        let Fill { level, booked, .. } = self.fill();
        (Size(booked.into()), Size(self.level(level).room.into()))
    }

    pub fn flows(&self) -> u32 {
        self.promises.iter().map(|count| count.load(SeqCst)).sum()
    }

    /// The largest size that breaks no promise.
    fn loosest_level(&self) -> u8 {
        (1..LEVELS).rfind(|&level| self.promises[usize::from(level)].load(SeqCst) > 0).unwrap_or(0)
    }

    fn percent_booked(&self, fill: Fill) -> u64 {
        u64::from(fill.booked) * 100 / u64::from(self.level(fill.level).room.max(1))
    }

    /// The size at which the queue would take `demand`.
    #[inline]
    fn level_for(&self, fill: Fill, demand: &Demand, resizing: Option<Resizing>) -> Result<u8, Shortfall> {
        let is_quick = |level: &u8| demand.budget.is_none_or(|budget| self.level(*level).delay <= budget);
        let is_roomy = |level: &u8| demand.burst.0.saturating_add(fill.booked.into()) <= self.level(*level).room.into();
        let (tightest, loosest) = match resizing {
            Some(_) if is_quick(&fill.level) => (fill.level, self.loosest_level().min(fill.level)),
            Some(Resizing { shrink_below, .. }) if self.percent_booked(fill) < shrink_below.into() => {
                // Half of what it could take, if that is enough: the hops after this one need some too.
                let first_quick = (fill.level..LEVELS).find(is_quick).ok_or(Shortfall::Delay)?;
                ((first_quick + 8).min(LEVELS - 1), first_quick)
            }
            _ => (fill.level, fill.level),
        };
        if !is_quick(&tightest) || self.level(loosest).room == 0 {
            return Err(Shortfall::Delay);
        }
        (loosest..=tightest).rev().take_while(is_quick).find(is_roomy).ok_or(Shortfall::Burst)
    }

    /// Returns the level that is promised.
    #[inline]
    fn admit(&self, demand: &Demand, resizing: Option<Resizing>) -> Result<u8, Shortfall> {
        loop {
            let word = self.fill.load(SeqCst);
            let fill = Fill::from_word(word);
            let level = self.level_for(fill, demand, resizing);
            if level != Err(Shortfall::Delay) && !self.rate.has(demand.rate) {
                return Err(Shortfall::Rate);
            }
            let level = level?;
            if !self.rate.take(demand.rate) {
                return Err(Shortfall::Rate);
            }
            // The promise comes first, so that a thread that grows the queue sees it, or else loses the race.
            let promised = if demand.budget.is_some() { level } else { 0 };
            self.promises[usize::from(promised)].fetch_add(1, SeqCst);
            let next = fill.next_word(level, fill.booked + demand.burst.0 as u32);
            if self.fill.compare_exchange(word, next, SeqCst, SeqCst).is_ok() {
                return Ok(promised);
            }
            self.promises[usize::from(promised)].fetch_sub(1, SeqCst);
            self.rate.give_back(demand.rate);
        }
    }

    #[inline]
    fn release(&self, place: Place, resizing: Option<Resizing>) {
        self.rate.give_back(place.rate);
        self.promises[usize::from(place.level)].fetch_sub(1, SeqCst);
        self.fill.update(SeqCst, SeqCst, |word| {
            let before = Fill::from_word(word);
            let fill = Fill { booked: before.booked - place.burst, ..before };
            let grows = |resizing: Resizing| fill.booked == 0 || self.percent_booked(fill) > resizing.grow_above.into();
            let grows = fill.level > 0 && resizing.is_some_and(grows);
            fill.next_word(if grows { self.loosest_level().min(fill.level) } else { fill.level }, fill.booked)
        });
    }
}

/// The guaranteed queues of one link, shared by all threads.
#[derive(Debug)]
pub struct QueueSet {
    queues: Vec<DelayQueue>,
    /// Positions in `queues`.
    quickest_first: Vec<u8>,
    resizing: Option<Resizing>,
}

impl QueueSet {
    pub const MAX_QUEUES: usize = 8;
    pub const MAX_BUFFER: Size = Size(256_000_000);

    pub fn new(shapes: &[QueueShape], service: &Service, resizing: Option<Resizing>) -> Self {
        let mut quickest_first: Vec<u8> = (0..shapes.len() as u8).collect();
        quickest_first.sort_by_key(|&queue| shapes[usize::from(queue)].delay);
        let queues = shapes.iter().map(|&shape| DelayQueue::new(shape, service, shapes.len())).collect();
        Self { queues, quickest_first, resizing }
    }

    #[inline]
    pub fn queues(&self) -> &[DelayQueue] {
        &self.queues
    }

    /// A flow with a budget gets the quickest queue that fits, which leaves the most to later hops. Any other gets
    /// the slowest. A queue is resized only if none fits as it is.
    #[inline]
    pub fn admit(&self, demand: &Demand) -> Result<Place, Shortfall> {
        let mut shortfall = Shortfall::Delay;
        for resizing in [None].into_iter().chain(self.resizing.map(Some)) {
            for turn in 0..self.queues.len() {
                let queue =
                    self.quickest_first[if demand.budget.is_some() { turn } else { self.queues.len() - 1 - turn }];
                match self.queues[usize::from(queue)].admit(demand, resizing) {
                    Ok(level) => return Ok(Place { queue, level, burst: demand.burst.0 as u32, rate: demand.rate }),
                    Err(lacking) => shortfall = shortfall.max(lacking),
                }
            }
        }
        Err(shortfall)
    }

    /// Whether a flow could keep `place` for a new `demand`.
    pub fn covers(&self, place: Place, demand: &Demand) -> bool {
        demand.rate <= place.rate
            && demand.burst.0 <= place.burst.into()
            && demand.budget.is_none_or(|budget| self.promise(place) <= budget)
    }

    /// The delay that the flow is promised.
    #[inline]
    pub fn promise(&self, place: Place) -> Duration {
        self.queues[usize::from(place.queue)].level(place.level).delay
    }

    #[inline]
    pub fn release(&self, place: Place) {
        self.queues[usize::from(place.queue)].release(place, self.resizing);
    }
}
