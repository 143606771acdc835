//! The fast path and the control thread give the same results.

use std::collections::BTreeMap;

use rsvpx_control::report::Connection;

use super::Trial;
use crate::kit::*;

/// What one step led to, without what depends on the thread that did the work.
#[derive(Debug, PartialEq)]
struct Outcome {
    messages: Vec<(Duration, u8, Message)>,
    connections: Vec<Connection>,
}

impl Trial {
    /// The outcome of every step, and the refusals.
    fn record(self) -> (Vec<Outcome>, BTreeMap<String, u64>) {
        let mut outcomes = Vec::new();
        let counts = self.run(|output, rig| outcomes.push(self.outcome(output, rig)));
        (outcomes, counts.refusals)
    }

    fn outcome(self, output: &Output, rig: &Rig) -> Outcome {
        let heard = output.0.iter().filter(|heard| !matches!(heard.kind, Ack | Srefresh));
        let mut messages: Vec<_> = heard.map(|heard| (heard.at, heard.link, anonymous(heard))).collect();
        messages.sort();
        let mut connections = rig.switch.connections();
        for connection in &mut connections {
            connection.software = false;
            connection.in_label.take_if(|_| !self.sonet);
        }
        connections.sort_by_key(|connection| (connection.tunnel_id, connection.lsp_id));
        Outcome { messages, connections }
    }
}

/// Each thread draws its own MPLS labels and identifiers, owes its own acknowledgements, and may list
/// the senders of a shared Resv in its own order.
fn anonymous(message: &Message) -> Message {
    let mut message = message.clone().without(MESSAGE_ID_ACK);
    for object in &mut message.objects {
        if matches!((object.class, object.c_type), (LABEL | MESSAGE_ID, 1)) {
            object.words.pop();
        }
    }
    message.objects.sort();
    message
}

/// Frames come one at a time here. In a burst, threads may race for the last of a link.
#[test]
fn the_results_are_the_same_without_the_fast_path() {
    for trial in Trial::all() {
        let (expected, expected_refusals) = Trial { fast_path: false, ..trial }.record();
        for workers in [1, 3] {
            let (outcomes, refusals) = Trial { workers, ..trial }.record();
            for (step, (outcome, expected)) in outcomes.iter().zip(&expected).enumerate() {
                assert_eq!(outcome, expected, "step {step}");
            }
            assert_eq!(refusals, expected_refusals);
        }
    }
}
