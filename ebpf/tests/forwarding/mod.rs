//! What a label switch does with each frame, as plain data. Every forwarder includes this by path and is held to it.

mod egress;
mod exceptions;
mod frames;
mod head_end;
mod protection;
mod sharing;
mod transit;

use std::net::Ipv4Addr;
use std::ops::Range;

/// The address of the interface on which the frames arrive.
pub(crate) const OWN_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
/// The switch's router ID.
pub(crate) const OWN_ADDRESS: [u8; 4] = [192, 0, 2, 1];
/// The switch's own labels.
pub(crate) const LABELS: Range<u32> = 50..1000;
/// Linux switches the labels below this one that are not the switch's.
pub(crate) const LINUX_LABELS: u32 = 2000;
/// The VLANs on which the link of arrival takes labelled frames.
pub(crate) const OPEN_VLANS: [u16; 2] = [0, 10];
/// No longer frame can be steered.
pub(crate) const LONGEST_FRAME: usize = 1792;

#[derive(Clone, Copy)]
pub(crate) struct Hop {
    pub(crate) link: u8,
    pub(crate) address: Ipv4Addr,
    pub(crate) destination_mac: [u8; 6],
    pub(crate) source_mac: [u8; 6],
    /// 0 for untagged.
    pub(crate) vlan: u16,
    pub(crate) mtu: u32,
}

const PLAIN: Hop = Hop {
    link: 1,
    address: Ipv4Addr::new(198, 18, 1, 2),
    destination_mac: [2, 0, 0, 0, 1, 2],
    source_mac: [2, 0, 0, 0, 1, 1],
    vlan: 0,
    mtu: 1500,
};
const TAGGED: Hop = Hop {
    link: 2,
    address: Ipv4Addr::new(198, 18, 2, 2),
    destination_mac: [2, 0, 0, 0, 2, 2],
    source_mac: [2, 0, 0, 0, 2, 1],
    vlan: 0x123,
    mtu: 1000,
};
const JUMBO: Hop = Hop {
    link: 3,
    address: Ipv4Addr::new(198, 18, 3, 2),
    destination_mac: [2, 0, 0, 0, 3, 2],
    source_mac: [2, 0, 0, 0, 3, 1],
    vlan: 0,
    mtu: 9004,
};
const UNKNOWN_ADDRESS: Hop = Hop { address: Ipv4Addr::new(198, 18, 1, 3), ..PLAIN };
const UNKNOWN_LINK: Hop = Hop { link: 2, ..PLAIN };

pub(crate) const NEXT_HOPS: [Hop; 3] = [PLAIN, TAGGED, JUMBO];

#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) onward: bool,
    pub(crate) circuit: bool,
    pub(crate) ingress: bool,
    pub(crate) link: u8,
    pub(crate) label: u32,
    pub(crate) next_hop: Ipv4Addr,
}

const fn onward(label: u32, hop: Hop) -> Entry {
    Entry { onward: true, circuit: false, ingress: false, link: hop.link, label, next_hop: hop.address }
}

const fn ingress(label: u32, hop: Hop) -> Entry {
    Entry { ingress: true, ..onward(label, hop) }
}

const EGRESS: Entry =
    Entry { onward: false, circuit: false, ingress: false, link: 0, label: 0, next_hop: Ipv4Addr::UNSPECIFIED };

/// By incoming label.
pub(crate) const ENTRIES: &[(u32, Entry)] = &[
    // A reserved label must not reach an entry.
    (1, onward(500, PLAIN)),
    // Nor must one of Linux's.
    (49, onward(500, PLAIN)),
    (50, onward(0xf_ffff, PLAIN)),
    (100, onward(500, PLAIN)),
    (101, onward(501, TAGGED)),
    (102, onward(0, PLAIN)),
    (103, onward(2, PLAIN)),
    (104, onward(504, JUMBO)),
    (110, onward(3, PLAIN)),
    (111, onward(3, TAGGED)),
    (112, onward(3, JUMBO)),
    (120, onward(500, UNKNOWN_ADDRESS)),
    (121, onward(500, UNKNOWN_LINK)),
    (122, onward(3, UNKNOWN_ADDRESS)),
    (130, Entry { circuit: true, ..onward(500, PLAIN) }),
    // These have backups.
    (140, onward(500, PLAIN)),
    (141, onward(500, PLAIN)),
    (142, onward(500, PLAIN)),
    (143, onward(500, PLAIN)),
    (144, onward(500, PLAIN)),
    (145, onward(500, PLAIN)),
    (146, onward(500, PLAIN)),
    (147, onward(500, UNKNOWN_ADDRESS)),
    (200, EGRESS),
    (201, EGRESS),
    (300, ingress(600, PLAIN)),
    (301, ingress(601, TAGGED)),
    (302, ingress(3, PLAIN)),
    (303, ingress(3, TAGGED)),
    (304, ingress(600, UNKNOWN_ADDRESS)),
    (305, Entry { circuit: true, ..ingress(600, PLAIN) }),
    (306, ingress(0, PLAIN)),
    (307, ingress(607, JUMBO)),
    (340, ingress(600, PLAIN)),
    (341, ingress(600, PLAIN)),
    (999, onward(500, PLAIN)),
];

#[derive(Clone, Copy)]
pub(crate) struct Backup {
    pub(crate) next_hop: u16,
    pub(crate) bypass: u16,
    pub(crate) merge_label: u32,
    pub(crate) is_in_use: bool,
}

