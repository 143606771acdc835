//! The way that an LSP's packets take now: to its next hop, or through a bypass. `ebpf/c/protection.h` has the same rule.

use rsvpx_wire::Label;

use super::packet::LABEL_LENGTH;
use crate::services::shared::Shared;
use crate::tables::fabric::LabelHop;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Way {
    /// The neighbour that gets the packets, and the LSP's outgoing label. In a bypass, that label is the merge point's.
    pub(super) hop: LabelHop,
    pub(super) bypass: Option<BypassStart>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct BypassStart {
    /// The bypass's entry in the fabric.
    pub(super) entry: Label,
    label: Label,
}

impl Way {
    /// For the entry of the `incoming` label, whose cross-connect leads to `hop`.
    #[inline]
    pub(super) fn of(shared: &Shared, incoming: Label, hop: LabelHop) -> Self {
        let through_bypass = shared.fabric.backup(incoming).and_then(|backup| {
            let entry = shared.shared_next_hops.bypass_in_use(backup)?;
            let first = shared.fabric.ingress(entry)?;
            let hop = LabelHop { label: Label(backup.merge_label), ..first };
            Some(Self { hop, bypass: Some(BypassStart { entry, label: first.label }) })
        });
        through_bypass.unwrap_or(Self { hop, bypass: None })
    }

    /// For the LSP that starts at this entry of the fabric.
    #[inline]
    pub(super) fn from_ingress(shared: &Shared, entry: Label) -> Option<Self> {
        Some(Self::of(shared, entry, shared.fabric.ingress(entry)?))
    }

    /// The label that goes on top of the LSP's own.
    #[inline]
    pub(super) fn bypass_label(self) -> Option<Label> {
        self.bypass.map(|bypass| bypass.label).filter(|&label| label != Label::IMPLICIT_NULL)
    }

    /// The neighbour, with the top label that it is sent.
    pub(super) fn first_hop(self) -> LabelHop {
        LabelHop { label: self.bypass_label().unwrap_or(self.hop.label), ..self.hop }
    }

    /// The length of the labels that this switch writes.
    pub(super) fn length_of_labels(self) -> usize {
        LABEL_LENGTH
            * (usize::from(self.hop.label != Label::IMPLICIT_NULL) + usize::from(self.bypass_label().is_some()))
    }
}
