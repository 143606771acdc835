//! Random mixes of calls, losses and duplicates, against a model that knows only the frames.

mod merging;
mod model;
mod neighbors;
mod sameness;
mod third_party;

use rsvpx_control::report::Counts;
use rsvpx_datapath::RefreshReduction;

use self::model::Model;
use self::neighbors::{Neighbors, Step};
use crate::kit::*;

const SEEDS: u64 = 4;
const STEPS: usize = 2500;

#[derive(Clone, Copy, Debug)]
struct Trial {
    seed: u64,
    sonet: bool,
    /// With message identifiers and bundles.
    reliable: bool,
    /// The most frames that arrive together.
    burst: usize,
    workers: usize,
    fast_path: bool,
}

impl Trial {
    fn all() -> impl Iterator<Item = Self> {
        let kinds = [(false, false), (false, true), (true, false), (true, true)];
        let trial = |seed, (sonet, reliable)| Self { seed, sonet, reliable, burst: 1, workers: 1, fast_path: true };
        (0..SEEDS).flat_map(move |seed| kinds.map(|kind| trial(seed, kind)))
    }

    fn setup(self) -> Setup {
        let mut setup = if self.sonet { Setup::sonet(24) } else { Setup::mpls() };
        let settings = &mut setup.settings;
        (settings.seed, settings.workers, settings.fast_path) = (self.seed, self.workers, self.fast_path);
        settings.refresh_reduction = if self.reliable { RefreshReduction::On } else { RefreshReduction::Off };
        settings.max_connections = 16;
        setup
    }

    /// Holds the switch to the model after every step, and to having nothing left at the end.
    fn run(self, mut watch: impl FnMut(&Output, &mut Rig)) -> Counts {
        println!("{self:?}");
        let (mut rig, mut model, mut neighbors) = (Rig::new(self.setup()), Model::default(), Neighbors::new(self));
        for _ in 0..STEPS {
            let (output, received) = match neighbors.next_step(&model) {
                Step::Wait(time) => (rig.wait(time), Vec::new()),
                Step::Deliver(node, messages) => {
                    (rig.send_packets(node, &messages.iter().map(|it| node.packet(it)).collect::<Vec<_>>()), messages)
                }
            };
            model.observe(&received, &output);
            model.check(&rig);
            watch(&output, &mut rig);
            neighbors.acknowledge(&output).into_iter().for_each(|(node, ack)| rig.send(node, ack).nothing());
        }
        if self.seed.is_multiple_of(2) {
            neighbors.teardowns().into_iter().for_each(|tear| _ = rig.send(UP, tear));
        } else {
            rig.wait(seconds(160));
        }
        rig.assert_nothing_held();
        rig.switch.counts()
    }
}

#[test]
fn nothing_is_given_twice_and_everything_comes_back() {
    for trial in Trial::all() {
        for workers in [1, 3] {
            let counts = Trial { workers, burst: 8, ..trial }.run(|_, _| {});
            let seen = ["established", "torn_down", "path_expired", "resv_expired", "rerouted", "moved_to_software"];
            assert!(seen.iter().all(|&event| counts.events[event] > 0), "{counts:?}");
            assert!(counts.refusals.keys().any(|refusal| refusal.ends_with("(1/2)")), "{counts:?}");
            assert_eq!(counts.drops["out_of_order"] > 0, trial.reliable);
        }
    }
}
