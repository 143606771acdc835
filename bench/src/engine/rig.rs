//! One or more subjects, each on its own core with its own script.

use std::sync::Barrier;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use hdrhistogram::Histogram;
use rsvpx_control::report::Counts;
use rsvpx_datapath::{Foundation, Network, Pipeline, Settings, Worker};
use rsvpx_ports::BATCH;

use super::audit::Balance;
use super::routers::{self, RouterScript};
use super::script::Script;
use super::subject::{Floor, RealWorker, Subject};
use super::workload::Workload;
use super::{Kind, Shape, frames};

/// The calls whose contents are checked, on each worker, before and after the trials.
const EXAMINED_CALLS: usize = 4096;

pub(super) struct Rig<S, W = Script> {
    lanes: Vec<(S, W)>,
    cores: Vec<usize>,
}

impl<S: Subject + Send> Rig<S> {
    pub(super) fn new(subjects: Vec<S>, kind: Kind, held: usize, cores: &[usize]) -> anyhow::Result<Self> {
        let workers = subjects.len();
        let scripts = (0..workers).map(|worker| Script::new(kind, worker, workers));
        Self::holding(subjects.into_iter().zip(scripts).collect(), held, cores)
    }
}

impl<S: Subject + Send, W: Workload> Rig<S, W> {
    pub(super) fn holding(lanes: Vec<(S, W)>, held: usize, cores: &[usize]) -> anyhow::Result<Self> {
        let (share, mut rig) = (held.div_ceil(lanes.len()), Self { lanes, cores: cores.into() });
        rig.on_every_core(|subject, script| script.hold(subject, share))?;
        Ok(rig)
    }

    /// Runs `work` on every lane at once. Returns their results, and the time until the last answer came out.
    fn on_every_core<T: Send>(
        &mut self,
        work: impl Fn(&mut S, &mut W) -> T + Sync,
    ) -> anyhow::Result<(Vec<T>, Duration)> {
        let lanes = self.lanes.len();
        let (start, arrivals) = (Barrier::new(lanes), AtomicUsize::new(0));
        let run = |(subject, script): &mut (S, W), core: usize| {
            let pinned = crate::cores::pin_to(core);
            start.wait();
            let started = Instant::now();
            let result = work(subject, script);
            // The first meeting ends the offers, the next empties the rings, and the last reads what waited for that.
            for meeting in 1..=3 {
                arrivals.fetch_add(1, SeqCst);
                while script.idle_turn(subject) || arrivals.load(SeqCst) < meeting * lanes {}
                while script.idle_turn(subject) {}
            }
            pinned.map(|()| (result, started.elapsed().saturating_sub(script.take_excluded_time())))
        };
        let finished = thread::scope(|scope| {
            let lanes = self.lanes.iter_mut().zip(&self.cores);
            let threads: Vec<_> = lanes.map(|(lane, &core)| scope.spawn(move || run(lane, core))).collect();
            threads
                .into_iter()
                .map(|thread| thread.join().expect("a lane panicked"))
                .collect::<anyhow::Result<Vec<_>>>()
        })?;
        if let Some(fault) = self.lanes.iter_mut().find_map(|(_, script)| script.take_fault()) {
            return Err(fault.context("the switch sent a wrong message"));
        }
        let balance = self.lanes.iter().map(|(_, script)| script.balance()).fold(Balance::default(), Balance::plus);
        ensure!(balance.seen == balance.expected, "what came out does not match the calls that went in: {balance:?}");
        let (results, times): (Vec<T>, Vec<Duration>) = finished.into_iter().unzip();
        Ok((results, times.into_iter().max().unwrap_or_default()))
    }

    /// Calls a second, over all lanes.
    pub(super) fn trial(&mut self, length: Duration) -> anyhow::Result<f64> {
        const ROUNDS_PER_LOOK: usize = 16;
        let (calls, elapsed) = self.on_every_core(|subject, script| {
            let (started, mut calls) = (Instant::now(), 0);
            while calls == 0 || started.elapsed() < length {
                (0..ROUNDS_PER_LOOK).for_each(|_| script.round::<BATCH>(subject));
                calls += ROUNDS_PER_LOOK * BATCH;
            }
            calls
        })?;
        Ok(calls.iter().sum::<usize>() as f64 / elapsed.as_secs_f64())
    }

