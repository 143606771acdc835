//! One end's link: framing, acknowledgements and Bundles (RFC 2961).

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_wire::{Bundler, Envelope, Header, Mac, MessageId, MessageType, Vlan, Writer};

use super::Station;
use super::arp::MIN_FRAME;

const TTL: u8 = 255;
/// The longest message that the generator builds, before acknowledgements.
pub(super) const MAX_MESSAGE: usize = 448;
/// With these a message still fits a packet of [`MIN_MTU`].
const MAX_PIGGYBACKED: usize = 8;
const MAX_IN_ACK_MESSAGE: usize = 44;
pub(super) const MIN_MTU: u32 = 576;
/// Preamble, check sequence and the gap between frames.
const LINE_OVERHEAD: usize = 24;
/// Far more than one turn produces; reached only if nobody collects the frames.
const MAX_WAITING_FRAMES: usize = 1 << 16;

/// An RSVP neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Peer {
    pub(super) address: Ipv4Addr,
    pub(super) mac: Mac,
    pub(super) vlan: Vlan,
}

#[derive(Clone, Copy)]
pub(super) enum Receipt {
    Ack(MessageId),
    Nack(MessageId),
}

pub(super) struct Link {
    pub(super) station: Station,
    shows_support: bool,
    /// The neighbour last heard from. `receipts` and `bundler` hold only what is meant for it.
    neighbor: Peer,
    neighbor_shows_support: bool,
    receipts: Vec<Receipt>,
    bundler: Bundler,
    scratch: Box<[u8; Envelope::MAX_LENGTH + MIN_MTU as usize]>,
    outbox: Outbox,
    pub(super) counters: LinkCounters,
}

#[derive(Clone, Copy, Default)]
pub(super) struct LinkCounters {
    line_bytes_sent: u64,
    line_bytes_received: u64,
    pub(super) bundles_sent: u64,
    pub(super) frames_unsent: u64,
}

#[derive(Default)]
struct Outbox {
    bytes: Vec<u8>,
    lengths: Vec<usize>,
    overflow: u64,
    identification: u16,
}

impl Outbox {
    fn push(&mut self, frame: &[u8]) {
        if self.lengths.len() == MAX_WAITING_FRAMES {
            self.overflow += 1;
            return;
        }
        // Not every driver pads what AF_XDP hands it.
        let length = frame.len().max(MIN_FRAME);
        let end = self.bytes.len() + length;
        self.bytes.extend_from_slice(frame);
        self.bytes.resize(end, 0);
        self.lengths.push(length);
        self.identification = self.identification.wrapping_add(1);
    }
}

impl Link {
    pub(super) fn new(station: Station, shows_support: bool) -> Self {
        Self {
            station,
            shows_support,
            neighbor: Peer { address: Ipv4Addr::UNSPECIFIED, mac: Mac::UNKNOWN, vlan: Vlan::UNTAGGED },
            neighbor_shows_support: false,
            receipts: Vec::with_capacity(MAX_IN_ACK_MESSAGE),
            bundler: Bundler::default(),
            scratch: Box::new([0; _]),
            outbox: Outbox::default(),
            counters: LinkCounters::default(),
        }
    }

    pub(super) fn count_received(&mut self, frame: &[u8]) {
        self.counters.line_bytes_received += (frame.len().max(MIN_FRAME) + LINE_OVERHEAD) as u64;
    }

    /// How full the busier direction was, if all its frames passed in `time`.
    pub(super) fn line_rate_share(&self, time: Duration) -> Option<f64> {
        let capacity = self.station.speed?.bits_per_second() as f64 * time.as_secs_f64();
        let bytes = self.counters.line_bytes_sent.max(self.counters.line_bytes_received);
        (capacity > 0.0).then(|| bytes as f64 * 8.0 / capacity)
    }

