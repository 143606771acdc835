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

    /// Only one thread may call this. `before` is the snapshot of its last call. At the first call there is none, and
    /// the gates may be as the last run has left them.
    pub fn follow_addresses(&self, before: Option<&Routing>, now: &Routing) {
        for link in (0..self.gates.len() as u8).map(LinkId) {
            let segments = |routing| Routing::addresses(routing, link).map(|(segment, _)| segment);
            let earlier = || before.into_iter().flat_map(segments);
            if before.is_some() && earlier().eq(segments(now)) {
                continue;
            }
            for reasons in segments(now).filter_map(|segment| self.reasons(segment)) {
                reasons.fetch_or(HAS_ADDRESS, Relaxed);
            }
            let inherited = before.is_none().then(|| self.marked_as_addressed(link)).into_iter().flatten();
            let gone = earlier().chain(inherited).filter(|old| segments(now).all(|segment| segment != *old));
            for reasons in gone.filter_map(|segment| self.reasons(segment)) {
                reasons.fetch_and(!HAS_ADDRESS, Relaxed);
            }
        }
    }

    /// The VLANs of a link whose gates say that they have an address.
    fn marked_as_addressed(&self, link: LinkId) -> impl Iterator<Item = Segment> {
        let vlans = (0..).map(Vlan).zip(&self.gates[link.index()].vlans);
        let marked = vlans.filter(|(_, reasons)| reasons.load(Relaxed) & HAS_ADDRESS != 0);
        marked.map(move |(vlan, _)| Segment { link, vlan })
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{LinkSettings, LinkState, Network};

    #[test]
    fn a_new_run_closes_only_the_vlans_that_have_lost_their_last_reason() {
        let links = vec![LinkSettings::unscheduled("eth1", 0.into())];
        let settings = Settings { links, ..Settings::new([192, 0, 2, 1].into()) };
        let segment = |vlan| Segment { link: LinkId(0), vlan: Vlan(vlan) };
        let gates = LabelGates::new(&settings, None).unwrap();
        let start_with = |vlans: &[u16]| {
            let addresses = vlans.iter().map(|&it| (segment(it), format!("10.0.{it}.1/24").parse().unwrap())).collect();
            let links = vec![LinkState { mac: Default::default(), mtu: 1500, up: true, ifindex: 0, outages: 0 }];
            gates.follow_addresses(None, &Routing::new(&settings, &Network { links, addresses, ..Network::default() }));
            (0..4096).filter(|&vlan| gates.is_open(segment(vlan))).collect::<Vec<_>>()
        };
        assert_eq!(start_with(&[0, 10, 20, 30]), [0, 10, 20, 30]);
        gates.note_neighbor(segment(30));
        assert_eq!(start_with(&[10, 40]), [10, 30, 40]);
        assert_eq!(start_with(&[]), [30]);
    }
}