/// The shared next hop that has failed. All others work.
pub(crate) const FAILED_NEXT_HOP: u16 = 1023;

const fn repaired(bypass: u16, merge_label: u32) -> Backup {
    Backup { next_hop: FAILED_NEXT_HOP, bypass, merge_label, is_in_use: false }
}

/// Each bypass with its entry.
pub(crate) const BYPASSES: [(u16, u32); 3] = [(4095, 301), (1, 303), (2, 399)];

/// By incoming label.
pub(crate) const BACKUPS: &[(u32, Backup)] = &[
    (140, Backup { next_hop: 0, ..repaired(4095, 700) }),
    (141, repaired(4095, 700)),
    (142, Backup { next_hop: 0, is_in_use: true, ..repaired(4095, 0xf_ffff) }),
    (143, repaired(4095, 3)),
    (144, repaired(1, 700)),
    (145, repaired(1, 3)),
    (146, repaired(2, 700)),
    (147, repaired(4095, 700)),
    (340, repaired(4095, 700)),
    (341, repaired(4095, 3)),
];

#[derive(Clone, Copy)]
pub(crate) enum Target {
    Linux,
    Lsp {
        entry: u32,
        mtu: u16,
    },
    Worker {
        #[allow(dead_code, reason = "only the XDP program looks at it")]
        mtu: u16,
    },
}

pub(crate) const PREFIXES: &[(&str, Target)] = &[
    ("198.19.0.0/24", Target::Lsp { entry: 300, mtu: 1496 }),
    ("198.19.0.128/25", Target::Linux),
    ("198.19.0.200/32", Target::Lsp { entry: 306, mtu: 1496 }),
    // More than its next hop takes.
    ("198.19.1.0/24", Target::Lsp { entry: 301, mtu: 1496 }),
    ("198.19.2.0/24", Target::Lsp { entry: 302, mtu: 1500 }),
    ("198.19.3.0/24", Target::Lsp { entry: 303, mtu: 1000 }),
    ("198.19.4.0/24", Target::Lsp { entry: 304, mtu: 1496 }),
    ("198.19.5.0/24", Target::Lsp { entry: 305, mtu: 1496 }),
    ("198.19.6.0/24", Target::Lsp { entry: 399, mtu: 1496 }),
    ("198.19.7.0/24", Target::Lsp { entry: 1000, mtu: 1496 }),
    ("198.19.8.0/24", Target::Lsp { entry: 100, mtu: 1496 }),
    ("198.19.9.0/24", Target::Worker { mtu: 9000 }),
    ("198.19.10.0/24", Target::Worker { mtu: 1000 }),
    ("198.19.11.0/24", Target::Lsp { entry: 307, mtu: 9000 }),
    ("198.19.40.0/24", Target::Lsp { entry: 340, mtu: 1492 }),
    ("198.19.41.0/24", Target::Lsp { entry: 341, mtu: 1492 }),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    UnknownLabel,
    Oversize,
    BadLabelStack,
    LabelRefused,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Sent {
        link: u8,
        frame: Vec<u8>,
    },
    /// Given to Linux without the switch's labels, as this frame.
    Delivered(Vec<u8>),
    /// Left to Linux unchanged.
    Passed,
    /// Left to Linux unchanged, and counted as a drop because Linux will refuse it.
    PassedInVain(Cause),
    /// Given to a worker unchanged.
    Steered,
    /// Given to a worker unchanged, as long as the budget of its reason lasts.
    HandedUp(Handling),
    Dropped(Cause),
}

/// In the order of the product's own list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    TtlExpired,
    TooLong,
    Unfragmentable,
    RouterAlert,
    EchoRequest,
    SelfPing,
    LabelledRsvp,
}

/// What a worker does with a frame that is handed up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Handling {
    pub(crate) reason: Reason,
    /// Each is [`Outcome::Sent`] or [`Outcome::Delivered`].
    pub(crate) sent: Vec<Outcome>,
    /// The name of the drop that it counts.
    pub(crate) dropped: Option<&'static str>,
}

pub(crate) struct Case {
    pub(crate) description: &'static str,
    pub(crate) frame: Vec<u8>,
    pub(crate) outcome: Outcome,
    /// The entries that gain a packet and the length of `frame`, in ascending order, once for each time they do.
    pub(crate) counted: &'static [u32],
}

fn case(description: &'static str, frame: Vec<u8>, outcome: Outcome, counted: &'static [u32]) -> Case {
    Case { description, frame, outcome, counted }
}

fn dropped(description: &'static str, frame: Vec<u8>, cause: Cause) -> Case {
    case(description, frame, Outcome::Dropped(cause), &[])
}

pub(crate) fn cases() -> impl Iterator<Item = Case> {
    [
        transit::swaps,
        transit::penultimate_pops,
        transit::refusals,
        egress::pops,
        egress::stacks,
        head_end::pushes,
        head_end::exceptions,
        protection::bypasses,
        sharing::linuxs_labels,
        sharing::shut_vlans,
        exceptions::expired,
        exceptions::too_long,
        exceptions::router_alerts,
        exceptions::labelled_rsvp,
        exceptions::probes,
    ]
    .into_iter()
    .flat_map(|group: fn() -> Vec<Case>| group())
}
