//! Where a node sends an LSP's packets: the Downstream Detailed Mapping (RFC 8029, 3.4), and the older Downstream
//! Mapping (A.2).

use std::net::Ipv4Addr;

use rsvpx_wire::Label;

use super::message::{Fault, ReturnCode, Tlv, take};
use crate::StackEntry;

// The address types.
const IPV4_NUMBERED: u8 = 1;
const IPV4_UNNUMBERED: u8 = 2;
// The sub-TLVs.
const MULTIPATH: u16 = 1;
const LABEL_STACK: u16 = 2;
const FEC_STACK_CHANGE: u16 = 3;
// The protocols that give labels out.
const UNKNOWN_PROTOCOL: u8 = 0;
const RSVP_TE: u8 = 4;
/// The flag that asks for an Interface and Label Stack TLV.
const INTERFACE_REQUEST: u8 = 1 << 1;

/// One end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interface {
    Numbered { node: Ipv4Addr, address: Ipv4Addr },
    Unnumbered { node: Ipv4Addr, index: u32 },
}

impl Interface {
    /// Stands for a node of which the sender knows neither the interface nor the labels.
    pub(super) const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 2);

    pub fn node(self) -> Ipv4Addr {
        let (Self::Numbered { node, .. } | Self::Unnumbered { node, .. }) = self;
        node
    }

    /// The address type, and the two fields that it describes.
    pub(super) fn to_fields(self) -> (u8, [[u8; 4]; 2]) {
        match self {
            Self::Numbered { node, address } => (IPV4_NUMBERED, [node.octets(), address.octets()]),
            Self::Unnumbered { node, index } => (IPV4_UNNUMBERED, [node.octets(), index.to_be_bytes()]),
        }
    }
}

/// The next hop of an LSP.
#[derive(Clone, Copy, Debug)]
pub struct Downstream {
    pub mtu: u16,
    pub interface: Interface,
    pub label: Label,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MappingForm {
    Detailed,
    Deprecated,
}

/// The packets that take a mapping's path, as the sender has encoded them. The default stands for all packets.
#[derive(Clone, Debug, Default, PartialEq)]
struct Multipath {
    kind: u8,
    information: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    pub form: MappingForm,
    pub mtu: u16,
    pub interface: Interface,
    flags: u8,
    multipath: Multipath,
    /// The top one first, implicit nulls included. In place of a TTL each has the protocol that gave it out.
    labels: Vec<StackEntry>,
    /// The return code and subcode for this path alone.
    pub(super) outcome: (ReturnCode, u8),
}

impl Mapping {
    /// The mapping of a head end.
    pub fn new(form: MappingForm, Downstream { mtu, interface, label }: Downstream) -> Self {
        let labels = vec![StackEntry { label, traffic_class: 0, is_bottom: true, ttl: RSVP_TE }];
        Self { mtu, interface, labels, ..Self::unknown(form) }
    }

    /// The mapping to send past a node that has given none (RFC 8029, 4.8).
    pub fn unknown(form: MappingForm) -> Self {
        let interface = Interface::Unnumbered { node: Interface::ALL_ROUTERS, index: 0 };
        let (multipath, outcome) = Default::default();
        Self { form, mtu: 0, interface, flags: 0, multipath, labels: Vec::new(), outcome }
    }

    /// The mapping that answers this one, for a packet whose stack from the switched label down is `stack`. An LSP has
    /// one next hop, so all the packets that the sender has asked about take it.
    pub(super) fn answer(&self, downstream: Downstream, stack: impl Iterator<Item = StackEntry>) -> Self {
        let outgoing = |(position, entry)| match position {
            0 => StackEntry { label: downstream.label, ttl: RSVP_TE, ..entry },
            _ => StackEntry { ttl: UNKNOWN_PROTOCOL, ..entry },
        };
        let labels = stack.enumerate().map(outgoing).collect();
        Self { labels, multipath: self.multipath.clone(), ..Self::new(self.form, downstream) }
    }

    pub fn labels(&self) -> impl DoubleEndedIterator<Item = Label> {
        self.labels.iter().map(|entry| entry.label)
    }

