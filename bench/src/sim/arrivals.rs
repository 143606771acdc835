//! When calls come, and between which switches.

use std::time::Duration;

use fastrand::Rng;

use super::{Arrivals, Layout, Scenario, Stream, Train};

/// Of a holding time.
const MEAN_BURST: f64 = 0.05;

pub(super) fn exponential(mean: f64, random: &mut Rng) -> f64 {
    -mean * (1.0 - random.f64()).ln()
}

enum Pattern {
    Poisson,
    /// What is left of the present burst, in seconds.
    Bursty {
        left: f64,
    },
    Trains(Train),
}

pub(super) struct Source<'a> {
    pub(super) stream: &'a Stream,
    /// Each with the sum of the weights up to it.
    pairs: Vec<(usize, usize, f64)>,
    /// In seconds.
    mean_gap: f64,
    pattern: Pattern,
}

impl<'a> Source<'a> {
    /// One for each judged stream, and one for each pair of the others.
    pub(super) fn all(layout: &'a Layout, scenario: &Scenario) -> Vec<Self> {
        let sources = layout.streams.iter().flat_map(|stream| match stream.background {
            Some(erlangs) => {
                stream.pairs.chunks(1).map(|pair| Self::new(stream, pair, erlangs, Arrivals::Poisson)).collect()
            }
            None => {
                let share = stream.pairs.iter().map(|pair| pair.2).sum::<f64>() / layout.total_weight();
                vec![Self::new(stream, &stream.pairs, scenario.erlangs * share, scenario.arrivals)]
            }
        });
        sources.filter(|source| source.mean_gap.is_finite()).collect()
    }

    fn new(stream: &'a Stream, pairs: &[(usize, usize, f64)], erlangs: f64, arrivals: Arrivals) -> Self {
        let summed = pairs.iter().scan(0.0, |sum, &(from, to, weight)| {
            *sum += weight;
            Some((from, to, *sum))
        });
        let pattern = match (stream.train, arrivals) {
            (Some(train), _) => Pattern::Trains(train),
            (None, Arrivals::Poisson) => Pattern::Poisson,
            (None, Arrivals::Bursty) => Pattern::Bursty { left: 0.0 },
        };
        Self { stream, pairs: summed.collect(), mean_gap: stream.holding_time.as_secs_f64() / erlangs, pattern }
    }

    pub(super) fn next_gap(&mut self, random: &mut Rng) -> Duration {
        let seconds = match &mut self.pattern {
            Pattern::Poisson => exponential(self.mean_gap, random),
            Pattern::Bursty { left } => {
                let (turn, active) =
                    (self.stream.holding_time.as_secs_f64() * MEAN_BURST, exponential(self.mean_gap / 2.0, random));
                let mut paused = 0.0;
                while *left < active {
                    (*left, paused) = (*left + exponential(turn, random), paused + exponential(turn, random));
                }
                *left -= active;
                active + paused
            }
            Pattern::Trains(Train { mean_calls, gap }) => {
                let gap = gap.as_secs_f64().min(self.mean_gap);
                gap + if random.f64() * *mean_calls < 1.0 {
                    exponential((self.mean_gap - gap) * *mean_calls, random)
                } else {
                    0.0
                }
            }
        };
        Duration::from_secs_f64(seconds)
    }

    pub(super) fn draw_pair(&self, random: &mut Rng) -> (usize, usize) {
        let point = random.f64() * self.pairs[self.pairs.len() - 1].2;
        let (from, to, _) = self.pairs[self.pairs.partition_point(|pair| pair.2 <= point).min(self.pairs.len() - 1)];
        (from, to)
    }
}
