//! What standing LSPs cost: one engine holds them in virtual time, and its real time is counted.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use arrayvec::ArrayVec;
use rsvpx_control::report::Counts;
use rsvpx_datapath::{Foundation, Pipeline, Worker};
use rsvpx_ports::BATCH;
use serde::Serialize;

use super::frames::{self, EAST, Field, Frame, REFRESH, WEST};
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
    pub fn measure(held: usize) -> anyhow::Result<Self> {
        ensure!((1..=MAX_HELD).contains(&held), "hold between 1 and {MAX_HELD} calls");
        let (settings, network) = frames::switch(Kind::Mpls, held, 1);
        let mut engine = Foundation::new(&settings, &network)
            .and_then(|it| Worker::all(&it))
            .context("cannot set up the switch's tables")?
            .swap_remove(0);
        let (mut calls, mut random) = (Vec::from_iter(0..held as u32), fastrand::Rng::with_seed(1));
        let mut busy = Duration::ZERO;
        for period in 0..=PERIODS {
            // In an order that no cache can guess.
            random.shuffle(&mut calls);
            let started = Instant::now();
            run_period(&mut engine, REFRESH * period, &calls);
            busy += if period == 0 { Duration::ZERO } else { started.elapsed() };
        }
        let mut counts = Counts::default();
        engine.core().add_counts_to(&mut counts);
        Ok(Self {
            held,
            seconds: (REFRESH * PERIODS).as_secs_f64(),
            core_share: busy.div_duration_f64(REFRESH * PERIODS),
            refreshes_received: counts.events["refreshes_absorbed"],
            refreshes_sent: (counts.sent["Path"] + counts.sent["Resv"]).saturating_sub(2 * held as u64),
            expired: counts.events["path_expired"] + counts.events["resv_expired"],
            connections: counts.connections,
            io: "memory",
            cpu: crate::report::cpu_model(),
        })
    }

    /// Each state is refreshed within one and a half periods.
    pub fn passed(&self) -> bool {
        let states = 2 * self.held as u64;
        self.expired == 0
            && self.connections == self.held as u64
            && self.refreshes_sent >= states * u64::from(PERIODS) * 2 / 3
    }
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
                engine.receive(*link, &frames[..due.len()].iter().map(Frame::bytes).collect::<ArrayVec<_, BATCH>>());
            }
        }
        let mut worked = true;
        while worked {
            worked = engine.finish();
            engine.drain(|_, frame| !std::hint::black_box(frame).is_empty());
        }
    }
}