    pub(super) fn is_unknown(&self) -> bool {
        self.interface.node() == Interface::ALL_ROUTERS
    }

    pub(super) fn asks_for_interface(&self) -> bool {
        self.flags & INTERFACE_REQUEST != 0
    }

    /// `tlv` has the type of one of the two forms.
    pub(super) fn parse(Tlv { kind, mut value }: Tlv<'_>) -> Result<Self, Fault> {
        let [high, low, address_type, flags] = take(&mut value).ok_or(Fault::Malformed)?;
        let (node, second): (_, [u8; 4]) = take::<4>(&mut value).zip(take(&mut value)).ok_or(Fault::Malformed)?;
        let interface = match address_type {
            IPV4_NUMBERED => Interface::Numbered { node: node.into(), address: second.into() },
            IPV4_UNNUMBERED => Interface::Unnumbered { node: node.into(), index: u32::from_be_bytes(second) },
            _ => return Err(Fault::NotUnderstood),
        };
        let form = if kind == Tlv::DOWNSTREAM_MAPPING { MappingForm::Deprecated } else { MappingForm::Detailed };
        let mut mapping = Self { mtu: u16::from_be_bytes([high, low]), interface, flags, ..Self::unknown(form) };
        let [first, second, high, low] = take(&mut value).ok_or(Fault::Malformed)?;
        let counted = value.split_off(..usize::from(u16::from_be_bytes([high, low]))).ok_or(Fault::Malformed)?;
        if form == MappingForm::Deprecated {
            mapping.multipath = Multipath { kind: first, information: counted.to_vec() };
            mapping.labels = parse_labels(value)?;
        } else {
            mapping.outcome = (ReturnCode(first), second);
            Tlv::parse_all(counted).ok_or(Fault::Malformed)?.into_iter().try_for_each(|sub| mapping.read(sub))?;
        }
        Ok(mapping)
    }

    fn read(&mut self, mut sub: Tlv<'_>) -> Result<(), Fault> {
        match sub.kind {
            MULTIPATH => {
                let [kind, high, low, _] = take(&mut sub.value).ok_or(Fault::Malformed)?;
                let information = sub.value.get(..u16::from_be_bytes([high, low]).into()).ok_or(Fault::Malformed)?;
                self.multipath = Multipath { kind, information: information.to_vec() };
            }
            LABEL_STACK => self.labels = parse_labels(sub.value)?,
            FEC_STACK_CHANGE => {}
            _ if sub.is_mandatory() => return Err(Fault::NotUnderstood),
            _ => {}
        }
        Ok(())
    }

    /// Writes the mapping without a return code, as both a request and this switch's reply have it.
    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        let (address_type, addresses) = self.interface.to_fields();
        let start = [&self.mtu.to_be_bytes(), &[address_type, self.flags], addresses.as_flattened()].concat();
        let labels: Vec<u8> = self.labels.iter().flat_map(|entry| entry.to_bytes()).collect();
        let Multipath { kind, ref information } = self.multipath;
        let [high, low] = (information.len() as u16).to_be_bytes();
        if self.form == MappingForm::Deprecated {
            let value = [&start[..], &[kind, 0, high, low], information, &labels].concat();
            return Tlv { kind: Tlv::DOWNSTREAM_MAPPING, value: &value }.emit(out);
        }
        let mut subs = Vec::new();
        if !labels.is_empty() {
            Tlv { kind: LABEL_STACK, value: &labels }.emit(&mut subs);
        }
        if self.multipath != Multipath::default() {
            Tlv { kind: MULTIPATH, value: &[&[kind, high, low, 0], &information[..]].concat() }.emit(&mut subs);
        }
        let value = [&start[..], &[0, 0], &(subs.len() as u16).to_be_bytes(), &subs].concat();
        Tlv { kind: Tlv::DOWNSTREAM_DETAILED_MAPPING, value: &value }.emit(out);
    }
}

fn parse_labels(bytes: &[u8]) -> Result<Vec<StackEntry>, Fault> {
    let (entries, []) = bytes.as_chunks() else { return Err(Fault::Malformed) };
    Ok(entries.iter().copied().map(StackEntry::from_bytes).collect())
}
