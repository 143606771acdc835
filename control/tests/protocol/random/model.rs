//! What the switch must be holding for its transit calls, to judge by its frames.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::kit::*;

/// Tunnel and LSP.
type Key = (u32, u32);

struct Lsp {
    link: u8,
    shared: bool,
    /// In Mbit/s, as the Path asks. Zero for a circuit.
    requested: u64,
    /// In STS-1s. Zero for MPLS.
    width: u32,
    /// Unknown from the moment that downstream names another, until the next Path shows which counts.
    out_slot: Option<u32>,
    reservation: Option<Reservation>,
}

struct Reservation {
    label: u32,
    megabits: u64,
}

#[derive(Default)]
pub(super) struct Model {
    lsps: BTreeMap<Key, Lsp>,
    triggers_seen: BTreeSet<u32>,
}

fn key(message: &Message, sender: &Object) -> Key {
    (message.get(SESSION).words[1], sender.words[1])
}

fn megabits(traffic: &Object) -> u64 {
    if traffic.c_type == 2 { (f32::from_bits(traffic.words[3]) / BYTES_PER_MEGABIT) as u64 } else { 0 }
}

/// The STS-1s that a SONET label covers.
fn slots(label: u32) -> Range<u32> {
    let first = ((label >> 16) - 1) * 3;
    match label >> 12 & 0xf {
        0 => first..first + 3,
        u => first + u - 1..first + u,
    }
}

#[track_caller]
fn assert_distinct<T: Ord + std::fmt::Debug>(items: impl Iterator<Item = T>) {
    let mut seen = BTreeSet::new();
    items.for_each(|item| assert_eq!(seen.replace(item), None, "given twice"));
}

impl Model {
    pub(super) fn suggestion(&self, call: Call) -> Option<u32> {
        self.lsps.get(&(call.tunnel.into(), call.lsp.into()))?.out_slot
    }

    pub(super) fn observe(&mut self, received: &[Message], output: &Output) {
        // Bundles for different neighbours leave in any order. The identifiers tell the true one.
        let mut sent: Vec<_> = output.0.iter().collect();
        sent.sort_by_key(|heard| (heard.at, heard.id()));
        for heard in sent {
            let is_repeat = heard.wants_ack() && !self.triggers_seen.insert(heard.id().unwrap());
            if !is_repeat && heard.find(SESSION).is_some_and(|session| session.words[0] == TAIL.to_bits()) {
                self.apply(heard);
            }
        }
        for resv in received.iter().filter(|message| message.kind == Resv) {
            if let Some(lsp) = self.lsps.get_mut(&key(resv, &resv.get(FILTER_SPEC))) {
                lsp.out_slot.take_if(|suggested| *suggested != resv.label());
            }
        }
    }

    fn apply(&mut self, heard: &Heard) {
        let sender = || key(heard, &heard.get(SENDER_TEMPLATE));
        match heard.kind {
            Path => {
                let out_slot = heard.find(SUGGESTED_LABEL).map(|label| label.words[0]);
                let lsp = Lsp {
                    link: heard.link,
                    shared: heard.get(SESSION_ATTRIBUTE) == session_attribute(0x04),
                    requested: megabits(&heard.get(SENDER_TSPEC)),
                    width: out_slot.map_or(0, |label| slots(label).len() as u32),
                    out_slot,
                    reservation: self.lsps.remove(&sender()).and_then(|before| before.reservation),
                };
                self.lsps.insert(sender(), lsp);
            }
            Resv => {
                for (filter, label) in heard.all(FILTER_SPEC).zip(heard.all(LABEL)) {
                    let reservation = Reservation { label: label.words[0], megabits: megabits(&heard.get(FLOWSPEC)) };
                    self.lsps.get_mut(&key(heard, filter)).expect("a Resv follows a Path").reservation =
                        Some(reservation);
                }
            }
            ResvTear => {
                let lsp = self.lsps.get_mut(&key(heard, &heard.get(FILTER_SPEC)));
                assert!(lsp.and_then(|lsp| lsp.reservation.take()).is_some(), "a ResvTear follows a Resv");
            }
            PathTear => assert!(self.lsps.remove(&sender()).is_some(), "a PathTear follows a Path"),
            PathErr if heard.error_flags() & PATH_STATE_REMOVED != 0 => _ = self.lsps.remove(&sender()),
            _ => {}
        }
    }

    fn on_link(&self, node: Node) -> impl Iterator<Item = (&Key, &Lsp)> {
        self.lsps.iter().filter(move |(_, lsp)| lsp.link == node.link)
    }

    fn reserved_megabits(&self, node: Node) -> u64 {
        let mut reservations = BTreeMap::new();
        for (&(tunnel, id), lsp) in self.on_link(node) {
            let held = reservations.entry((tunnel, if lsp.shared { 0 } else { id })).or_insert(0);
            *held = lsp.requested.max(*held).max(lsp.reservation.as_ref().map_or(0, |it| it.megabits));
        }
        reservations.values().sum()
    }

    pub(super) fn check(&self, rig: &Rig) {
        let ports = rig.switch.fabric_ports();
        for node in [DOWN, SIDE] {
            assert!(self.reserved_megabits(node) <= LINK_MEGABITS, "overbooked");
            assert_eq!(rig.reserved_megabits(node), self.reserved_megabits(node));
            assert_distinct(self.on_link(node).filter_map(|(_, lsp)| lsp.out_slot).flat_map(slots));
            let used = ports.iter().find(|port| port.id == node.port()).map_or(0, |port| port.out_slots_used as u32);
            assert_eq!(used, self.on_link(node).map(|(_, lsp)| lsp.width).sum::<u32>());
        }

        let mut given: Vec<_> = self.lsps.values().filter_map(|lsp| Some(lsp.reservation.as_ref()?.label)).collect();
        given.sort_unstable();
        assert_distinct(given.iter());
        let fabric = rig.switch.crossconnects();
        let mut connected: Vec<_> = fabric.iter().filter(|it| it.out_label.is_some()).map(|it| it.in_label.0).collect();
        connected.sort_unstable();
        assert_eq!(connected, given);
        if !ports.is_empty() {
            assert_distinct(fabric.iter().flat_map(|patch| slots(patch.in_label.0)));
            let outlets = fabric.iter().filter_map(|patch| patch.out_port.zip(patch.out_label));
            assert_distinct(outlets.flat_map(|(port, label)| slots(label.0).map(move |slot| (port, slot))));
        }
    }
}
