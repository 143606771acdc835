//! The closer look at a frame that has left the usual way. Budgets keep this rare, so it may allocate.

use rsvpx_ebpf::Reason;
use rsvpx_oam::echo::Answer;
use rsvpx_oam::icmp::Problem;
use rsvpx_oam::{Ipv4Packet, LabelStack, StackEntry};

use super::forwarder::Forwarder;
use super::labels::{Lookup, Operation};
use super::packet::{self, Packet, Protocol};
use super::reasons::reason_for;
use crate::counters::{DropCause, Event};
use crate::link::{LinkId, Segment};

/// A self-ping has 8 bytes of payload (RFC 7746, section 3). This leaves room for IP options and a vendor's additions.
const LONGEST_SELF_PING: usize = 128;

/// What an exception leaves for the worker to do.
pub(crate) enum Sequel {
    /// To dispatch this frame, which is RSVP without the labels that it came under.
    Rsvp(Vec<u8>),
    /// To validate this answer's FEC, and then to send it.
    Echo(Box<Answer>),
}

impl Forwarder<'_> {
    /// The fabric may have changed since the frame was first looked at, so this goes by what it finds now.
    #[cold]
    pub(crate) fn take_exception(&mut self, link: LinkId, frame: &[u8]) -> Result<Option<Sequel>, DropCause> {
        let (vlan, protocol, payload) =
            packet::open(frame, self.router.table.link(link).mac).ok_or(DropCause::NotRsvp)?;
        let from = Segment { link, vlan };
        match (protocol, self.own_reason_for(payload)) {
            (Protocol::Mpls, _) => self.take_labelled(from, frame, payload),
            (_, Some(Reason::EchoRequest)) => self.answer_echo(from, LabelStack::default(), None, payload),
            (_, Some(Reason::SelfPing)) => self.return_self_ping(payload, u8::MAX).map(|()| None),
            _ => self.fit_from_link(payload).map(|()| None),
        }
    }

    fn take_labelled(&mut self, from: Segment, frame: &[u8], labelled: &[u8]) -> Result<Option<Sequel>, DropCause> {
        let found = self.look_up(from, labelled)?;
        // RFC 8029, 4.4: each of these brings an echo request to the control plane.
        let stops_here = found.has_expired() || found.alert.is_some() || found.operation == Operation::End;
        let sequel = match (found.operation, LabelStack::split(labelled)) {
            (Operation::Linux, _) => self.deliver(&found, frame.len()).map(|()| None)?,
            (_, Some((stack, packet))) if stops_here && reason_for(packet) == Some(Reason::EchoRequest) => {
                let sequel = self.answer_echo(from, stack, Some(&found), packet)?;
                if found.operation != Operation::End {
                    return Ok(sequel);
                }
                sequel
            }
            (Operation::Unknown, _) => return Err(DropCause::UnknownLabel),
            _ if found.has_expired() => {
                self.report(Problem::TtlExpired, from, labelled, &found);
                return Err(DropCause::LabelTtlExpired);
            }
            (Operation::Switch(way), _) => {
                self.switch_to_fit(from, labelled, &found, way, frame.len()).map(|()| None)?
            }
            (Operation::End, _) => self.end_stack(&found, frame, frame.len() - labelled.len())?,
        };
        self.count(&found, frame.len());
        Ok(sequel)
    }

    /// `header` is the length of the frame's Ethernet header.
    fn end_stack(&mut self, found: &Lookup<'_>, frame: &[u8], header: usize) -> Result<Option<Sequel>, DropCause> {
        match self.own_reason_for(found.rest) {
            Some(Reason::LabelledRsvp) => {
                let packet = Packet { label: None, body: found.rest, exposed: Some((Protocol::Ipv4, found.top.ttl)) };
                let ethertype = (Protocol::Ipv4 as u16).to_be_bytes();
                Ok(Some(Sequel::Rsvp([&frame[..header - ethertype.len()], &ethertype, &packet.to_vec()].concat())))
            }
            Some(Reason::SelfPing) => self.return_self_ping(found.rest, found.top.ttl).map(|()| None),
            // RFC 3032, 2.1: Router Alert says nothing of what lies under it, and so cannot be the bottom label.
            _ if found.top.label == StackEntry::ROUTER_ALERT => Err(DropCause::BadLabelStack),
            _ => self.deliver(found, frame.len()).map(|()| None),
        }
    }

    /// Routes a self-ping back to its head end (RFC 7746). Linux would not, because the source is an address of its own.
    ///
    /// Anybody can forge one, and netfilter does not see it. So it must be short, and stay where labels are used.
    fn return_self_ping(&mut self, packet: &[u8], label_ttl: u8) -> Result<(), DropCause> {
        let packet = Ipv4Packet::parse(packet).ok_or(DropCause::BadIpHeader)?;
        let ttl = packet.ttl().min(label_ttl).checked_sub(1).filter(|&ttl| ttl > 0).ok_or(DropCause::TtlExpired)?;
        let tunnel = self.tunnel_to(packet.destination());
        let next = self.router.adjacency(packet.destination()).filter(|_| tunnel.is_none());
        let leaves_mpls = next.is_some_and(|next| !self.shared.label_gates.is_open(next.neighbor.segment()));
        if leaves_mpls || packet.bytes().len() > LONGEST_SELF_PING {
            return Err(DropCause::NotAllowed);
        }
        self.route(&packet, tunnel, ttl)?;
        self.counters.note(Event::SelfPingsReturned);
        Ok(())
    }
}
