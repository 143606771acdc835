//! A timer wheel with one timer for each entry of the state table.
//!
//! The wheel is lazy: a timer may fire early, and is never cancelled. Its owner then looks at what is
//! really due. So refreshes, teardowns and the reuse of an entry mostly leave the wheel untouched.

use std::io;

use rsvpx_ports::prefetch::prefetch;

use super::huge::HugeVec;
use super::state::EntryId;
use crate::time::Time;

/// About 8 ms.
const TICK_BITS: u32 = 23;
/// About 68 s. A later deadline fires at the horizon.
const BUCKETS: usize = 8192;
const NONE: u32 = u32::MAX;
/// The `previous` of a node that is in no bucket.
const UNSCHEDULED: u32 = NONE - 1;

struct TimerNode {
    /// The low half of the tick, which will do since a scheduled tick is never far from the cursor.
    tick: u32,
    previous: u32,
    next: u32,
}

pub(crate) struct Timers {
    nodes: HugeVec<TimerNode>,
    heads: Box<[u32; BUCKETS]>,
    occupied: [u64; BUCKETS / 64],
    /// Every earlier tick has fired.
    cursor: u64,
}

impl Timers {
    pub(crate) fn new(capacity: usize) -> io::Result<Self> {
        Ok(Self { nodes: HugeVec::with_capacity(capacity)?, heads: Box::new([NONE; _]), occupied: [0; _], cursor: 0 })
    }

    #[inline]
    pub(crate) fn prefetch(&self, id: EntryId) {
        prefetch(&*self.nodes, id.0 as usize * size_of::<TimerNode>());
    }

    /// Makes the timer fire no later than the first tick after `deadline`.
    #[inline(always)]
    pub(crate) fn fire_by(&mut self, id: EntryId, deadline: Time) {
        let tick = (deadline.0 >> TICK_BITS) + 1;
        if let Some(node) = self.nodes.get(id.0 as usize)
            && node.previous != UNSCHEDULED
            && self.cursor + u64::from(node.tick.wrapping_sub(self.cursor as u32)) <= tick
        {
            return;
        }
        self.schedule(id.0, tick);
    }

    #[cold]
    fn schedule(&mut self, id: u32, tick: u64) {
        let tick = tick.clamp(self.cursor, self.cursor + BUCKETS as u64 - 1);
        while self.nodes.len() <= id as usize {
            self.nodes.push(TimerNode { tick: 0, previous: UNSCHEDULED, next: NONE });
        }
        if self.nodes[id as usize].previous != UNSCHEDULED && self.nodes[id as usize].tick == tick as u32 {
            return;
        }
        self.unlink(id);
        let bucket = tick as usize % BUCKETS;
        let next = std::mem::replace(&mut self.heads[bucket], id);
        self.nodes[id as usize] = TimerNode { tick: tick as u32, previous: NONE, next };
        if let Some(next) = self.nodes.get_mut(next as usize) {
            next.previous = id;
        }
        self.occupied[bucket / 64] |= 1 << (bucket % 64);
    }

    fn unlink(&mut self, id: u32) {
        let TimerNode { tick, previous, next } = self.nodes[id as usize];
        if previous == UNSCHEDULED {
            return;
        }
        self.nodes[id as usize].previous = UNSCHEDULED;
        let bucket = tick as usize % BUCKETS;
        match self.nodes.get_mut(previous as usize) {
            Some(previous) => previous.next = next,
            None => self.heads[bucket] = next,
        }
        if let Some(next) = self.nodes.get_mut(next as usize) {
            next.previous = previous;
        }
        if self.heads[bucket] == NONE {
            self.occupied[bucket / 64] &= !(1 << (bucket % 64));
        }
    }

    /// Takes one timer whose tick has come.
    #[inline]
    pub(crate) fn pop_due(&mut self, now: Time) -> Option<EntryId> {
        let present = now.0 >> TICK_BITS;
        if present < self.cursor {
            return None;
        }
        let first = self.first_tick().unwrap_or(u64::MAX);
        self.cursor = first.min(present + 1);
        (first <= present).then(|| {
            let id = self.heads[first as usize % BUCKETS];
            self.unlink(id);
            EntryId(id)
        })
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.first_tick().map_or(Time::NEVER, |tick| Time(tick << TICK_BITS))
    }

    fn first_tick(&self) -> Option<u64> {
        let mut tick = self.cursor;
        while tick < self.cursor + BUCKETS as u64 {
            match self.occupied[tick as usize % BUCKETS / 64] >> (tick % 64) {
                0 => tick = (tick | 63) + 1,
                ahead => return Some(tick + u64::from(ahead.trailing_zeros())),
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_deadline_is_met_within_a_tick() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut timers = Timers::new(50).unwrap();
        let mut deadlines = [Time::NEVER; 50];
        // The low half of the tick wraps on the way.
        let mut now = Time(u64::from(u32::MAX - 1000) << TICK_BITS);
        assert_eq!(timers.pop_due(now), None);
        let mut met = 0;
        for _ in 0..20_000 {
            let id = random.u32(..50);
            let reach = 1 << random.u32(20..38);
            deadlines[id as usize] = Time(now.0 + random.u64(..reach));
            timers.fire_by(EntryId(id), deadlines[id as usize]);
            now = timers.next_deadline().max(now);
            assert!(deadlines.iter().all(|deadline| now.0.saturating_sub(deadline.0) <= 1 << TICK_BITS));
            while let Some(id) = timers.pop_due(now) {
                let deadline = &mut deadlines[id.0 as usize];
                if *deadline <= now {
                    *deadline = Time::NEVER;
                    met += 1;
                } else if *deadline != Time::NEVER {
                    timers.fire_by(id, *deadline);
                }
            }
        }
        assert!(met > 10_000);
    }
}
