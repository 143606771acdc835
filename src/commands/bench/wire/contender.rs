//! The four things that are compared, and one trial of any of them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::ensure;
use rsvpx_bench::calls::{Load, Placement, Rate, Trial, Verdict};
use rsvpx_control::report::Counts;
use rsvpx_ports::{Io, Mode};
use rsvpx_wire::MessageType;

use crate::commands::bench::testbed::{Device, Plan, Testbed};

/// Long enough to touch every ring and table, and for the kernel to finish removing the lab before.
const WARM_UP: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Contender {
    Switch,
    Echo,
    Socket,
    Bundled,
}

pub(super) struct Measurement {
    pub(super) contender: Contender,
    pub(super) rate: Rate,
    pub(super) line_rate_share: Option<f64>,
    pub(super) mode: Mode,
    pub(super) generator_mode: Mode,
    /// These three include the warm-up.
    pub(super) lost: u64,
    pub(super) bundles: u64,
    pub(super) problems: Vec<String>,
}

impl Contender {
    pub(super) const ALL: [Self; 4] = [Self::Switch, Self::Echo, Self::Socket, Self::Bundled];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Switch => "switch",
            Self::Echo => "echo",
            Self::Socket => "socket",
            Self::Bundled => "bundled",
        }
    }

    /// Each trial has a new lab, so that none inherits state, or a lucky layout of memory, from another.
    pub(super) fn measure(self, load: &Load, cores: Placement, stop: &AtomicBool) -> anyhow::Result<Measurement> {
        let device = match self {
            Self::Switch | Self::Bundled => Device::Switch(Io::Xdp),
            Self::Socket => Device::Switch(Io::Socket),
            Self::Echo => Device::Echo,
        };
        let plan = Plan { device, generator_io: Io::Xdp, bundle: self == Self::Bundled, cores };
        let mut testbed = Testbed::up(&plan, stop)?;
        let warm_up = Load { duration: load.duration.min(Some(WARM_UP)), ..load.clone() };
        let warm_up = testbed.driver.run(&warm_up, stop, |_| {})?;
        let trial = testbed.driver.run(load, stop, |_| {})?;
        ensure!(!stop.load(Relaxed), "interrupted");

        let (received, sent) = bundles(&testbed.counts()?);
        let faulty = [&warm_up, &trial].into_iter().filter(|trial| trial.verdict != Verdict::Passed);
        let mut problems: Vec<_> = faulty.flat_map(Trial::reasons).collect();
        if (received > 0, sent > 0) != (plan.bundle, plan.bundle) {
            problems
                .push(format!("the switch received {received} Bundles and sent {sent}, so the trial is mislabelled"));
        }
        Ok(Measurement {
            contender: self,
            rate: trial.completed_rate,
            line_rate_share: trial.line_rate_share,
            mode: testbed.device_mode,
            generator_mode: testbed.generator_mode,
            lost: warm_up.counts.failed + trial.counts.failed,
            bundles: received + sent,
            problems,
        })
    }
}

/// Those that the switch received, and those that it sent.
fn bundles(counts: &Counts) -> (u64, u64) {
    let name = MessageType::Bundle.to_string();
    [&counts.received, &counts.sent].map(|by_type| by_type.get(&name).copied().unwrap_or(0)).into()
}
