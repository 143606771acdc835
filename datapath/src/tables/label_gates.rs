//! On which links and VLANs the switch takes labelled frames. The XDP program reads the same memory.
//!
//! A label is good on any link, so whoever can send a labelled frame can enter any LSP. A link therefore takes such
//! frames only on the VLANs where it has an address or an RSVP neighbour, and only if it takes labels at all.

use std::io;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapMut;
use rsvpx_ebpf::{LabelGate, MAX_LINKS};
use rsvpx_wire::{Label, Vlan};

use super::huge::HugeVec;
use super::routing::Routing;
use crate::link::{LinkId, Segment};
use crate::settings::Settings;

const _: () = assert!(MAX_LINKS == Settings::MAX_LINKS);

// The reasons why a VLAN is open.
const HAS_ADDRESS: u8 = 1 << 0;
const HAS_NEIGHBOR: u8 = 1 << 1;

/// What Linux's own MPLS does with the frames of one link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LinuxMpls {
    /// Linux switches the labels below this number, and pops explicit null from an IP packet.
    pub labels: u32,
    /// Linux also pops explicit null from another label, and then switches that one.
    pub pops_null_over_labels: bool,
}

pub struct LabelGates {
    gates: HugeVec<LabelGate>,
    /// By link.
    accepts_labels: Vec<bool>,
}

impl LabelGates {
    /// In the XDP program's memory, if that is given.
    pub fn new(settings: &Settings, mapping: Option<MmapMut>) -> io::Result<Self> {
        let length = settings.links.len();
        let gates = mapping.map_or_else(|| HugeVec::zeroed(length), |map| HugeVec::in_mapping(map, length))?;
        let gates = Self { gates, accepts_labels: settings.links.iter().map(|link| link.accepts_labels).collect() };
        let links = (0..).map(LinkId).zip(&settings.links);
        for (link, _) in links.filter(|(_, link)| link.unnumbered.is_some() || link.peer.is_some()) {
            gates.note_neighbor(Segment { link, vlan: Vlan::UNTAGGED });
        }
        Ok(gates)
    }

    #[inline]
    pub fn is_open(&self, segment: Segment) -> bool {
        self.reasons(segment).is_some_and(|reasons| reasons.load(Relaxed) != 0)
    }

    pub fn note_neighbor(&self, segment: Segment) {
        if let Some(reasons) = self.reasons(segment) {
            reasons.fetch_or(HAS_NEIGHBOR, Relaxed);
        }
    }

    /// Only one thread may call this. `before` is the snapshot of its last call.
    pub fn follow_addresses(&self, before: Option<&Routing>, now: &Routing) {
        for link in (0..self.gates.len() as u8).map(LinkId) {
            let segments = |routing| Routing::addresses(routing, link).map(|(segment, _)| segment);
            let earlier = || before.into_iter().flat_map(segments);
            if earlier().eq(segments(now)) {
                continue;
            }
            for reasons in segments(now).filter_map(|segment| self.reasons(segment)) {
                reasons.fetch_or(HAS_ADDRESS, Relaxed);
            }
            let gone = earlier().filter(|old| segments(now).all(|segment| segment != *old));
            for reasons in gone.filter_map(|segment| self.reasons(segment)) {
                reasons.fetch_and(!HAS_ADDRESS, Relaxed);
            }
        }
    }

    /// Whether Linux's own MPLS can switch this label on the link.
    #[inline]
    pub fn linux_takes(&self, link: LinkId, label: Label) -> bool {
        self.gates.get(link.index()).is_some_and(|gate| label.0 < gate.linux_labels.load(Relaxed))
    }

    pub fn linux_pops_null_over_labels(&self, link: LinkId) -> bool {
        self.gates.get(link.index()).is_some_and(|gate| gate.linux_pops_null_over_labels.load(Relaxed) != 0)
    }

    pub fn set_linux_mpls(&self, link: LinkId, mpls: LinuxMpls) {
        let gate = &self.gates[link.index()];
        gate.linux_labels.store(mpls.labels, Relaxed);
        gate.linux_pops_null_over_labels.store(mpls.pops_null_over_labels.into(), Relaxed);
    }

    /// `None` on a link that takes no labels.
    #[inline]
    fn reasons(&self, Segment { link, vlan }: Segment) -> Option<&AtomicU8> {
        let gate = self.gates.get(link.index()).filter(|_| self.accepts_labels[link.index()])?;
        gate.vlans.get(usize::from(vlan.0))
    }
}