    pub(super) fn check_contents(&mut self) -> anyhow::Result<()> {
        self.lanes.iter_mut().for_each(|(_, script)| script.set_thorough(true));
        self.run_calls(EXAMINED_CALLS)?;
        self.lanes.iter_mut().for_each(|(_, script)| script.set_thorough(false));
        Ok(())
    }

    /// Exactly so many calls on each lane, for counting instructions.
    pub(super) fn run_calls(&mut self, calls: usize) -> anyhow::Result<f64> {
        let rounds = calls.div_ceil(BATCH);
        let (lanes, elapsed) =
            self.on_every_core(|subject, script| (0..rounds).for_each(|_| script.round::<BATCH>(subject)))?;
        Ok((lanes.len() * rounds * BATCH) as f64 / elapsed.as_secs_f64())
    }
}

impl Rig<Floor> {
    pub(super) fn floor(kind: Kind, held: usize, cores: &[usize]) -> anyhow::Result<Self> {
        Self::new(
            cores.iter().map(|_| Floor::new(held.div_ceil(cores.len()), kind.is_sonet())).collect(),
            kind,
            held,
            cores,
        )
    }
}

impl Rig<RealWorker> {
    pub(super) fn engine(kind: Kind, held: usize, cores: &[usize]) -> anyhow::Result<Self> {
        let (settings, network) = frames::switch(kind, held, cores.len());
        Self::new(workers(&settings, &network)?, kind, held, cores)
    }
}

impl Rig<RealWorker, RouterScript> {
    /// One worker, with the calls of a shape other than the default.
    pub(super) fn among_routers(shape: Shape, held: usize, cores: &[usize]) -> anyhow::Result<Self> {
        let (settings, network) = routers::switch(held);
        Self::holding(
            workers(&settings, &network)?.into_iter().map(|worker| (worker, RouterScript::new(shape))).collect(),
            held,
            cores,
        )
    }
}

pub(super) fn workers(settings: &Settings, network: &Network) -> anyhow::Result<Vec<RealWorker>> {
    let started = Instant::now();
    let all = Foundation::new(settings, network)
        .and_then(|it| Worker::all(&it))
        .context("cannot set up the switch's tables")?;
    Ok(all.into_iter().map(|engine| RealWorker { engine, started, offered: 0 }).collect())
}

impl<W: Workload> Rig<RealWorker, W> {
    /// Checks the contents of some calls, and that the switch has nothing to complain of.
    pub(super) fn examine(&mut self) -> anyhow::Result<()> {
        self.check_contents()?;
        let counts = self.counts();
        let mut complaints = counts.drops.iter().chain(&counts.refusals).filter(|&(_, &count)| count > 0);
        complaints.next().map_or(Ok(()), |(cause, count)| anyhow::bail!("the switch counted {count} of: {cause}"))
    }

    pub(super) fn messages_offered(&self) -> u64 {
        self.lanes.iter().map(|(worker, _)| worker.offered).sum()
    }

    pub(super) fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        self.lanes.iter().for_each(|(pipeline, _)| pipeline.engine.core().add_counts_to(&mut counts));
        counts
    }

    /// Nanoseconds for one call whose three messages each have a turn to themselves. It needs one lane.
    pub(super) fn unbatched_times(&mut self, calls: usize) -> anyhow::Result<Histogram<u64>> {
        let (mut times, _) = self.on_every_core(|subject, script| {
            let mut times = Histogram::new_with_max(10_000_000_000, 3).expect("the bounds are valid");
            for _ in 0..calls {
                let started = Instant::now();
                script.round::<1>(subject);
                times
                    .saturating_record(started.elapsed().saturating_sub(script.take_excluded_time()).as_nanos() as u64);
            }
            times
        })?;
        Ok(times.swap_remove(0))
    }
}
