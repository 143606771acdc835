//! What the head sends, and what it expects to find in the messages that the device makes of that.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Context, ensure};
use rsvpx_admission::{Bandwidth, Width};
use rsvpx_wire::{
    Adspec, Class, DelayTerms, FlowDescriptor, Hop, InterfaceId, Label, LabelRequest, Message, MessageType, Object,
    PathProperties, Route, Sender, Session, SessionAttribute, SonetTraffic, TokenBucket, Traffic, Vlan, Writer,
    emit_time_values,
};

use super::link::{Link, MAX_MESSAGE, Peer};
use super::{Failure, HeadSetup, Service, Station};

/// Any value but zero shows whether the device returns the handle.
const HANDLE: u32 = 1;
const MAX_ROUTE_HOPS: usize = 32;
const MPLS_REQUEST: LabelRequest = LabelRequest::Mpls { l3pid: LabelRequest::L3PID_IPV4 };
/// RFC 3471, 3.1.1: SONET encoding, TDM switching, packet over SONET.
const SONET_REQUEST: LabelRequest = LabelRequest::Generalized { encoding: 5, switching: 100, payload: 31 };
/// Routers keep rates in whole kilobits a second.
const RATE_ROUNDING: Bandwidth = Bandwidth::from_bits_per_second(1000);

pub(super) struct Templates {
    device: Peer,
    /// SONET is signaled out of band, so its messages are addressed to the neighbour (RFC 3473, 10.2).
    far_end: Option<Ipv4Addr>,
    port: Option<InterfaceId>,
    request: LabelRequest,
    traffic: Traffic,
    /// A hop of the explicit route that the device must not pass on.
    consumed_hop: Option<Ipv4Addr>,
    hop: Vec<u8>,
    /// The objects of a Path between RSVP_HOP and SENDER_TEMPLATE.
    before_sender: Vec<u8>,
    after_sender: Vec<u8>,
}

impl Templates {
    pub(super) fn new(head: &HeadSetup, tail: Option<Ipv4Addr>, refresh: Duration) -> anyhow::Result<Self> {
        let mac = head.via_mac.with_context(|| format!("the MAC of {} is not known", head.via))?;
        let route = head.explicit_route(tail);
        ensure!(route.len() <= MAX_ROUTE_HOPS, "an explicit route may have at most {MAX_ROUTE_HOPS} hops");
        let (request, traffic, port) = match head.service {
            Service::Mpls(bandwidth) => (MPLS_REQUEST, token_bucket(bandwidth, None, &head.station), None),
            Service::Bounded(bandwidth, slack) => {
                (MPLS_REQUEST, token_bucket(bandwidth, Some(slack), &head.station), None)
            }
            Service::Sonet { signal, port } => {
                let signal = if signal == Width::One { SonetTraffic::STS_1 } else { SonetTraffic::STS_3C };
                (SONET_REQUEST, Traffic::Sonet(signal), Some(port))
            }
        };
        let is_mpls = port.is_none();
        let tlvs = port.map_or(Vec::new(), |port| port.to_tlv().to_vec());
        Ok(Self {
            device: Peer { address: head.via, mac, vlan: Vlan::UNTAGGED },
            far_end: is_mpls.then_some(head.destination),
            port,
            request,
            traffic,
            consumed_hop: Some(head.via).filter(|&via| Some(via) != tail),
            hop: written(|out| Hop { address: head.station.address, handle: HANDLE, tlvs: &tlvs }.emit(out)),
            before_sender: written(|out| {
                emit_time_values(refresh, out);
                Route::default().emit_explicit(&route, out);
                request.emit(out);
                if is_mpls {
                    let protection = SessionAttribute::LOCAL_PROTECTION | SessionAttribute::LABEL_RECORDING;
                    let flags = SessionAttribute::SE_STYLE | if head.asks_for_protection { protection } else { 0 };
                    SessionAttribute { setup_priority: 7, holding_priority: 7, flags, name: b"rsvpx" }.emit(out);
                }
            }),
            after_sender: written(|out| {
                traffic.emit(Class::SenderTspec, out);
                if is_mpls {
                    emit_adspec(&head.station, matches!(head.service, Service::Bounded(..)), out);
                }
            }),
        })
    }

