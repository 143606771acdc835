//! The reply to an echo request (RFC 8029, 4.4 and 4.5).
//!
//! A reply is worked out in two steps, because the thread that receives a request may not be the one that has the
//! LSP's state. [`Answer::to`] needs only the data plane. [`Answer::validate`] then adds what signaling knows.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use rsvpx_wire::Label;

use super::mapping::{Downstream, Interface, Mapping};
use super::message::{
    DO_NOT_REPLY, Fec, Header, ONLY_IF_TTL_EXPIRED, PORT, REPLY, REPLY_BY_CONTROL_CHANNEL, REPLY_BY_UDP,
    REPLY_WITH_ROUTER_ALERT, REQUEST, ReturnCode, Tlv, VALIDATE_FEC, VERSION, timestamp,
};
use super::request::{Request, Target};
use crate::ipv4::{NETWORK_CONTROL, Origination, is_one_host};
use crate::{Ipv4Packet, LabelStack, StackEntry};

/// What the data plane does with the request's labels. The bottom label has depth 1.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    /// Every label ends here, or there is none.
    Egress,
    Switch {
        depth: usize,
        downstream: Downstream,
    },
    UnknownLabel {
        depth: usize,
    },
}

/// How a request has arrived.
pub struct Reception<'a> {
    pub stack: LabelStack<'a>,
    pub operation: Operation,
    pub interface: Interface,
    /// Whether the upstream node may mean `interface` by this name.
    pub is_interface: &'a dyn Fn(Interface) -> bool,
    /// The time since 1970.
    pub time: Duration,
}

/// What signaling knows of an LSP.
#[derive(Clone, Copy, Debug)]
pub struct Binding {
    /// The label that this node has given upstream.
    pub label: Label,
    pub is_egress: bool,
}

/// The packet is no echo request, is damaged, comes from no single host, or asks for a control channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unanswerable;

/// A FEC that has yet to be compared with the state of signaling.
#[derive(Clone, Debug)]
struct FecCheck {
    fec: Fec,
    depth: usize,
    /// The label that is switched. At the egress, all the labels that have ended.
    labels: Vec<Label>,
    is_egress: bool,
}

#[derive(Clone, Debug)]
pub struct Answer {
    requester: SocketAddrV4,
    tos: u8,
    header: Header,
    tlvs: Vec<u8>,
    check: Option<FecCheck>,
}

impl Answer {
    /// `None` if the request asks for no reply.
    pub fn to(packet: &Ipv4Packet<'_>, reception: &Reception<'_>) -> Result<Option<Self>, Unanswerable> {
        let (port, message) = packet.udp().ok_or(Unanswerable)?;
        let (asked, tlvs) = Header::split(message).ok_or(Unanswerable)?;
        if asked.kind != REQUEST || asked.reply_mode == REPLY_BY_CONTROL_CHANNEL || !is_one_host(packet.source()) {
            return Err(Unanswerable);
        }
        let has_ttl_left = reception.stack.entries().next().is_some_and(|top| top.ttl > 1);
        if asked.reply_mode == DO_NOT_REPLY || asked.flags & ONLY_IF_TTL_EXPIRED != 0 && has_ttl_left {
            return Ok(None);
        }
        let mut answer = Self {
            requester: SocketAddrV4::new(packet.source(), port),
            tos: NETWORK_CONTROL,
            header: Header { version: VERSION, flags: 0, kind: REPLY, received: timestamp(reception.time), ..asked },
            tlvs: Vec::new(),
            check: None,
        };
        let is_known = asked.version == VERSION && matches!(asked.reply_mode, REPLY_BY_UDP | REPLY_WITH_ROUTER_ALERT);
        match Request::parse(tlvs).filter(|_| is_known) {
            Some(request) => answer.examine(&request, asked.flags & VALIDATE_FEC != 0, reception),
            None => answer.set_code(ReturnCode::MALFORMED, 0),
        }
        Ok(Some(answer))
    }

