//! The forwarding table, and changes to the maps behind it.

use std::net::Ipv4Addr;
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use aya::maps::{MapData, PerCpuArray, PerCpuValues};
use aya::util::nr_cpus;
use ipnet::Ipv4Net;
use memmap2::MmapMut;
use rsvpx_wire::{Mac, Vlan};
use socket2::Socket;

use super::table::{self, Case, Cause, Entry, Hop, Outcome, Target};
use super::{INTERFACE, XDP_DROP, XDP_PASS, XDP_REDIRECT, load, run, steer};
use crate::interfaces::InterfaceSlot;
use crate::program::lock;
use crate::{
    Drops, FabricEntry, FabricWord, Forwarding, FrameTraits, LabelGate, LinkSteering, MAX_NEXT_HOPS, MAX_PREFIXES,
    PrefixTarget, Program, Reason, ResolvedNextHop,
};

const FORWARDING: Forwarding =
    Forwarding { link: 0, mac: Mac(table::OWN_MAC), frame_traits: FrameTraits::NONE, passes_traffic: false };

fn steering(forwarding: Forwarding) -> LinkSteering {
    LinkSteering { longest_frame: Some(table::LONGEST_FRAME), forwarding: Some(forwarding), ..LinkSteering::default() }
}

/// A kernel that gives the program no fragments takes no longer frame for a test run.
fn cases() -> impl Iterator<Item = Case> {
    table::cases().filter(|case| Program::takes_fragments() || case.frame.len() < 3500)
}

struct Switch {
    program: Program,
    slot: InterfaceSlot,
    fabric: MmapMut,
    _socket: Socket,
}

impl Switch {
    fn new() -> Option<Self> {
        let (program, slot) = load(table::LABELS, steering(FORWARDING))?;
        let gates = program.label_gates().unwrap();
        // SAFETY: the mapping is aligned to a page, and starts with a gate, which is atomic throughout.
        let gate: &LabelGate = unsafe { &*gates.as_ptr().cast() };
        gate.linux_labels.store(table::LINUX_LABELS, Relaxed);
        table::OPEN_VLANS.into_iter().for_each(|vlan| gate.vlans[usize::from(vlan)].store(1, Relaxed));
        program.set_next_hops(table::NEXT_HOPS.map(next_hop)).unwrap();
        program.set_own_addresses([table::OWN_ADDRESS.into()]).unwrap();
        program.set_prefixes(table::PREFIXES.iter().map(prefix)).unwrap();
        let switch = Self { fabric: program.fabric().unwrap(), _socket: steer(&program, slot, 0), program, slot };
        for &(incoming, Entry { onward, circuit, ingress, link, label, next_hop }) in table::ENTRIES {
            let word = FabricWord { onward, circuit, ingress, link, label, next_hop }.to_word();
            switch.entries()[incoming as usize].word.store(word, Relaxed);
        }
        for &(incoming, table::Backup { next_hop, bypass, merge_label, is_in_use }) in table::BACKUPS {
            let word = crate::BackupWord { next_hop, bypass, merge_label, is_in_use }.to_word();
            switch.entries()[incoming as usize].backup.store(word, Relaxed);
        }
        let memory = switch.program.protection().unwrap();
        // SAFETY: the mapping is aligned to a page, and holds the tables, which are atomic throughout.
        let tables: &crate::ProtectionTables = unsafe { &*memory.as_ptr().cast() };
        tables.next_hops[usize::from(table::FAILED_NEXT_HOP)].store(crate::ProtectionTables::FAILED, Relaxed);
        table::BYPASSES
            .into_iter()
            .for_each(|(bypass, entry)| tables.bypasses[usize::from(bypass)].store(entry, Relaxed));
        Some(switch)
    }

    fn set(&self, steering: LinkSteering) {
        self.program.interfaces().set_steering(self.slot, steering).unwrap();
    }

    fn entries(&self) -> &[FabricEntry] {
        // SAFETY: the mapping is aligned to a page, and holds this many entries, which are atomic throughout.
        unsafe { slice::from_raw_parts(self.fabric.as_ptr().cast(), table::LABELS.end as usize) }
    }

