//! Labelled frames: swap, penultimate-hop pop and egress pop (RFC 3032).

use arrayvec::ArrayVec;
use rsvpx_ebpf::Reason;
use rsvpx_oam::StackEntry;
use rsvpx_ports::Receipt;
use rsvpx_wire::Label;

use super::forwarder::Forwarder;
use super::packet::{Packet, Protocol, split_stack};
use super::reasons::{Unsent, reason_for};
use super::way::Way;
use crate::counters::DropCause;
use crate::link::Segment;
use crate::tables::fabric::{CrossConnect, Fabric};

/// The most labels of one frame that are looked up.
const MAX_DEPTH: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operation {
    Switch(Way),
    /// The bottom label ends here.
    End,
    /// The label is one that Linux switches.
    Linux,
    Unknown,
}

/// The label that decides a frame's way: the first that does not end here, or else the bottom one.
pub(super) struct Lookup<'a> {
    pub(super) operation: Operation,
    /// Its TTL is the least of its own and those above it, so that a pop never raises a TTL.
    pub(super) top: StackEntry,
    /// The stack from that label on, and what lies under the label.
    stack: &'a [u8],
    pub(super) rest: &'a [u8],
    /// The Router Alert label, if one was popped on the way.
    pub(super) alert: Option<StackEntry>,
    /// The labels up to here that have an entry in the fabric.
    entries: ArrayVec<Label, MAX_DEPTH>,
}

impl Lookup<'_> {
    #[inline]
    pub(super) fn has_expired(&self) -> bool {
        match self.operation {
            Operation::Switch(_) | Operation::Unknown => self.top.ttl <= 1,
            // Linux counts this hop, if it forwards the packet.
            Operation::End => self.top.ttl == 0,
            Operation::Linux => false,
        }
    }

    #[inline]
    pub(super) fn receipt(&self, frame_length: usize) -> Receipt {
        self.entries.last().map_or(Receipt::default(), |&label| Fabric::receipt(label, frame_length))
    }

    /// Why the frame cannot go the usual way. The XDP program asks the same questions in the same order.
    #[inline]
    fn obstacle(&self) -> Option<Unsent> {
        let is_end = self.operation == Operation::End;
        if is_end && self.top.ttl > 0 && reason_for(self.rest) == Some(Reason::LabelledRsvp) {
            Some(Unsent::for_switch(Reason::LabelledRsvp))
        } else if self.alert.is_some() {
            Some(Unsent::for_switch(Reason::RouterAlert))
        } else if self.has_expired() {
            Some(Unsent { cause: self.expiry_cause(), reason: Some(Reason::TtlExpired) })
        } else {
            None
        }
    }

    fn expiry_cause(&self) -> DropCause {
        if self.operation == Operation::Unknown { DropCause::UnknownLabel } else { DropCause::LabelTtlExpired }
    }
}

/// What leaves on its `way` in place of `top` and `rest`. `top` has the outgoing TTL.
#[inline]
pub(super) fn switched(top: StackEntry, rest: &[u8], Way { hop, .. }: Way) -> Result<Packet<'_>, DropCause> {
    if hop.label != Label::IMPLICIT_NULL {
        return Ok(Packet { label: Some(StackEntry { label: hop.label, ..top }), body: rest, exposed: None });
    }
    let exposed =
        if top.is_bottom { Protocol::under_labels(rest)? } else { split_stack(rest).map(|_| Protocol::Mpls)? };
    Ok(Packet { label: None, body: rest, exposed: Some((exposed, top.ttl)) })
}

impl Forwarder<'_> {
    #[inline]
    pub(super) fn switch_labels(&mut self, from: Segment, stack: &[u8], frame_length: usize) -> Result<(), Unsent> {
        let (top, rest) = split_stack(stack)?;
        if self.is_left_to_linux(from, top, rest)? {
            return Ok(());
        }
        if !self.shared.label_gates.is_open(from) {
            return Err(DropCause::LabelRefused.into());
        }
        let found = self.look_up(from, stack)?;
        if let Some(unsent) = found.obstacle() {
            return Err(unsent);
        }
        match found.operation {
            Operation::Switch(way) => {
                let packet = switched(StackEntry { ttl: found.top.ttl - 1, ..found.top }, found.rest, way)?;
                self.send_in_lsp(found.top.label, way, packet, found.receipt(frame_length))
                    .map_err(Unsent::of_sending)?;
            }
            Operation::End if let Some(reason) = self.own_reason_for(found.rest) => {
                return Err(Unsent::for_switch(reason));
            }
            Operation::End | Operation::Linux => self.deliver(&found, frame_length)?,
            Operation::Unknown => return Err(DropCause::UnknownLabel.into()),
        }
        self.count(&found, frame_length);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn look_up<'a>(&self, from: Segment, mut stack: &'a [u8]) -> Result<Lookup<'a>, DropCause> {
        let (mut ttl, mut alert, mut entries) = (u8::MAX, None, ArrayVec::new());
        for _ in 0..MAX_DEPTH {
            let (top, rest) = split_stack(stack)?;
            ttl = ttl.min(top.ttl);
            let operation = match (top.label, self.shared.fabric.cross_connect(top.label)) {
                (label, _) if self.is_linuxs(from, label)? => Operation::Linux,
                (label @ Label(16..), Some(CrossConnect::Label { outgoing, ingress: false, .. })) => {
                    entries.push(label);
                    outgoing.map_or(Operation::End, |hop| Operation::Switch(Way::of(self.shared, label, hop)))
                }
                (Label::EXPLICIT_NULL | Label::IPV6_EXPLICIT_NULL, _) => Operation::End,
                (StackEntry::ROUTER_ALERT, _) => {
                    alert = Some(top);
                    Operation::End
                }
                _ => Operation::Unknown,
            };
            if operation != Operation::End || top.is_bottom {
                return Ok(Lookup { operation, top: StackEntry { ttl, ..top }, stack, rest, alert, entries });
            }
            stack = rest;
        }
        Err(DropCause::BadLabelStack)
    }

    /// Gives Linux what is left of a frame whose labels have ended, or have uncovered one of Linux's.
    #[inline]
    pub(super) fn deliver(&mut self, found: &Lookup<'_>, frame_length: usize) -> Result<(), DropCause> {
        let (protocol, body) = match found.operation {
            Operation::Linux => (Protocol::Mpls, found.stack),
            _ => (Protocol::under_labels(found.rest)?, found.rest),
        };
        let packet = Packet { label: None, body, exposed: Some((protocol, found.top.ttl)) };
        self.give_to_host(packet, found.receipt(frame_length))
    }

    #[inline]
    pub(super) fn count(&self, found: &Lookup<'_>, frame_length: usize) {
        found.entries.iter().for_each(|&label| self.shared.fabric.count(label, frame_length));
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
    /// labels in that copy, and also pops explicit null. It has no use for a packet that is the switch's own, and it drops
    /// one whose label has a TTL of 1 or 0.
    #[inline]
    fn is_left_to_linux(&self, from: Segment, top: StackEntry, rest: &[u8]) -> Result<bool, DropCause> {
        let is_explicit_null = matches!(top.label, Label::EXPLICIT_NULL | Label::IPV6_EXPLICIT_NULL);
        match is_explicit_null && self.shared.label_gates.linux_takes(from.link, top.label) {
            true if top.is_bottom => Ok(top.ttl > 1 && self.own_reason_for(rest).is_none()),
            true if !self.shared.label_gates.linux_pops_null_over_labels(from.link) => Ok(false),
            true => self.is_linuxs(from, split_stack(rest)?.0.label),
            false => self.is_linuxs(from, top.label),
        }
    }
}