    /// The LSP whose bindings [`Self::validate`] must be given before the reply is sent.
    pub fn awaited_fec(&self) -> Option<Fec> {
        self.check.as_ref().map(|check| check.fec)
    }

    /// RFC 8029, 4.4.1. `bindings` are the labels that the node has given for the FEC. There may be several, because a
    /// detour can have the name of its LSP (RFC 4090, 6.1.2).
    pub fn validate(&mut self, bindings: &[Binding]) {
        let Some(FecCheck { depth, labels, is_egress, .. }) = self.check.take() else { return };
        // Some routers pop for an egress that has asked for explicit null, so either null label may be missing.
        let is_null = |label| matches!(label, Label::IMPLICIT_NULL | Label::EXPLICIT_NULL);
        let fits =
            |it: &Binding| it.is_egress == is_egress && (labels.contains(&it.label) || is_egress && is_null(it.label));
        if bindings.is_empty() {
            self.set_code(ReturnCode::NO_MAPPING, depth);
        } else if !bindings.iter().any(fits) {
            self.set_code(ReturnCode::OTHER_LABEL, depth);
        }
    }

    pub fn has_router_alert(&self) -> bool {
        self.header.reply_mode == REPLY_WITH_ROUTER_ALERT
    }

    /// The reply as an IP packet from `own`. `None` if it is too long for one.
    pub fn packet(&self, own: Ipv4Addr) -> Option<Vec<u8>> {
        let origination = Origination {
            tos: self.tos,
            ttl: u8::MAX,
            router_alert: self.has_router_alert(),
            identification: Some((self.header.handle ^ self.header.sequence) as u16),
        };
        origination.udp(SocketAddrV4::new(own, PORT), self.requester, &self.header.followed_by(&self.tlvs))
    }

    fn set_code(&mut self, code: ReturnCode, depth: usize) {
        (self.header.code, self.header.subcode) = (code, depth.try_into().unwrap_or(0));
    }

    fn examine(&mut self, request: &Request<'_>, must_validate: bool, reception: &Reception<'_>) {
        self.tos = request.reply_tos.unwrap_or(self.tos);
        let mapping = request.mapping.as_ref();
        match reception.operation {
            _ if !request.not_understood.is_empty() => self.reject(&request.not_understood),
            Operation::UnknownLabel { depth } => self.set_code(ReturnCode::NO_LABEL_ENTRY, depth),
            Operation::Switch { depth, .. } if is_mismatch(mapping, reception) => {
                self.set_code(ReturnCode::MAPPING_MISMATCH, depth);
            }
            Operation::Egress if is_mismatch(mapping, reception) => {
                self.set_code(ReturnCode::MAPPING_MISMATCH, reception.stack.depth().min(1));
            }
            Operation::Switch { depth, downstream } => {
                self.as_transit(request, must_validate, reception.stack, (depth, downstream));
            }
            Operation::Egress => self.as_egress(request, reception.stack),
        }
        if matches!(self.header.code, ReturnCode::MAPPING_MISMATCH | ReturnCode::UPSTREAM_INTERFACE_UNKNOWN)
            || mapping.is_some_and(Mapping::asks_for_interface)
        {
            let (address_type, addresses) = reception.interface.to_fields();
            let value = [&[address_type, 0, 0, 0], addresses.as_flattened(), reception.stack.bytes()].concat();
            Tlv { kind: Tlv::INTERFACE_AND_LABEL_STACK, value: &value }.emit(&mut self.tlvs);
        }
        if let Some(pad) = request.copied_pad {
            pad.emit(&mut self.tlvs);
        }
    }