    /// A test run does not say where it would redirect a frame to, but the source address does.
    fn outcome(&self, frame: &[u8]) -> Outcome {
        let before = self.program.drops().unwrap();
        let (action, after) = run(&self.program, frame);
        match (action, after == frame, &causes(before, self.program.drops().unwrap())[..]) {
            (XDP_DROP, _, &[cause]) => Outcome::Dropped(cause),
            (XDP_PASS, true, []) => Outcome::Passed,
            (XDP_PASS, true, &[cause]) => Outcome::PassedInVain(cause),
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

fn next_hop(Hop { link, address, destination_mac, source_mac, vlan, mtu }: Hop) -> ResolvedNextHop {
    let (destination_mac, source_mac) = (Mac(destination_mac), Mac(source_mac));
    ResolvedNextHop {
        link,
        address,
        destination_mac,
        source_mac,
        vlan: Vlan(vlan),
        interface_index: INTERFACE,
        mtu,
        frame_traits: FrameTraits::NONE,
        cpus: u16::MAX,
    }
}

fn prefix(&(prefix, target): &(&str, Target)) -> (Ipv4Net, PrefixTarget) {
    let diversion = match target {
        Target::Linux => PrefixTarget::Linux,
        Target::Lsp { entry, mtu } => PrefixTarget::Lsp { entry, mtu },
        Target::Worker { mtu } => PrefixTarget::Worker { mtu },
    };
    (prefix.parse().unwrap(), diversion)
}

fn causes(before: Drops, after: Drops) -> Vec<Cause> {
    let counts = [
        (Cause::UnknownLabel, after.unknown_label - before.unknown_label),
        (Cause::Oversize, after.oversize - before.oversize),
        (Cause::BadLabelStack, after.bad_label_stack - before.bad_label_stack),
        (Cause::LabelRefused, after.label_refused - before.label_refused),
    ];
    counts.into_iter().flat_map(|(cause, count)| (0..count).map(move |_| cause)).collect()
}

fn case(description: &str) -> Case {
    table::cases().find(|case| case.description == description).unwrap()
}

#[test]
fn each_frame_meets_its_fate() {
    let Some(switch) = Switch::new() else { return };
    for Case { description, frame, outcome, counted } in cases() {
        let (outcome, counted) = match outcome {
            Outcome::HandedUp(_) => (steered(&frame), &[][..]),
            outcome => (outcome, counted),
        };
        assert_eq!(switch.outcome(&frame), outcome, "{description}");
        assert_eq!(switch.take_counted(frame.len()), counted, "{description}");
    }
}

/// A frame that is too long for AF_XDP reaches a worker through the link's packet socket.
fn steered(frame: &[u8]) -> Outcome {
    if frame.len() <= table::LONGEST_FRAME { Outcome::Steered } else { Outcome::Passed }
}

#[test]
fn a_budget_that_is_used_up_stops_only_the_frames_of_its_reason() {
    let Some(switch) = Switch::new() else { return };
    let mut paid_until: PerCpuArray<MapData, u64> = lock(&switch.program.object).take_map("paid_until");
    for used_up in Reason::ALL {
        for reason in Reason::ALL {
            let times = vec![if reason == used_up { u64::MAX } else { 0 }; nr_cpus().unwrap()];
            paid_until.set(reason as u32, PerCpuValues::try_from(times).unwrap(), 0).unwrap();
        }
        for Case { description, frame, outcome, .. } in cases() {
            let Outcome::HandedUp(handling) = outcome else { continue };
            if handling.reason as usize != used_up as usize {
                assert_eq!(switch.outcome(&frame), steered(&frame), "{description}");
                continue;
            }
            let mut expected = switch.program.drops().unwrap();
            *match used_up {
                Reason::TtlExpired if description.contains("absent entry") => &mut expected.unknown_label,
                Reason::TtlExpired => &mut expected.label_ttl_expired,
                Reason::TooLong | Reason::Unfragmentable => &mut expected.oversize,
                _ => &mut expected.exception_rate_limited,
            } += 1;
            expected.answers_withheld +=
                u64::from(matches!(used_up, Reason::TtlExpired | Reason::TooLong | Reason::Unfragmentable));
            assert_eq!(run(&switch.program, &frame).0, XDP_DROP, "{description}");
            assert_eq!(switch.program.drops().unwrap(), expected, "{description}");
        }
    }
}

#[test]
fn labelled_rsvp_that_is_passed_is_hidden_from_linux() {
    let Some(switch) = Switch::new() else { return };
    let mut frame = case("a message under explicit null").frame;
    frame.resize(table::LONGEST_FRAME + 1, 0);
    assert_eq!(run(&switch.program, &frame), (XDP_PASS, [&[0; 6], &frame[6..]].concat()));
}

#[test]
fn a_flood_uses_its_budget_up_after_a_burst() {
    let Some(switch) = Switch::new() else { return };
    let frame = case("an echo request after a pop").frame;
    let steered = (0..1_000_000).position(|_| run(&switch.program, &frame).0 == XDP_DROP).expect("a drop");
    assert!(steered >= Reason::EchoRequest.budget().burst as usize, "{steered}");
}

#[test]
fn follows_the_addresses_from_which_self_pings_come() {
    let Some(switch) = Switch::new() else { return };
    switch.program.set_own_addresses((0..10_000).map(Ipv4Addr::from_bits)).unwrap();
    assert_eq!(switch.outcome(&case("a self-ping after a pop").frame), Outcome::Passed);
}

#[test]
fn an_interface_that_does_not_forward_only_steers_rsvp() {
    let Some(switch) = Switch::new() else { return };
    switch.set(LinkSteering::default());
    for Case { description, frame, .. } in cases() {
        let expected = if description.starts_with("RSVP") { Outcome::Steered } else { Outcome::Passed };
        assert_eq!(switch.outcome(&frame), expected, "{description}");
    }
}

#[test]
fn a_standby_member_passes_everything() {
    let Some(switch) = Switch::new() else { return };
    switch.set(LinkSteering { is_standby: true, ..steering(FORWARDING) });
    for Case { description, frame, .. } in cases() {
        assert_eq!(switch.outcome(&frame), Outcome::Passed, "{description}");
    }
}

#[test]
fn a_frame_is_redirected_only_to_a_driver_that_can_send_it() {
    use FrameTraits as Traits;
    let Some(switch) = Switch::new() else { return };
    let (driver, copied) = (Traits::FROM_DRIVER, Traits::FROM_DRIVER | Traits::NO_HEADROOM);
    let all_cpus = u16::MAX;
    // The frame, its link's traits, those that the outgoing link copes with, its CPUs, and what happens instead.
    let table = [
        ("a swap, spelt out", Traits::NONE, Traits::NONE, 0, None),
        ("a swap, spelt out", driver, Traits::NONE, all_cpus, Some(Outcome::Steered)),
        ("a swap, spelt out", driver, driver, all_cpus, None),
        ("a swap, spelt out", driver, driver, 0, Some(Outcome::Steered)),
        ("a swap, spelt out", copied, driver, all_cpus, Some(Outcome::Steered)),
        ("a swap, spelt out", copied, copied, all_cpus, None),
        ("a push", driver, Traits::NONE, all_cpus, Some(Outcome::Passed)),
        ("a jumbo swap", Traits::NONE, Traits::NONE, 0, None),
        ("a jumbo swap", driver, driver, all_cpus, Some(Outcome::Passed)),
        ("a jumbo swap", driver, driver | Traits::FRAGMENTED, all_cpus, None),
    ];
    for (row, (description, incoming, frame_traits, cpus, instead)) in table.into_iter().enumerate() {
        let Some(Case { frame, outcome, .. }) = cases().find(|case| case.description == description) else {
            assert!(!Program::takes_fragments());
            continue;
        };
        switch.set(steering(Forwarding { frame_traits: incoming, ..FORWARDING }));
        switch
            .program
            .set_next_hops(table::NEXT_HOPS.map(|hop| ResolvedNextHop { frame_traits, cpus, ..next_hop(hop) }))
            .unwrap();
        assert_eq!(switch.outcome(&frame), instead.unwrap_or(outcome), "row {row}");
    }
}

#[test]
fn a_link_that_passes_traffic_still_steers_rsvp() {
    let Some(switch) = Switch::new() else { return };
    switch.set(steering(Forwarding { passes_traffic: true, ..FORWARDING }));
    let outcomes =
        ["an unknown next hop", "a worker's prefix", "RSVP for a prefix"].map(|it| switch.outcome(&case(it).frame));
    assert_eq!(outcomes, [Outcome::Passed, Outcome::Passed, Outcome::Steered]);
}

#[test]
fn follows_the_address_of_its_interface() {
    let Some(switch) = Switch::new() else { return };
    let Case { mut frame, outcome, .. } = case("a swap, spelt out");
    switch.set(steering(Forwarding { mac: Mac([6; 6]), ..FORWARDING }));
    assert_eq!(switch.outcome(&frame), Outcome::Passed);
    frame[..6].fill(6);
    assert_eq!(switch.outcome(&frame), outcome);
}

#[test]
fn follows_next_hops_up_to_their_limit() {
    let Some(switch) = Switch::new() else { return };
    let frame = case("a swap, spelt out").frame;
    let moved = ResolvedNextHop { destination_mac: Mac([6; 6]), ..next_hop(table::NEXT_HOPS[0]) };
    let others = |link| (0..).map(move |host| ResolvedNextHop { link, address: Ipv4Addr::from_bits(host), ..moved });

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
    let hosts = (0..).map(|host| (Ipv4Net::from(Ipv4Addr::from_bits(host)), PrefixTarget::Linux));
    let everything = prefix(&("0.0.0.0/0", Target::Worker { mtu: 1500 }));

    switch.program.set_prefixes(hosts.take(MAX_PREFIXES - 1).chain([everything])).unwrap();
    assert_eq!(switch.outcome(&frame), Outcome::Steered);
    switch.program.set_prefixes([]).unwrap();
    assert_eq!(switch.outcome(&frame), Outcome::Passed);
}
