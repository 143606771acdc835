//! The demo's last act: one LSP, and packets through it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::ensure;
use rsvpx_bench::report::grouped;
use rsvpx_bench::traffic::{Delivery, Numbered};
use rsvpx_wire::Label;
use serde::Serialize;

use super::stage::Stage;
use crate::commands::bench::testbed::THROUGH_DEVICE;

const PACKETS: u64 = 1024;

/// The serialized names are keys of `--json`.
#[derive(Serialize)]
pub(super) struct Traffic {
    in_label: Label,
    out_label: Label,
    #[serde(flatten)]
    delivery: Delivery,
    /// As the switch counted them.
    switched: u64,
}

impl Traffic {
    pub(super) fn send(stage: &mut Stage, interrupted: &AtomicBool) -> anyhow::Result<Self> {
        let lsps = stage.driver().set_up_standing(1, interrupted)?;
        let goes_on =
            |so_far: &Delivery| so_far.sent < PACKETS && so_far.problems().is_empty() && !interrupted.load(Relaxed);
        let delivery =
            Numbered::new(&lsps, THROUGH_DEVICE)?.run(stage.traffic_ports()?, stage.cores().generator, goes_on)?;
        ensure!(!interrupted.load(Relaxed), "interrupted");
        Ok(Self {
            in_label: lsps[0].incoming,
            out_label: lsps[0].outgoing,
            delivery,
            switched: stage.packets_switched()?,
        })
    }

    pub(super) fn problems(&self) -> Vec<String> {
        let mut problems = self.delivery.problems();
        if self.switched != self.delivery.sent {
            problems.push(format!("the switch counted {} of {} packets", self.switched, self.delivery.sent));
        }
        problems
    }

    pub(super) fn summary(&self) -> [(&'static str, String); 2] {
        let [sent, received, switched] = [self.delivery.sent, self.delivery.received, self.switched].map(grouped);
        [
            ("LSP", format!("label {} in, label {} out", self.in_label.0, self.out_label.0)),
            ("traffic", format!("{sent} packets sent, {received} received, {switched} counted by the switch")),
        ]
    }
}
