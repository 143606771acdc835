//! Whether delay bounds hold: real switches in virtual time, in seeded random networks that are booked to the limit.
//!
//! The wires, the senders and the judge know nothing of the schedulers. They use only what the head end was granted.

mod flow;
mod packet;
mod topology;
mod wires;
mod world;

use std::sync::Mutex;

use serde::Serialize;

use self::world::World;

/// The number of conforming packets that are judged in each network.
const PACKETS_PER_NETWORK: u64 = 25_000;

/// Faults that can be injected from outside the switches, to show that the check notices broken bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sabotage {
    /// Each Path loses its Dsum on the way, so that bursts seem not to grow.
    HiddenBunching,
    /// The wires are a fifth slower than the switches were told.
    Overbooking,
}

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// The least number of conforming packets to judge.
    pub packets: u64,
    pub seed: u64,
    pub sabotage: Option<Sabotage>,
}

/// The serialized names are the keys of `--json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Outcome {
    pub networks: u64,
    /// The packets judged. This field and the next three cover only the flows that kept their contracts.
    pub packets: u64,
    pub late: u64,
    pub lost: u64,
    /// The largest delay, as a share of its flow's bound.
    pub closest_to_bound: f64,
    pub admitted: u64,
    pub refused: u64,
    /// The packets of cheating flows that the switches dropped.
    pub policed: u64,
    pub best_effort_dropped: u64,
    /// How often a queue's delay had changed since the previous check.
    pub resizes: u64,
    /// Packets that left on deadline links.
    pub sent_by_deadline: u64,
}

impl Outcome {
    pub fn passed(&self) -> bool {
        self.late + self.lost == 0
    }

    fn add(&mut self, other: &Self) {
        self.networks += other.networks;
        self.packets += other.packets;
        self.late += other.late;
        self.lost += other.lost;
        self.closest_to_bound = self.closest_to_bound.max(other.closest_to_bound);
        self.admitted += other.admitted;
        self.refused += other.refused;
        self.policed += other.policed;
        self.best_effort_dropped += other.best_effort_dropped;
        self.resizes += other.resizes;
        self.sent_by_deadline += other.sent_by_deadline;
    }
}

impl Plan {
    /// Runs the networks on all allowed cores. The outcome depends on the plan alone. `progress` gets the total so far.
    pub fn run(&self, progress: impl Fn(&Outcome) + Sync) -> anyhow::Result<Outcome> {
        let total = Mutex::new(Outcome::default());
        crate::cores::share_out(self.packets.div_ceil(PACKETS_PER_NETWORK), |number| {
            let random = fastrand::Rng::with_seed(self.seed.rotate_left(32) ^ number);
            let outcome = World::new(random, self.sabotage)?.run(PACKETS_PER_NETWORK)?;
            let mut total = total.lock().expect("nothing panics while it adds");
            total.add(&outcome);
            progress(&total);
            Ok(())
        })?;
        Ok(total.into_inner().expect("nothing panics while it adds"))
    }
}
