//! Numbered frames on the standing LSPs, while other calls come and go as fast as the switch takes them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use anyhow::ensure;
use rsvpx_bench::calls::{Load, Placement, Rate};
use rsvpx_bench::traffic::{Delivery, Lsp, Numbered};
use serde::Serialize;

use crate::commands::bench::testbed::{THROUGH_DEVICE, Testbed, link_drops};

/// The connections that the switch needs beside the standing ones, with plenty to spare.
pub(super) const ROOM: u32 = 4096;
const VETH_RING: u32 = 256;
/// A call has one frame under way. With a burst of numbered frames all fit a veth's ring, with a burst to spare.
const IN_FLIGHT: u32 = VETH_RING - 2 * Numbered::BURST;

/// The serialized names are keys of `--json`.
#[derive(Serialize)]
pub(super) struct Churn {
    pub(super) calls: u64,
    pub(super) calls_per_second: Rate,
    #[serde(flatten)]
    pub(super) delivery: Delivery,
    /// The numbered frames as the switch counted them.
    pub(super) switched: u64,
    #[serde(skip)]
    pub(super) problems: Vec<String>,
}

pub(super) fn load(duration: Duration) -> anyhow::Result<Load> {
    let load = Load { duration: Some(duration), in_flight: Some(IN_FLIGHT), ..Load::default() };
    load.validate().map(|()| load)
}

impl Churn {
    pub(super) fn measure(
        testbed: &mut Testbed,
        lsps: &[Lsp],
        load: &Load,
        cores: Placement,
        stop: &AtomicBool,
    ) -> anyhow::Result<Self> {
        let (numbered, ports) = (Numbered::new(lsps, THROUGH_DEVICE)?, testbed.traffic_ports()?);
        let drops_before = link_drops(&testbed.lab)?;
        let (calls, delivery) = thread::scope(|scope| {
            let calls = scope.spawn(|| testbed.driver.run(load, stop, |_| {}));
            let delivery = numbered.run(ports, cores.generator, |so_far| so_far.sent == 0 || !calls.is_finished());
            (calls.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), delivery)
        });
        ensure!(!stop.load(Relaxed), "interrupted");
        let (calls, mut delivery) = (calls?, delivery?);
        delivery.rig_drops += link_drops(&testbed.lab)? - drops_before;

        let switched = testbed.packets_switched()?;
        let mut problems = [delivery.problems(), calls.reasons()].concat();
        if switched != delivery.sent {
            problems.push(format!("the switch counted {switched} of {} numbered frames", delivery.sent));
        }
        Ok(Self { calls: calls.counts.completed, calls_per_second: calls.completed_rate, delivery, switched, problems })
    }
}