    pub(super) fn send_path(&self, link: &mut Link, session: Session, sender: Sender, suggested: Option<Label>) {
        link.send(MessageType::Path, self.device, self.far_end, |out| {
            session.emit(out);
            out.bytes(&self.hop);
            out.bytes(&self.before_sender);
            sender.emit(Class::SenderTemplate, out);
            out.bytes(&self.after_sender);
            if let Some(label) = suggested {
                label.emit(Class::SuggestedLabel, true, out);
            }
        });
    }

    pub(super) fn send_path_tear(&self, link: &mut Link, session: Session, sender: Sender) {
        link.send(MessageType::PathTear, self.device, self.far_end, |out| {
            session.emit(out);
            out.bytes(&self.hop);
            sender.emit(Class::SenderTemplate, out);
            out.bytes(&self.after_sender);
        });
    }

    /// The label of a Resv that answers what our Path asked.
    pub(super) fn check_resv(&self, resv: &Message<'_>, flow: FlowDescriptor<'_>) -> Result<Label, Failure> {
        let returns_hop = resv.hop().is_some_and(|hop| hop.handle == HANDLE && hop.interface() == self.port);
        if !returns_hop || !self.is_our_traffic(flow.flowspec) {
            return Err(Failure::BadResv);
        }
        flow.label.and_then(|label| Label::parse(label, self.port.is_some())).ok_or(Failure::InvalidLabel)
    }

    /// Whether a Path that reached the tail still asks for what ours did.
    pub(super) fn is_faithful(&self, path: &Message<'_>) -> bool {
        let route_advanced = path.object(Class::ExplicitRoute).is_none_or(|route| {
            Route::parse(route).is_some_and(|route| route.addresses().all(|hop| Some(hop) != self.consumed_hop))
        });
        route_advanced
            && path.label_request() == Some(self.request)
            && self.is_our_traffic(path.object(Class::SenderTspec))
    }

    fn is_our_traffic(&self, object: Option<Object<'_>>) -> bool {
        match (object.and_then(Traffic::parse), self.traffic) {
            (Some(Traffic::Packets(theirs)), Traffic::Packets(ours)) => {
                Bandwidth::from_bytes_per_second((theirs.rate - ours.rate).abs()) <= RATE_ROUNDING
            }
            (theirs, ours) => theirs == Some(ours),
        }
    }
}

fn token_bucket(bandwidth: Bandwidth, slack: Option<Duration>, station: &Station) -> Traffic {
    let rate = bandwidth.bytes_per_second();
    Traffic::Packets(TokenBucket {
        rate,
        depth: station.mtu as f32,
        peak: rate,
        min_policed_unit: 20,
        max_packet_size: station.mtu,
        guaranteed_rate: slack.map(|_| rate),
        slack: slack.map_or(0, |slack| slack.as_micros() as u32),
    })
}

fn emit_adspec(station: &Station, is_bounded: bool, out: &mut Writer<'_>) {
    let initial = written(if is_bounded { Adspec::emit_initial_guaranteed } else { Adspec::emit_initial });
    let delay = is_bounded.then_some(DelayTerms { total: 0, since_reshaping: 0 });
    let bandwidth = station.speed.unwrap_or(Bandwidth::UNLIMITED).bytes_per_second();
    let initial = Object::first(&initial).expect("an ADSPEC was just written");
    Adspec::emit_composed(initial, PathProperties { bandwidth, mtu: station.mtu, delay }, out);
}

fn written(objects: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut buffer = [0; MAX_MESSAGE];
    let mut out = Writer::new(&mut buffer);
    objects(&mut out);
    let length = out.finish().expect("the route, the only part that varies, is bounded");
    buffer[..length].to_vec()
}