    fn reject(&mut self, not_understood: &[Tlv<'_>]) {
        let mut value = Vec::new();
        not_understood.iter().for_each(|tlv| tlv.emit(&mut value));
        Tlv { kind: Tlv::ERRORED_TLVS, value: &value }.emit(&mut self.tlvs);
        self.set_code(ReturnCode::TLV_NOT_UNDERSTOOD, 0);
    }

    fn as_transit(
        &mut self,
        request: &Request<'_>,
        must_validate: bool,
        stack: LabelStack<'_>,
        (depth, downstream): (usize, Downstream),
    ) {
        let switched = || stack.entries().skip(stack.depth().saturating_sub(depth));
        let mapping = request.mapping.as_ref();
        let is_anonymous = mapping.is_some_and(|it| it.interface.node() == Ipv4Addr::LOCALHOST);
        let code = if is_anonymous { ReturnCode::UPSTREAM_INTERFACE_UNKNOWN } else { ReturnCode::LABEL_SWITCHED };
        self.set_code(code, depth);
        if let Some(mapping) = mapping {
            mapping.answer(downstream, switched()).emit(&mut self.tlvs);
        }
        // Without a mapping the depth of the label's FEC is a guess, which is made only if the sender insists.
        if !mapping.map_or(must_validate, |it| !it.is_unknown()) || request.targets.last() == Some(&Target::Nil) {
            return;
        }
        let depth = mapping.and_then(|it| fec_depth(it, depth)).unwrap_or(depth);
        match request.targets.get(depth.wrapping_sub(1)) {
            Some(&Target::Lsp(fec)) => {
                let labels = switched().take(1).map(|entry| entry.label).collect();
                self.check = Some(FecCheck { fec, depth, labels, is_egress: false });
            }
            Some(Target::Nil) => self.set_code(ReturnCode::OTHER_LABEL, depth),
            Some(Target::Foreign) if must_validate => self.reject(request.fec_stack.as_slice()),
            Some(Target::Foreign) | None => {}
        }
    }

    /// Validates the lowest FEC that is not Nil. A Nil FEC below it stands for a null label that the sender has added.
    fn as_egress(&mut self, request: &Request<'_>, stack: LabelStack<'_>) {
        self.set_code(ReturnCode::EGRESS, 1);
        if request.targets.last() == Some(&Target::Nil) {
            return;
        }
        match (1..).zip(&request.targets).find(|&(_, &target)| target != Target::Nil) {
            Some((depth, &Target::Lsp(fec))) => {
                let labels = stack.entries().map(|entry| entry.label).collect();
                self.set_code(ReturnCode::EGRESS, depth);
                self.check = Some(FecCheck { fec, depth, labels, is_egress: true });
            }
            _ => self.reject(request.fec_stack.as_slice()),
        }
    }
}

/// Whether the request has come over another link, or with other labels, than the upstream node has said.
fn is_mismatch(mapping: Option<&Mapping>, reception: &Reception<'_>) -> bool {
    let Some(mapping) = mapping.filter(|it| !it.is_unknown()) else {
        return false;
    };
    // Routers differ on whether their mappings list the reserved labels that they pop or add.
    let is_unreserved = |label: &Label| *label >= Label::FIRST_UNRESERVED;
    let arrived = reception.stack.entries().map(|entry: StackEntry| entry.label).filter(is_unreserved);
    let has_other_labels = mapping.labels().next().is_some() && !mapping.labels().filter(is_unreserved).eq(arrived);
    // RFC 8029, 3.4: a node that does not know its neighbour's address still knows the labels.
    let names_interface = mapping.interface.node() != Ipv4Addr::LOCALHOST;
    has_other_labels || names_interface && !(reception.is_interface)(mapping.interface)
}

/// The depth of the FEC of the label at `label_depth`. An implicit null has a FEC, but no place in the packet.
fn fec_depth(mapping: &Mapping, label_depth: usize) -> Option<usize> {
    let mut in_packet = (1..).zip(mapping.labels().rev()).filter(|&(_, label)| label != Label::IMPLICIT_NULL);
    in_packet.nth(label_depth.checked_sub(1)?).map(|(depth, _)| depth)
}
