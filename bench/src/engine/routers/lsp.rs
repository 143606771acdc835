//! The neighbours of the switch under test, and the route and the three frames of one LSP through it.

use std::net::Ipv4Addr;

use rsvpx_datapath::{LinkId, Network, NextHop, Settings};
use rsvpx_ports::prefetch::prefetch_frame;
use rsvpx_wire::{
    Class, Envelope, Header, Hop, Label, LabelRequest, Mac, MessageId, MessageType, Record, Route, RouteHop, Sender,
    Session, SessionAttribute, Style, Vlan, Writer, emit_time_values,
};

use crate::engine::frames::{self, OWN, REFRESH, emit_adspec, traffic};
use crate::engine::{Kind, Shape};

pub(super) const NEIGHBORS: usize = 16;
const DESTINATIONS: usize = 1000;
const TTL: u8 = 254;
/// The neighbours' epoch of message identifiers.
const EPOCH: u32 = 1;
/// A class of Juniper's own, in which a head end lists the properties of its LSP. Its contents are opaque to a transit.
pub(super) const JUNOS_PROPERTIES: [u8; 20] = [0, 20, 204, 1, 0, 2, 0, 0, 1, 8, 0, 0, 0, 0, 0, 1, 2, 4, 0, 1];
/// FAST_REROUTE (RFC 4090, 4.1): priorities 7 and 0, at most 6 hops, a facility backup, and no bandwidth or affinity.
pub(super) const FAST_REROUTE: [u8; 24] = [0, 24, 205, 1, 7, 0, 6, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

/// One of the [`NEIGHBORS`]. The lowest bit of its number is its link, and the next bit says whether it runs Junos.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Router(pub(super) u8);

impl Router {
    const FIRST_HOST: u8 = 16;

    pub(super) fn link(self) -> LinkId {
        LinkId(self.0 & 1)
    }

    pub(super) fn runs_junos(self) -> bool {
        self.0 & 2 != 0
    }

    pub(super) fn address(self) -> Ipv4Addr {
        let [a, b, c, _] = self.own_address().octets();
        Ipv4Addr::new(a, b, c, Self::FIRST_HOST + self.0)
    }

    /// The switch's address on this neighbour's link.
    pub(super) fn own_address(self) -> Ipv4Addr {
        OWN[self.link().index()]
    }

    /// The neighbour that a frame is for. A derived MAC ends with the last byte of the address.
    #[inline]
    pub(super) fn receiver_of(frame: &[u8]) -> Option<Self> {
        frame.get(5)?.checked_sub(Self::FIRST_HOST).filter(|&number| usize::from(number) < NEIGHBORS).map(Self)
    }

    /// Makes `frame` a message from this neighbour. Returns where the message starts.
    pub(super) fn write(
        self,
        frame: &mut Vec<u8>,
        kind: MessageType,
        ends: Option<[Ipv4Addr; 2]>,
        objects: impl FnOnce(&mut Writer<'_>),
    ) -> usize {
        let [source, destination] = ends.unwrap_or([self.address(), self.own_address()]);
        let envelope = Envelope {
            destination_mac: Mac::derived_from(self.own_address()),
            source_mac: Mac::derived_from(self.address()),
            vlan: Vlan::UNTAGGED,
            source,
            destination,
            ttl: TTL,
            router_alert: ends.is_some(),
        };
        let start = envelope.length();
        frame.resize(1514, 0);
        let mut out = Writer::new(&mut frame[start + Header::LENGTH..]);
        objects(&mut out);
        let length = start + Header::LENGTH + out.finish().expect("the longest message fits a frame");
        frame.truncate(length);
        Header::seal(&mut frame[start..], kind, TTL, false);
        envelope.write(frame, 0);
        start
    }
}

/// A frame in which only the call's number and the message identifier differ from call to call.
pub(super) struct Template {
    pub(super) from: Router,
    bytes: Box<[u8]>,
    message_at: usize,
}

impl Template {
    fn new(
        from: Router,
        kind: MessageType,
        head: Ipv4Addr,
        tail: Ipv4Addr,
        objects: impl FnOnce(&mut Writer<'_>),
    ) -> Self {
        let mut bytes = Vec::new();
        let message_at = from.write(&mut bytes, kind, (kind != MessageType::Resv).then_some([head, tail]), |out| {
            if from.runs_junos() {
                MessageId::new(EPOCH, 0, true).emit(out);
            }
            Session::tunnel(tail, 1, Ipv4Addr::UNSPECIFIED).emit(out);
            Hop { address: from.address(), handle: 2, tlvs: &[] }.emit(out);
            objects(out);
        });
        Self { from, bytes: bytes.into(), message_at }
    }

    /// Starts to load the frame. The frames of all LSPs outgrow the cache, and those misses are not the switch's.
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch_frame(&self.bytes);
    }

    /// Writes this message into `frame` for one call. The call's number becomes the session's extended tunnel ID.
    #[inline]
    pub(super) fn write(&self, frame: &mut Vec<u8>, call: u32, message_id: u32) {
        frame.clear();
        frame.extend_from_slice(&self.bytes);
        let message = &mut frame[self.message_at..];
        let mut sum = u64::from(!u16::from_be_bytes([message[2], message[3]]));
        // Both words are zero in the template, so the checksum only gains them (RFC 1624).
        let mut set = |at: usize, word: u32| {
            message[at..at + 4].copy_from_slice(&word.to_be_bytes());
            sum += u64::from(word);
        };
        if self.from.runs_junos() {
            set(Header::LENGTH + 8, message_id);
        }
        set(Header::LENGTH + usize::from(self.from.runs_junos()) * MessageId::LENGTH + 12, call);
        // The checksum is never zero, which would spare the switch its check.
        message[2..4].copy_from_slice(&(!((sum % 0xffff) as u16)).to_be_bytes());
    }
}

pub(super) struct Lsp {
    /// Path, Resv and PathTear.
    pub(super) messages: [Template; 3],
    /// The explicit hops after the switch.
    pub(super) hops_ahead: Vec<RouteHop>,
}

impl Lsp {
    /// All the LSPs that the calls of a shape choose from.
    pub(super) fn all(shape: Shape) -> Vec<Self> {
        if shape != Shape::Mix {
            return vec![Self::new([Router(2), Router(3)], destination(0), [3, 4], b"to-the-far-edge-1")];
        }
        let mut random = fastrand::Rng::with_seed(1);
        let lsp = |number: usize| {
            let (phop, hops) = (random.u8(..NEIGHBORS as u8), random.u8(2..=12));
            let (nhop, behind) = (random.u8(..NEIGHBORS as u8) & !1 | !phop & 1, random.u8(1..hops));
            let name: Vec<u8> = (0..random.u8(..=64)).map(|_| random.alphanumeric() as u8).collect();
            Self::new([Router(phop), Router(nhop)], destination(number), [behind, hops - behind], &name)
        };
        (0..DESTINATIONS).map(lsp).collect()
    }

    pub(super) fn phop(&self) -> Router {
        self.messages[0].from
    }

    pub(super) fn nhop(&self) -> Router {
        self.messages[1].from
    }

    /// `behind` and `ahead` count the LSP's hops before and after the switch. The PHOP's vendor decides the LSP's objects.
    fn new([phop, nhop]: [Router; 2], tail: Ipv4Addr, [behind, ahead]: [u8; 2], name: &[u8]) -> Self {
        let (head, is_junos) = (Ipv4Addr::new(198, 19, 1, phop.0), phop.runs_junos());
        let far = |side: u8, count: u8| (1..count).map(move |hop| Ipv4Addr::new(198, 18, side, hop));
        let hops_behind: Vec<_> = [phop.address()].into_iter().chain(far(100, behind)).collect();
        let hops_ahead: Vec<_> = [nhop.address()].into_iter().chain(far(200, ahead)).map(RouteHop::strict).collect();
        let sender_descriptor = |out: &mut Writer<'_>| {
            Sender::lsp(head, 1).emit(Class::SenderTemplate, out);
            traffic(Kind::Mpls).emit(Class::SenderTspec, out);
            emit_adspec(out);
        };
        let path = Template::new(phop, MessageType::Path, head, tail, |out| {
            emit_time_values(REFRESH, out);
            Route::default().emit_explicit(&[&[RouteHop::strict(phop.own_address())], &hops_ahead[..]].concat(), out);
            LabelRequest::Mpls { l3pid: LabelRequest::L3PID_IPV4 }.emit(out);
            let flags = SessionAttribute::SE_STYLE | if is_junos { SessionAttribute::LABEL_RECORDING } else { 0 };
            out.bytes(if is_junos { &JUNOS_PROPERTIES } else { &[] });
            SessionAttribute { setup_priority: 7, holding_priority: 0, flags, name }.emit(out);
            out.bytes(if is_junos { &FAST_REROUTE } else { &[] });
            sender_descriptor(out);
            if is_junos {
                emit_recorded(hops_behind.iter().copied().map(Record::of), out);
            }
        });
        let resv = Template::new(nhop, MessageType::Resv, head, tail, |out| {
            emit_time_values(REFRESH, out);
            Style::SharedExplicit.emit(out);
            traffic(Kind::Mpls).emit(Class::Flowspec, out);
            Sender::lsp(head, 1).emit(Class::FilterSpec, out);
            Label(1000).emit(Class::Label, false, out);
            if is_junos {
                // Each hop records its node ID (RFC 4561), and its interface with its label.
                let records = hops_ahead.iter().zip(1..).flat_map(|(hop, node)| {
                    [
                        Record::of(Ipv4Addr::new(198, 19, 2, node)),
                        Record { label: Some((Label(1000), false)), ..Record::of(hop.address) },
                    ]
                });
                emit_recorded(records, out);
            }
        });
        Self {
            messages: [path, resv, Template::new(phop, MessageType::PathTear, head, tail, sender_descriptor)],
            hops_ahead,
        }
    }
}

fn destination(number: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 19, 16, 0).to_bits() + number as u32)
}

/// The switch under test, with one worker. It has a host route to each destination, as an IGP would give it.
pub(in crate::engine) fn switch(held: usize) -> (Settings, Network) {
    let (settings, mut network) = frames::switch(Kind::Mpls, held, 1);
    let route =
        |number: usize| (destination(number).into(), NextHop::Via(Router((number % NEIGHBORS) as u8).address()));
    network.routes.extend((0..DESTINATIONS).map(route));
    (settings, network)
}

/// An RRO with these records, the nearest first.
fn emit_recorded(records: impl Iterator<Item = Record>, out: &mut Writer<'_>) {
    let mut object = Vec::new();
    for record in records.collect::<Vec<_>>().into_iter().rev() {
        let mut longer = vec![0; object.len() + 64];
        let mut writer = Writer::new(&mut longer);
        rsvpx_wire::Object::first(&object)
            .and_then(Route::parse)
            .unwrap_or_default()
            .emit_recorded(record, &mut writer);
        let length = writer.finish().expect("a record has at most 64 bytes");
        object = longer[..length].to_vec();
    }
    out.bytes(&object);
}
