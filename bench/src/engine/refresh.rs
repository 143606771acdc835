//! What standing LSPs cost: one engine holds them in virtual time, and its real time is counted.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use rsvpx_control::report::Counts;
use rsvpx_datapath::{Foundation, Pipeline, Worker};
use rsvpx_ports::BATCH;
use serde::Serialize;

use super::frames::{self, EAST, Field, Frame, REFRESH, WEST};
use super::summary_refresh::SummarizingNeighbors;
use super::{Kind, MAX_HELD};

/// State lives for 5.25 periods, so fewer could not show that it is renewed.
const PERIODS: u32 = 6;
const TICK: Duration = Duration::from_millis(1);

/// The serialized names are the keys of `--json`.
#[derive(Clone, Debug, Serialize)]
pub struct Upkeep {
    pub held: usize,
    /// The virtual time after the set-up, and how much of it the engine worked.
    pub seconds: f64,
    pub core_share: f64,
    pub refreshes_received: u64,
    pub refreshes_sent: u64,
    pub expired: u64,
    /// At the end.
    pub connections: u64,
    pub io: &'static str,
    pub cpu: String,
}

impl Upkeep {
    /// The neighbours send each Path and each Resv again.
    pub fn measure(held: usize) -> anyhow::Result<Self> {
        check_held(held)?;
        let (settings, network) = frames::switch(Kind::Mpls, held, 1);
        let mut engine = Foundation::new(&settings, &network)
            .and_then(|it| Worker::all(&it))
            .context("cannot set up the switch's tables")?
            .swap_remove(0);
        let busy = time_periods(held, |period, calls| run_period(&mut engine, REFRESH * period, calls));
        let mut counts = Counts::default();
        engine.core().add_counts_to(&mut counts);
        Ok(Self::of(held, busy, &counts, 0))
    }

    /// The neighbours and the switch refresh with Srefresh. The time is that of a worker and the control thread.
    pub fn measure_summaries(held: usize) -> anyhow::Result<Self> {
        check_held(held)?;
        let mut neighbors = SummarizingNeighbors::new(held)?;
        let busy = time_periods(held, |period, calls| match period {
            0 => neighbors.set_up(calls),
            _ => neighbors.run_period(REFRESH * period, calls),
        });
        Ok(Self::of(held, busy, &neighbors.counts(), neighbors.identifiers_heard()))
    }

    /// `listed` is the number of identifiers in the Srefresh messages that the switch has sent.
    fn of(held: usize, busy: Duration, counts: &Counts, listed: u64) -> Self {
        Self {
            held,
            seconds: (REFRESH * PERIODS).as_secs_f64(),
            core_share: busy.div_duration_f64(REFRESH * PERIODS),
            refreshes_received: counts.events["refreshes_absorbed"] + counts.events["summaries_absorbed"],
            refreshes_sent: (counts.sent["Path"] + counts.sent["Resv"] + listed).saturating_sub(2 * held as u64),
            expired: counts.events["path_expired"] + counts.events["resv_expired"],
            connections: counts.connections,
            io: "memory",
            cpu: crate::report::cpu_model(),
        }
    }

    /// Each state is refreshed within one and a half periods.
    pub fn passed(&self) -> bool {
        let states = 2 * self.held as u64;
        self.expired == 0
            && self.connections == self.held as u64
            && self.refreshes_sent >= states * u64::from(PERIODS) * 2 / 3
    }
}

fn check_held(held: usize) -> anyhow::Result<()> {
    ensure!((1..=MAX_HELD).contains(&held), "hold between 1 and {MAX_HELD} calls");
    Ok(())
}

/// Has `run` go through the calls in each period. Returns the real time of all but period 0, which sets them up.
fn time_periods(held: usize, mut run: impl FnMut(u32, &[u32])) -> Duration {
    let (mut calls, mut random) = (Vec::from_iter(0..held as u32), fastrand::Rng::with_seed(1));
    let mut busy = Duration::ZERO;
    for period in 0..=PERIODS {
        // In an order that no cache can guess.
        random.shuffle(&mut calls);
        let started = Instant::now();
        run(period, &calls);
        busy += if period == 0 { Duration::ZERO } else { started.elapsed() };
    }
    busy
}

/// The Path and the Resv of each call, evenly over the period.
fn run_period(engine: &mut Worker, start: Duration, calls: &[u32]) {
    let [path, resv, _] = frames::call(Kind::Mpls);
    let mut batches = [(WEST, vec![path; BATCH]), (EAST, vec![resv; BATCH])];
    let ticks = REFRESH.div_duration_f64(TICK) as usize;
    for tick in 0..ticks {
        engine.begin(start + TICK * tick as u32);
        for due in calls[calls.len() * tick / ticks..calls.len() * (tick + 1) / ticks].chunks(BATCH) {
            for (link, frames) in &mut batches {
                frames.iter_mut().zip(due).for_each(|(frame, &call)| frame.set(Field::Call, call));
                engine.receive(*link, &Frame::sealed_batch(frames, due.len()));
            }
        }
        let mut worked = true;
        while worked {
            worked = engine.finish();
            engine.drain(|_, frame| !std::hint::black_box(frame).is_empty());
        }
    }
}
