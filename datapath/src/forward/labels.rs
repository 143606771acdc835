//! Labelled frames: swap, penultimate-hop pop and egress pop (RFC 3032).

use arrayvec::ArrayVec;
use rsvpx_ports::Receipt;
use rsvpx_wire::Label;

use super::forwarder::Forwarder;
use super::packet::{Packet, Protocol, StackEntry};
use crate::counters::DropCause;
use crate::link::Segment;
use crate::tables::fabric::{CrossConnect, Fabric, LabelHop};

/// The most labels of one frame that are looked up.
const MAX_DEPTH: usize = 4;

impl Forwarder<'_> {
    #[inline]
    pub(super) fn switch_labels(&mut self, from: Segment, stack: &[u8], frame_length: usize) -> Result<(), DropCause> {
        let (mut top, mut rest) = StackEntry::split(stack)?;
        if self.is_left_to_linux(from, top, rest)? {
            return Ok(());
        }
        if !self.shared.label_gates.is_open(from) {
            return Err(DropCause::LabelRefused);
        }
        let (ttl, mut stack) = (top.ttl, stack);
        let mut entries = ArrayVec::<Label, MAX_DEPTH>::new();
        let receipt =
            |entries: &[Label]| entries.last().map_or(Receipt::default(), |&it| Fabric::receipt(it, frame_length));
        for _ in 0..MAX_DEPTH {
            if self.is_linuxs(from, top.label)? {
                let packet = Packet { label: None, body: stack, exposed: Some((Protocol::Mpls, ttl)) };
                self.give_to_host(packet, receipt(&entries))?;
            } else if let Some(hop) = self.look_up(top.label, &mut entries)? {
                self.swap(StackEntry { ttl, ..top }, rest, hop, frame_length)?;
            } else if ttl == 0 {
                return Err(DropCause::LabelTtlExpired);
            } else if top.is_bottom {
                // Linux counts this hop, if it forwards the packet.
                let exposed = Some((Protocol::under_labels(rest)?, ttl));
                self.give_to_host(Packet { label: None, body: rest, exposed }, receipt(&entries))?;
            } else {
                stack = rest;
                (top, rest) = StackEntry::split(stack)?;
                continue;
            }
            entries.iter().for_each(|&label| self.shared.fabric.count(label, frame_length));
            return Ok(());
        }
        Err(DropCause::BadLabelStack)
    }

    /// Where a label leads, or `None` if it ends here. A label with an entry in the fabric is added to `entries`.
    #[inline]
    fn look_up(&self, label: Label, entries: &mut ArrayVec<Label, MAX_DEPTH>) -> Result<Option<LabelHop>, DropCause> {
        match (label, self.shared.fabric.cross_connect(label)) {
            (Label::EXPLICIT_NULL | Label::IPV6_EXPLICIT_NULL, _) => Ok(None),
            (Label(16..), Some(CrossConnect::Label { outgoing, ingress: false, .. })) => {
                entries.push(label);
                Ok(outgoing)
            }
            _ => Err(DropCause::UnknownLabel),
        }
    }

    /// A label outside the switch's range is Linux's, and is unknown if Linux cannot switch it on this link either.
    #[inline]
    fn is_linuxs(&self, from: Segment, label: Label) -> Result<bool, DropCause> {
        if label.0 < Label::FIRST_UNRESERVED.0 || self.shared.labels.contains(label) {
            return Ok(false);
        }
        self.shared.label_gates.linux_takes(from.link, label).then_some(true).ok_or(DropCause::UnknownLabel)
    }

    /// Linux gets its own copy of each frame that a packet socket receives. With MPLS on the link it switches its own
    /// labels in that copy, and also pops explicit null.
    #[inline]
    fn is_left_to_linux(&self, from: Segment, top: StackEntry, rest: &[u8]) -> Result<bool, DropCause> {
        let is_explicit_null = matches!(top.label, Label::EXPLICIT_NULL | Label::IPV6_EXPLICIT_NULL);
        match is_explicit_null && self.shared.label_gates.linux_takes(from.link, top.label) {
            true if top.is_bottom => Ok(true),
            true if !self.shared.label_gates.linux_pops_null_over_labels(from.link) => Ok(false),
            true => self.is_linuxs(from, StackEntry::split(rest)?.0.label),
            false => self.is_linuxs(from, top.label),
        }
    }

    #[inline]
    fn swap(&mut self, top: StackEntry, rest: &[u8], hop: LabelHop, frame_length: usize) -> Result<(), DropCause> {
        let ttl = top.ttl.checked_sub(1).filter(|&ttl| ttl > 0).ok_or(DropCause::LabelTtlExpired)?;
        let packet = if hop.label == Label::IMPLICIT_NULL {
            let exposed = if top.is_bottom {
                Protocol::under_labels(rest)?
            } else {
                StackEntry::split(rest).map(|_| Protocol::Mpls)?
            };
            Packet { label: None, body: rest, exposed: Some((exposed, ttl)) }
        } else {
            Packet { label: Some(StackEntry { label: hop.label, ttl, ..top }), body: rest, exposed: None }
        };
        self.send_in_lsp((top.label, frame_length), hop, packet)
    }
}
