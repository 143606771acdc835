//! Deficit round robin (Shreedhar and Varghese, 1995), with a quantum for each queue in proportion to its rate.

use rsvpx_admission::{Bandwidth, Service};

/// Deficits count in such fractions of a byte, since a slow queue earns less than one in a round.
const FRACTION_BITS: u32 = 32;

pub(super) struct RoundRobin {
    quanta: Vec<u64>,
    deficits: Vec<u64>,
    /// The queue whose turn it is. It has had its quantum.
    turn: usize,
}

impl RoundRobin {
    /// The last queue is one more, for best effort, and has the rate that is left.
    pub(super) fn new(rates: impl Iterator<Item = Bandwidth>, service: &Service) -> Self {
        let round = service.largest_packet.0 << FRACTION_BITS;
        let link = u128::from(service.link_rate.bits_per_second().max(1));
        let quantum = |rate: Bandwidth| (u128::from(round) * u128::from(rate.bits_per_second())).div_ceil(link) as u64;
        let mut quanta: Vec<u64> = rates.map(|rate| quantum(rate).max(1)).collect();
        quanta.push(round.saturating_sub(quanta.iter().sum()).max(1));
        Self { deficits: vec![0; quanta.len()], quanta, turn: 0 }
    }

    /// The queue that sends now. `first_size` gives the size of a queue's first packet, if it has one.
    #[inline]
    pub(super) fn next(&mut self, first_size: impl Fn(usize) -> Option<u32>) -> Option<usize> {
        let cost = |queue: usize| first_size(queue).map(|size| u64::from(size) << FRACTION_BITS);
        let queues = self.quanta.len();
        let mut waiting = (0..queues).filter(|&queue| cost(queue).is_some());
        let first = waiting.next()?;
        if waiting.next().is_none() {
            // With no rival it sends for nothing, and has a whole turn left when one comes.
            self.deficits.fill(0);
            (self.turn, self.deficits[first]) = (first, self.quanta[first]);
            return Some(first);
        }
        loop {
            for _ in 0..=queues {
                match cost(self.turn) {
                    Some(cost) if cost <= self.deficits[self.turn] => {
                        self.deficits[self.turn] -= cost;
                        return Some(self.turn);
                    }
                    Some(_) => {}
                    None => self.deficits[self.turn] = 0,
                }
                self.turn = if self.turn + 1 == queues { 0 } else { self.turn + 1 };
                self.deficits[self.turn] += self.quanta[self.turn];
            }
            self.skip_empty_rounds(cost);
        }
    }

    /// Slow queues earn for many rounds before one of them sends.
    fn skip_empty_rounds(&mut self, cost: impl Fn(usize) -> Option<u64>) {
        let rounds = |queue: usize| Some(cost(queue)?.saturating_sub(self.deficits[queue] + 1) / self.quanta[queue]);
        let skipped = (0..self.quanta.len()).filter_map(rounds).min().unwrap_or(0);
        for queue in (0..self.quanta.len()).filter(|&queue| cost(queue).is_some()) {
            self.deficits[queue] += skipped * self.quanta[queue];
        }
    }
}
