//! A small switch and its messages, for the unit tests of this crate, of `te` and of `control`.
//!
//! The switch has two links of 100 Mbit/s. Paths come from [`phop`] in the west, and go on to [`nhop`] in the east.

#![allow(dead_code, reason = "each of the three crates uses a part of the kit")]

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::pipeline::Core;
use rsvpx_datapath::process::{Role, Unhandled};
use rsvpx_datapath::services::arrival::{Arrival, Trust};
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::services::walk::{Visitor, Walker};
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{Foundation, Inbound, LinkId, LinkSettings, LinkState, Network, NextHop, Segment, Settings};
use rsvpx_wire::{
    Class, Datagram, Header, Hop, Label, LabelRequest, Mac, Message, MessageType, Sender, Session, Style, TokenBucket,
    Traffic, Vlan, Writer, emit_time_values,
};

pub(crate) const ROUTER_ID: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub(crate) const HEAD: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 8);
pub(crate) const TAIL: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);
pub(crate) const WEST: LinkId = LinkId(0);
pub(crate) const EAST: LinkId = LinkId(1);

pub(crate) fn megabits(count: u64) -> Bandwidth {
    (count * 1_000_000).into()
}

pub(crate) fn at(milliseconds: u64) -> Time {
    Time::after_start(Duration::from_millis(milliseconds))
}

fn segment(link: LinkId) -> Segment {
    Segment { link, vlan: Vlan::UNTAGGED }
}

pub(crate) fn phop() -> NeighborKey {
    NeighborKey::new(segment(WEST), Ipv4Addr::new(10, 0, 0, 2))
}

pub(crate) fn nhop() -> NeighborKey {
    NeighborKey::new(segment(EAST), Ipv4Addr::new(10, 0, 1, 2))
}

pub(crate) fn settings() -> Settings {
    let links = ["west", "east"].map(|name| LinkSettings::unscheduled(name, megabits(100))).into();
    Settings { links, max_connections: 64, ..Settings::new(ROUTER_ID) }
}

pub(crate) fn network() -> Network {
    let state = LinkState { mac: Mac::derived_from(ROUTER_ID), mtu: 1500, up: true, ifindex: 0, outages: 0 };
    Network {
        links: vec![state; 2],
        addresses: [WEST, EAST].map(|link| (segment(link), format!("10.0.{}.1/24", link.0).parse().unwrap())).into(),
        routes: vec![(TAIL.into(), NextHop::Via(nhop().address()))],
        derive_macs: true,
        ..Network::default()
    }
}

pub(crate) fn foundation(settings: &Settings) -> Foundation {
    Foundation::new(settings, &network()).unwrap()
}

/// The role of a control thread without any of its features.
pub(crate) struct BareControl;

impl Role for BareControl {
    const IS_CONTROL_THREAD: bool = true;
}

/// The core of a switch whose control thread does all the work.
pub(crate) fn control_core(settings: Settings) -> Core<BareControl> {
    let foundation = foundation(&Settings { fast_path: false, ..settings });
    Core::new(&foundation, foundation.shared().control_thread(), 64, BareControl).unwrap()
}

pub(crate) fn session(tunnel: u16) -> Session {
    Session::tunnel(TAIL, tunnel, HEAD)
}

pub(crate) fn sender() -> Sender {
    Sender::lsp(HEAD, 1)
}

/// A message, with the neighbour that sends it.
pub(crate) struct Sample {
    pub(crate) from: NeighborKey,
    pub(crate) bytes: Vec<u8>,
}