    pub(super) fn heard_from(&mut self, peer: Peer, shows_support: bool) {
        if (peer, shows_support) != (self.neighbor, self.neighbor_shows_support) {
            self.flush();
            (self.neighbor, self.neighbor_shows_support) = (peer, shows_support);
        }
    }

    /// Owes the neighbour last heard from a receipt.
    pub(super) fn owe(&mut self, receipt: Receipt) {
        self.receipts.push(receipt);
        if self.receipts.len() == MAX_IN_ACK_MESSAGE {
            self.send_receipts();
        }
    }

    pub(super) fn send_frame(&mut self, frame: &[u8]) {
        self.outbox.push(frame);
    }

    /// Sends a message through `peer`: addressed to it, or with Router Alert to `far_end`.
    pub(super) fn send(
        &mut self,
        kind: MessageType,
        peer: Peer,
        far_end: Option<Ipv4Addr>,
        objects: impl FnOnce(&mut Writer<'_>),
    ) {
        let envelope = self.envelope(peer, far_end);
        let start = envelope.length();
        let mut out = Writer::new(&mut self.scratch[start + Header::LENGTH..]);
        if peer == self.neighbor && envelope.destination == peer.address {
            let most = if kind == MessageType::Ack { MAX_IN_ACK_MESSAGE } else { MAX_PIGGYBACKED };
            for receipt in self.receipts.drain(self.receipts.len().saturating_sub(most)..) {
                match receipt {
                    Receipt::Ack(id) => id.emit_ack(&mut out),
                    Receipt::Nack(id) => id.emit_nack(&mut out),
                }
            }
        }
        objects(&mut out);
        let end = start + Header::LENGTH + out.finish().expect("no message is longer than MAX_MESSAGE");
        Header::seal(&mut self.scratch[start..end], kind, TTL, self.shows_support);

        // A device may give another of its addresses in RSVP_HOP than the one we reach it by.
        let same_node = (peer.mac, peer.vlan) == (self.neighbor.mac, self.neighbor.vlan);
        if self.shows_support && self.neighbor_shows_support && same_node {
            for _ in 0..2 {
                if self.bundler.push(&envelope, &self.scratch[start..end], self.station.mtu as usize) {
                    return;
                }
                self.send_bundle();
            }
        }
        envelope.write(&mut self.scratch[..end], self.outbox.identification);
        self.outbox.push(&self.scratch[..end]);
    }

    /// Hands over every waiting frame, so that nothing is ever delayed to fill a Bundle.
    pub(super) fn transmit(&mut self, mut send: impl FnMut(&[u8]) -> bool) {
        self.flush();
        self.counters.frames_unsent += std::mem::take(&mut self.outbox.overflow);
        let mut start = 0;
        for length in self.outbox.lengths.drain(..) {
            if send(&self.outbox.bytes[start..start + length]) {
                self.counters.line_bytes_sent += (length + LINE_OVERHEAD) as u64;
            } else {
                self.counters.frames_unsent += 1;
            }
            start += length;
        }
        self.outbox.bytes.clear();
    }

    fn flush(&mut self) {
        self.send_receipts();
        self.send_bundle();
    }

    fn send_receipts(&mut self) {
        if !self.receipts.is_empty() {
            self.send(MessageType::Ack, self.neighbor, None, |_| {});
        }
    }

    fn send_bundle(&mut self) {
        let direct = self.envelope(self.neighbor, None);
        if let Some((frame, is_bundle)) = self.bundler.take(&direct, self.outbox.identification) {
            self.counters.bundles_sent += u64::from(is_bundle);
            self.outbox.push(frame);
        }
    }

    fn envelope(&self, peer: Peer, far_end: Option<Ipv4Addr>) -> Envelope {
        Envelope {
            destination_mac: peer.mac,
            source_mac: self.station.mac,
            vlan: peer.vlan,
            source: self.station.address,
            destination: far_end.unwrap_or(peer.address),
            ttl: TTL,
            router_alert: far_end.is_some(),
        }
    }
}
