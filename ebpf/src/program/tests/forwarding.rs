//! The forwarding table, and changes to the maps behind it.

use std::net::Ipv4Addr;
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use ipnet::Ipv4Net;
use memmap2::MmapMut;
use rsvpx_wire::{Mac, Vlan};
use socket2::Socket;

use super::table::{self, Case, Cause, Entry, Hop, Outcome, Target};
use super::{INTERFACE, XDP_DROP, XDP_PASS, XDP_REDIRECT, load, run, steer};
use crate::{CrossConnect, Diversion, Drops, FabricEntry, MAX_NEXT_HOPS, MAX_PREFIXES, NextHop, Program, Steering};

struct Switch {
    program: Program,
    fabric: MmapMut,
    _socket: Socket,
}

impl Switch {
    fn new() -> Option<Self> {
        let steering = Steering {
            arp: false,
            labelled: false,
            longest_frame: Some(table::LONGEST_FRAME),
            forward_for: Some(Mac(table::OWN_MAC)),
        };
        let (program, slot) = load(table::LABELS, steering)?;
        program.set_next_hops(table::NEXT_HOPS.map(next_hop)).unwrap();
        program.set_prefixes(table::PREFIXES.iter().map(prefix)).unwrap();
        let switch = Self { fabric: program.fabric().unwrap(), _socket: steer(&program, slot, 0), program };
        for &(incoming, Entry { onward, circuit, ingress, link, label, next_hop }) in table::ENTRIES {
            let word = CrossConnect { onward, circuit, ingress, link, label, next_hop }.to_word();
            switch.entries()[incoming as usize].word.store(word, Relaxed);
        }
        Some(switch)
    }

    fn entries(&self) -> &[FabricEntry] {
        // SAFETY: the mapping is aligned to a page, and holds this many entries, which are atomic throughout.
        unsafe { slice::from_raw_parts(self.fabric.as_ptr().cast(), table::LABELS) }
    }

    /// A test run does not say where it would redirect a frame to, but the source address does.
    fn outcome(&self, frame: &[u8]) -> Outcome {
        let before = self.program.drops().unwrap();
        let (action, after) = run(&self.program, frame);
        match (action, after == frame, &causes(before, self.program.drops().unwrap())[..]) {
            (XDP_DROP, _, &[cause]) => Outcome::Dropped(cause),
            (XDP_PASS, true, []) => Outcome::Passed,
            (XDP_PASS, true, [Cause::Oversize]) => Outcome::PassedOversize,
            (XDP_PASS, false, []) => Outcome::Delivered(after),
            (XDP_REDIRECT, true, []) => Outcome::Steered,
            (XDP_REDIRECT, false, []) => {
                let hop = table::NEXT_HOPS.iter().find(|hop| hop.source_mac == after[6..12]);
                Outcome::Sent { link: hop.expect("the source is a link's address").link, frame: after }
            }
            other => panic!("action, unchanged and drops are {other:?} for {frame:02x?}"),
        }
    }

    /// The label of each packet that was counted since the last call.
    fn take_counted(&self, frame_length: usize) -> Vec<u32> {
        let mut counted = Vec::new();
        for (label, entry) in (0..).zip(self.entries()) {
            let packets = entry.packets.swap(0, Relaxed);
            assert_eq!(entry.bytes.swap(0, Relaxed), packets * frame_length as u64, "the bytes of entry {label}");
            counted.extend((0..packets).map(|_| label));
        }
        counted
    }
}

fn next_hop(Hop { link, address, destination_mac, source_mac, vlan, mtu }: Hop) -> NextHop {
    let (destination_mac, source_mac) = (Mac(destination_mac), Mac(source_mac));
    NextHop { link, address, destination_mac, source_mac, vlan: Vlan(vlan), interface_index: INTERFACE, mtu }
}