impl Sample {
    fn new(kind: MessageType, from: NeighborKey, tunnel: u16, objects: impl FnOnce(&mut Writer<'_>)) -> Self {
        let mut bytes = vec![0; 8192];
        let mut out = Writer::new(&mut bytes[Header::LENGTH..]);
        session(tunnel).emit(&mut out);
        Hop { address: from.address(), handle: 0, tlvs: &[] }.emit(&mut out);
        objects(&mut out);
        let length = Header::LENGTH + out.finish().unwrap();
        bytes.truncate(length);
        Header::write(&mut bytes, kind, 64, false);
        Self { from, bytes }
    }

    pub(crate) fn path(tunnel: u16, megabits: u64) -> Self {
        Self::path_with(tunnel, megabits, |_| {})
    }

    pub(crate) fn path_with(tunnel: u16, megabits: u64, more: impl FnOnce(&mut Writer<'_>)) -> Self {
        Self::new(MessageType::Path, phop(), tunnel, |out| {
            emit_time_values(Duration::from_secs(30), out);
            LabelRequest::Mpls { l3pid: LabelRequest::L3PID_IPV4 }.emit(out);
            more(out);
            sender().emit(Class::SenderTemplate, out);
            traffic(megabits).emit(Class::SenderTspec, out);
        })
    }

    pub(crate) fn resv(tunnel: u16, megabits: u64) -> Self {
        Self::new(MessageType::Resv, nhop(), tunnel, |out| {
            emit_time_values(Duration::from_secs(30), out);
            Style::FixedFilter.emit(out);
            traffic(megabits).emit(Class::Flowspec, out);
            sender().emit(Class::FilterSpec, out);
            Label(1000).emit(Class::Label, false, out);
        })
    }

    pub(crate) fn path_tear(tunnel: u16) -> Self {
        Self::new(MessageType::PathTear, phop(), tunnel, |out| sender().emit(Class::SenderTemplate, out))
    }

    pub(crate) fn message(&self) -> Message<'_> {
        Header::parse(&self.bytes).and_then(Message::parse).unwrap()
    }

    pub(crate) fn inbound(&self, shared: &Shared) -> Inbound<'_> {
        let arrival = Arrival {
            segment: self.from.segment(),
            source_mac: Mac::derived_from(self.from.address()),
            source: self.from.address(),
            destination: ROUTER_ID,
            ttl: 64,
            router_alert: false,
            trust: Trust::Unquestioned,
            is_backlogged: false,
        };
        Inbound::new(shared, arrival, Header::parse(&self.bytes).unwrap())
    }

    pub(crate) fn process(&self, core: &mut Core<impl Role>) -> Result<(), Unhandled> {
        core.run_machine(&self.inbound(core.shared()), &self.message())
    }
}

fn traffic(rate: u64) -> Traffic {
    let rate = megabits(rate).bytes_per_second();
    Traffic::Packets(TokenBucket { rate, depth: 1000.0, peak: rate, max_packet_size: 1500, ..TokenBucket::default() })
}

/// The entry of the sample tunnel with this ID, if the core has one.
pub(crate) fn entry(core: &Core<impl Role>, tunnel: u16) -> Option<EntryId> {
    core.machine().state().find_session(session(tunnel), core.shared().hash(session(tunnel)))
}

/// Sets a call up, and forgets the messages that this sends.
pub(crate) fn establish(core: &mut Core<impl Role>, path: &Sample, megabits: u64) -> EntryId {
    let tunnel = path.message().session().unwrap().id();
    assert_eq!((path.process(core), Sample::resv(tunnel, megabits).process(core)), (Ok(()), Ok(())));
    assert_eq!(sent(core), [(EAST, MessageType::Path), (WEST, MessageType::Resv)]);
    entry(core, tunnel).unwrap()
}

/// The link and the type of each message that the core has assembled since the last call.
pub(crate) fn sent(core: &mut Core<impl Role>) -> Vec<(LinkId, MessageType)> {
    let mut messages = Vec::new();
    core.drain_frames(|_, link, frame, _| {
        messages.push((link, Header::parse(Datagram::parse(frame).unwrap().payload).unwrap().kind()));
        true
    });
    messages
}

/// Takes a table walk through the one table of `core`.
pub(crate) fn walk(visitor: &mut impl Visitor, core: &mut Core<impl Role>) {
    let mut walker = Walker::default();
    while visitor.step(&mut walker, core) {}
}
