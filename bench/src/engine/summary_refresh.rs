//! Two neighbours that keep their LSPs standing with Srefresh alone (RFC 2961, section 5).
//!
//! The control thread reads an Srefresh, so these neighbours drive a whole switch, and not only a worker.

use std::time::Duration;

use anyhow::Context;
use rsvpx_control::MemorySwitch;
use rsvpx_control::report::Counts;
use rsvpx_datapath::LinkId;
use rsvpx_wire::{Class, Datagram, Envelope, Header, Mac, Message, MessageId, MessageType, SubMessages, Vlan, Writer};

use super::Kind;
use super::frames::{self, DOWNSTREAM, EAST, Field, OWN, REFRESH, UPSTREAM, WEST};

const EPOCH: u32 = 1;
/// So many identifiers fill a packet of 1,500 bytes.
const LISTED_AT_ONCE: usize = 360;
const ACKS_AT_ONCE: usize = 100;

pub(super) struct SummarizingNeighbors {
    switch: MemorySwitch,
    heard: Heard,
}

/// What the neighbours have read in the switch's frames.
#[derive(Default)]
struct Heard {
    /// By link.
    to_acknowledge: [Vec<MessageId>; 2],
    /// How many identifiers the switch's own Srefresh messages have listed.
    listed: u64,
}

impl SummarizingNeighbors {
    pub(super) fn new(held: usize) -> anyhow::Result<Self> {
        let (settings, network) = frames::switch(Kind::Mpls, held, 1);
        let switch = MemorySwitch::new(&settings, &network).context("cannot set up the switch's tables")?;
        Ok(Self { switch, heard: Heard::default() })
    }

    /// Sets the calls up evenly over the first period. Each message has its call's number as its identifier.
    pub(super) fn set_up(&mut self, calls: &[u32]) {
        let [path, resv, _] = frames::call(Kind::Mpls);
        let mut messages = [(WEST, MessageType::Path, path), (EAST, MessageType::Resv, resv)];
        for (done, &call) in calls.iter().enumerate() {
            self.advance_to(REFRESH.mul_f64(done as f64 / calls.len() as f64));
            for (link, kind, frame) in &mut messages {
                frame.set(Field::Call, call);
                self.send(*link, *kind, |out| {
                    MessageId::new(EPOCH, call, false).emit(out);
                    out.bytes(frame.objects());
                });
            }
        }
    }

    /// Lists each call's path state and reservation state once, evenly over the period.
    pub(super) fn run_period(&mut self, start: Duration, calls: &[u32]) {
        for (number, ids) in calls.chunks(LISTED_AT_ONCE).enumerate() {
            self.advance_to(start + REFRESH.mul_f64((number * LISTED_AT_ONCE) as f64 / calls.len() as f64));
            for link in [WEST, EAST] {
                self.send(link, MessageType::Srefresh, |out| MessageId::emit_list(EPOCH, ids, out));
            }
        }
        self.advance_to(start + REFRESH);
    }

    pub(super) fn counts(&self) -> Counts {
        self.switch.counts()
    }

    pub(super) fn identifiers_heard(&self) -> u64 {
        self.heard.listed
    }

    fn advance_to(&mut self, then: Duration) {
        self.switch.advance_to(then, |_, link, frame| self.heard.read(link, frame));
    }

    /// Sends a message, and then acknowledges what the switch has sent so far.
    fn send(&mut self, link: LinkId, kind: MessageType, objects: impl FnOnce(&mut Writer<'_>)) {
        self.offer(link, kind, objects);
        for link in [WEST, EAST] {
            for ids in std::mem::take(&mut self.heard.to_acknowledge[link.index()]).chunks(ACKS_AT_ONCE) {
                self.offer(link, MessageType::Ack, |out| ids.iter().for_each(|id| id.emit_ack(out)));
            }
        }
    }

    fn offer(&mut self, link: LinkId, kind: MessageType, objects: impl FnOnce(&mut Writer<'_>)) {
        let (source, destination) = ([UPSTREAM, DOWNSTREAM][link.index()], OWN[link.index()]);
        let (destination_mac, source_mac) = (Mac::derived_from(destination), Mac::derived_from(source));
        let (vlan, ttl, router_alert) = (Vlan::UNTAGGED, 254, false);
        let envelope = Envelope { destination_mac, source_mac, vlan, source, destination, ttl, router_alert };
        let (mut frame, start) = ([0; 1514], envelope.length());
        let mut out = Writer::new(&mut frame[start + Header::LENGTH..]);
        objects(&mut out);
        let end = start + Header::LENGTH + out.finish().expect("each message fits one packet");
        Header::write(&mut frame[start..end], kind, ttl, true);
        Header::add_checksum(&mut frame[start..end]);
        envelope.write(&mut frame[..end], 0);
        self.switch.receive(link, 0, &[&frame[..end]], |_, link, frame| self.heard.read(link, frame));
    }
}

impl Heard {
    fn read(&mut self, link: LinkId, frame: &[u8]) {
        let Ok(header) = Datagram::parse(frame).and_then(|datagram| Header::parse_whole(datagram.payload)) else {
            return;
        };
        if header.kind() != MessageType::Bundle {
            return self.read_message(link, header);
        }
        SubMessages::parse(header).into_iter().flatten().flatten().for_each(|header| self.read_message(link, header));
    }

    fn read_message(&mut self, link: LinkId, header: Header<'_>) {
        let Ok(message) = Message::parse(header) else { return };
        self.to_acknowledge[link.index()].extend(message.message_id().filter(|id| id.ack_desired()));
        let lists = message.objects().filter(|object| object.class() == Some(Class::MessageIdList));
        self.listed += lists.flat_map(MessageId::listed).count() as u64;
    }
}
