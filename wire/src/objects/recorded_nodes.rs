//! A recorded route node by node, as a point of local repair reads it (RFC 4090, 6.4.1, and RFC 4561).

use std::net::Ipv4Addr;

use super::route::{GLOBAL_LABEL, NODE_ID};
use crate::{Label, ProtectionFlags, Route, Subobject};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RecordedNode {
    /// The address that the node's label follows.
    pub address: Ipv4Addr,
    /// A node may record both its node ID and the address of an interface.
    pub other_address: Option<Ipv4Addr>,
    pub label: Option<Label>,
    /// Whether the label holds on all the node's interfaces.
    pub is_label_global: bool,
    pub protection: ProtectionFlags,
    is_node_id: bool,
    has_label_twice: bool,
}

impl RecordedNode {
    pub fn addresses(self) -> impl Iterator<Item = Ipv4Addr> {
        [self.address].into_iter().chain(self.other_address)
    }

    /// The other address, if the label has followed that one too. A record without a label may be the neighbour's.
    pub fn alias(self) -> Option<Ipv4Addr> {
        self.other_address.filter(|_| self.has_label_twice)
    }

    /// The node ID, if the node has recorded one.
    pub fn name(self) -> Ipv4Addr {
        self.other_address.filter(|_| !self.is_node_id).unwrap_or(self.address)
    }

    /// The first address of a list with what follows it, and the list from the next address on.
    fn split(mut route: Route<'_>) -> Option<(Self, Route<'_>)> {
        let mut node: Option<Self> = None;
        while let Some((subobject, rest)) = route.split_first() {
            let flags = route.first_flags();
            match (&mut node, subobject.address(), subobject) {
                (Some(_), Some(_), _) => break,
                (None, Some(address), _) => {
                    let (protection, is_node_id) = (ProtectionFlags::in_subobject(flags), flags & NODE_ID != 0);
                    let (other_address, label, is_label_global) = (None, None, false);
                    node = Some(Self {
                        address,
                        other_address,
                        label,
                        is_label_global,
                        protection,
                        is_node_id,
                        has_label_twice: false,
                    });
                }
                (Some(node @ Self { label: None, .. }), _, Subobject::Label(label)) => {
                    (node.label, node.is_label_global) = (Some(label), flags & GLOBAL_LABEL != 0);
                }
                _ => {}
            }
            route = rest;
        }
        Some((node?, route))
    }

    /// Both records as one node, if one is a node ID and their labels do not tell them apart.
    fn joined_with(self, next: Self) -> Option<Self> {
        let (labelled, other) = if self.label.is_some() && next.label.is_none() { (self, next) } else { (next, self) };
        let is_same_node = self.is_node_id != next.is_node_id
            && (self.label.is_none() || self.label == next.label || next.label.is_none() && next.is_node_id);
        let protection = ProtectionFlags(self.protection.0 | next.protection.0);
        is_same_node.then_some(Self {
            other_address: Some(other.address),
            protection,
            has_label_twice: other.label.is_some(),
            ..labelled
        })
    }
}

impl<'a> Route<'a> {
    pub fn recorded_nodes(mut self) -> impl Iterator<Item = RecordedNode> + use<'a> {
        std::iter::from_fn(move || {
            let (first, rest) = RecordedNode::split(self)?;
            let joined = RecordedNode::split(rest).and_then(|(next, later)| Some((first.joined_with(next)?, later)));
            let node;
            (node, self) = joined.unwrap_or((first, rest));
            Some(node)
        })
    }
}

impl Subobject {
    /// The address of a hop, or the router ID of an unnumbered one.
    #[inline(always)]
    pub fn address(self) -> Option<Ipv4Addr> {
        match self {
            Self::Hop(hop) => Some(hop.address),
            Self::Unnumbered { interface, .. } => Some(interface.node),
            _ => None,
        }
    }
}