fn prefix(&(prefix, target): &(&str, Target)) -> (Ipv4Net, Diversion) {
    let diversion = match target {
        Target::Linux => Diversion::Linux,
        Target::Lsp { entry, mtu } => Diversion::Lsp { entry, mtu },
        Target::Worker { mtu } => Diversion::Worker { mtu },
    };
    (prefix.parse().unwrap(), diversion)
}

fn causes(before: Drops, after: Drops) -> Vec<Cause> {
    let counts = [
        (Cause::UnknownLabel, after.unknown_label - before.unknown_label),
        (Cause::LabelTtlExpired, after.label_ttl_expired - before.label_ttl_expired),
        (Cause::Oversize, after.oversize - before.oversize),
        (Cause::BadLabelStack, after.bad_label_stack - before.bad_label_stack),
    ];
    counts.into_iter().flat_map(|(cause, count)| (0..count).map(move |_| cause)).collect()
}

fn case(description: &str) -> Case {
    table::cases().find(|case| case.description == description).unwrap()
}

#[test]
fn each_frame_meets_its_fate() {
    let Some(switch) = Switch::new() else { return };
    for Case { description, frame, outcome, counted } in table::cases() {
        assert_eq!(switch.outcome(&frame), outcome, "{description}");
        assert_eq!(switch.take_counted(frame.len()), counted, "{description}");
    }
}

#[test]
fn an_interface_that_does_not_forward_only_steers_rsvp() {
    let Some(switch) = Switch::new() else { return };
    let slot = switch.program.interfaces().add(INTERFACE, Steering::default()).unwrap();
    let _socket = steer(&switch.program, slot, 0);
    switch.program.set_mac(INTERFACE, Mac(table::OWN_MAC)).unwrap();
    for Case { description, frame, .. } in table::cases() {
        let expected = if description.starts_with("RSVP") { Outcome::Steered } else { Outcome::Passed };
        assert_eq!(switch.outcome(&frame), expected, "{description}");
    }
}

#[test]
fn follows_the_address_of_its_interface() {
    let Some(switch) = Switch::new() else { return };
    let Case { mut frame, outcome, .. } = case("a swap, spelt out");
    switch.program.set_mac(INTERFACE, Mac([6; 6])).unwrap();
    assert_eq!(switch.outcome(&frame), Outcome::Passed);
    frame[..6].fill(6);
    assert_eq!(switch.outcome(&frame), outcome);
}

#[test]
fn follows_next_hops_up_to_their_limit() {
    let Some(switch) = Switch::new() else { return };
    let frame = case("a swap, spelt out").frame;
    let moved = NextHop { destination_mac: Mac([6; 6]), ..next_hop(table::NEXT_HOPS[0]) };
    let others = |link| (0..).map(move |host| NextHop { link, address: Ipv4Addr::from_bits(host), ..moved });

    assert_eq!(run(&switch.program, &frame).1[..6], table::NEXT_HOPS[0].destination_mac);
    switch.program.set_next_hops(others(8).take(MAX_NEXT_HOPS - 1).chain([moved])).unwrap();
    assert_eq!(run(&switch.program, &frame).1[..6], [6; 6]);
    assert!(switch.program.set_next_hops(others(9).take(MAX_NEXT_HOPS + 1)).is_err());
    switch.program.set_next_hops(others(9).take(MAX_NEXT_HOPS)).unwrap();
    assert_eq!(switch.outcome(&frame), Outcome::Steered);
}

#[test]
fn follows_prefixes_up_to_their_limit() {
    let Some(switch) = Switch::new() else { return };
    let frame = case("a push").frame;
    let hosts = (0..).map(|host| (Ipv4Net::from(Ipv4Addr::from_bits(host)), Diversion::Linux));
    let everything = prefix(&("0.0.0.0/0", Target::Worker { mtu: 1500 }));

    switch.program.set_prefixes(hosts.take(MAX_PREFIXES - 1).chain([everything])).unwrap();
    assert_eq!(switch.outcome(&frame), Outcome::Steered);
    switch.program.set_prefixes([]).unwrap();
    assert_eq!(switch.outcome(&frame), Outcome::Passed);
}
