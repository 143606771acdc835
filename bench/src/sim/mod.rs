//! The simulator: real switches that exchange real frames in virtual time, under random calls.

mod arrivals;
mod layout;
mod outcome;
mod report;
mod run;
mod scenario;
mod script;
mod wires;

use std::sync::{Arc, Mutex};

pub use self::layout::{Contract, Layout, Node, ScriptedCall, Stream, Train, Wire};
pub use self::outcome::Outcome;
use self::outcome::{BATCHES, Batch};
pub use self::report::{Measure, plot, series_names, to_csv};
use self::run::Run;
pub use self::scenario::{Arrivals, Mix, Scenario};
pub use self::script::{ScriptedOutcome, run_script};
pub use crate::virtual_network::End;

/// Runs each scenario on its layout, on all cores. The outcomes depend on the arguments alone. `progress` gets the
/// number of calls that have been judged since its previous call.
pub fn sweep(points: &[(Arc<Layout>, Scenario)], progress: impl Fn(u64) + Sync) -> anyhow::Result<Vec<Outcome>> {
    let runs = points.iter().enumerate().flat_map(|(point, (layout, scenario))| {
        let runs = run::independent_runs(layout, scenario);
        (0..runs).map(move |number| (point, number, BATCHES / runs))
    });
    let runs: Vec<_> = runs.collect();
    let batches = Mutex::new(vec![vec![Batch::default(); BATCHES]; points.len()]);
    crate::cores::share_out(runs.len() as u64, |job| {
        let (point, number, count) = runs[job as usize];
        let (layout, scenario) = &points[point];
        let found = Run::new(layout, scenario, number * count..(number + 1) * count)?.finish(&progress)?;
        batches.lock().expect("nothing panics while it holds the batches")[point][number * count..][..count]
            .copy_from_slice(&found);
        Ok(())
    })?;
    let batches = batches.into_inner().expect("nothing panics while it holds the batches");
    Ok(points
        .iter()
        .zip(batches)
        .map(|((layout, scenario), batches)| Outcome::of(scenario, layout.capacity(), &batches))
        .collect())
}
