//! Labelled frames: swap, penultimate-hop pop and egress pop (RFC 3032).

use arrayvec::ArrayVec;
use rsvpx_wire::Label;

use super::packet::{Packet, Protocol, StackEntry};
use crate::counters::DropCause;
use crate::engine::Engine;
use crate::tables::fabric::{LabelHop, Patch};

/// The most labels of one frame that are looked up.
const MAX_DEPTH: usize = 4;

impl Engine {
    #[inline]
    pub(super) fn switch_labels(&mut self, stack: &[u8], frame_length: usize) -> Result<(), DropCause> {
        let (mut top, mut rest) = StackEntry::split(stack)?;
        let ttl = top.ttl;
        let mut entries = ArrayVec::<Label, MAX_DEPTH>::new();
        for _ in 0..MAX_DEPTH {
            let outgoing = match (top.label, self.shared.fabric.patch(top.label)) {
                (Label::EXPLICIT_NULL | Label::IPV6_EXPLICIT_NULL, _) => None,
                (Label(16..), Some(Patch::Label { outgoing, ingress: false, .. })) => {
                    entries.push(top.label);
                    outgoing
                }
                _ => return Err(DropCause::UnknownLabel),
            };
            match outgoing {
                Some(hop) => self.swap(StackEntry { ttl, ..top }, rest, hop)?,
                None if ttl == 0 => return Err(DropCause::LabelTtlExpired),
                // Linux counts this hop, if it forwards the packet.
                None if top.is_bottom => {
                    let exposed = Some((Protocol::under_labels(rest)?, ttl));
                    self.give_to_host(Packet { label: None, body: rest, exposed })?;
                }
                None => {
                    (top, rest) = StackEntry::split(rest)?;
                    continue;
                }
            }
            entries.iter().for_each(|&label| self.shared.fabric.count(label, frame_length));
            return Ok(());
        }
        Err(DropCause::BadLabelStack)
    }

    #[inline]
    fn swap(&mut self, top: StackEntry, rest: &[u8], hop: LabelHop) -> Result<(), DropCause> {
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
        self.send_in_lsp(top.label, hop, packet)
    }
}
