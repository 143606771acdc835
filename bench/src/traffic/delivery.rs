//! What became of the frames that were sent.

use std::iter::Sum;

/// The serialized names are keys of `--json`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Delivery {
    pub sent: u64,
    pub received: u64,
    /// Sent, and not seen again in time.
    pub lost: u64,
    /// Arrivals with a wrong label. A numbered frame also counts for any other wrong byte, link or repetition.
    pub misdirected: u64,
    /// Frames that the rig itself could not send or receive. They may account for as many lost ones.
    pub rig_drops: u64,
}

impl Delivery {
    /// A line for each kind of fault.
    pub fn problems(&self) -> Vec<String> {
        let faults = [
            (self.lost, "frames were lost"),
            (self.misdirected, "frames were misdirected"),
            (self.rig_drops, "frames were dropped by the test rig, not by the switch"),
        ];
        faults.iter().filter(|(count, _)| *count > 0).map(|(count, fault)| format!("{count} {fault}")).collect()
    }
}

impl Sum for Delivery {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |total, part| Self {
            sent: total.sent + part.sent,
            received: total.received + part.received,
            lost: total.lost + part.lost,
            misdirected: total.misdirected + part.misdirected,
            rig_drops: total.rig_drops + part.rig_drops,
        })
    }
}
