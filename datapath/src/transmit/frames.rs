//! From a finished message to frames: bundled, fragmented, or parked until the neighbour's MAC is known.

use std::time::Duration;

use rsvpx_wire::{Envelope, MessageType};

use super::peers::PeerIndex;
use super::{Addressing, Outgoing, Transmitter};
use crate::counters::DropCause;
use crate::forward::LinkHeader;
use crate::tables::neighbors::PeerKey;
use crate::time::Time;

/// Linux gives up on ARP after three seconds.
const PARKING_LIMIT: Duration = Duration::from_secs(5);
pub(super) const MAX_PARKED: usize = 8192;
const ASK_WHILE_UNKNOWN: Duration = Duration::from_secs(1);
/// Linux does not see our traffic, so on its own it would never confirm an entry.
const ASK_WHILE_KNOWN: Duration = Duration::from_secs(15);

#[derive(Clone, Copy)]
pub(super) struct Parked {
    peer: PeerKey,
    until: Time,
}

/// IP identifications. Each engine has its own residue, so the fragments of two engines never mix.
pub(super) struct Identifications {
    last: u16,
    step: u16,
}

impl Identifications {
    pub(super) fn new(engine: usize, engines: usize) -> Self {
        Self { last: engine as u16, step: engines.next_power_of_two() as u16 }
    }

    #[inline]
    pub(super) fn next(&mut self) -> u16 {
        self.last = self.last.wrapping_add(self.step);
        self.last
    }
}

impl Transmitter {
    /// Sends a message that has its header and checksum.
    pub(crate) fn send_sealed(&mut self, outgoing: Outgoing, message: &[u8]) {
        let index = self.peer(outgoing.peer);
        self.send_sealed_to(index, outgoing, message);
    }

    #[inline]
    pub(super) fn send_sealed_to(&mut self, index: PeerIndex, outgoing: Outgoing, message: &[u8]) {
        let envelope = self.peers[index].envelope(outgoing.addressing);
        let bundles = outgoing.is_for_the_neighbor() && self.peers[index].manner.bundles;
        self.counters.sent(outgoing.kind);
        self.ask_for_mac_if_due(index);
        if bundles && self.bundle(index, &envelope, message) {
            return;
        }
        if self.peers[index].has_open_bundle() {
            self.close_bundle(index);
        }
        if !(bundles && self.bundle(index, &envelope, message)) {
            self.send_in_fragments(index, &envelope, message);
        }
    }

    /// Returns false if the bundle has no room for the message.
    #[inline]
    fn bundle(&mut self, index: PeerIndex, envelope: &Envelope, message: &[u8]) -> bool {
        let peer = &mut self.peers[index];
        if !std::mem::replace(&mut peer.listed_for_bundle, true) {
            self.bundling.push(index);
        }
        peer.bundler.get_or_insert_default().push(envelope, message, peer.way.max_packet)
    }

    fn close_bundle(&mut self, index: PeerIndex) {
        let identification = self.identifications.next();
        let peer = &mut self.peers[index];
        let direct = peer.envelope(Addressing::NEIGHBOR);
        if let Some((frame, is_bundle)) =
            peer.bundler.as_mut().and_then(|bundler| bundler.take(&direct, identification))
        {
            let length = frame.len();
            self.outbox.room()[..length].copy_from_slice(frame);
            if is_bundle {
                self.counters.sent(MessageType::Bundle);
            }
            self.commit(index, length);
        }
    }

    /// A bundle holds only what one turn has produced, so no message waits for another.
    #[inline]
    pub(super) fn close_bundles(&mut self) {
        while let Some(index) = self.bundling.pop() {
            self.peers[index].listed_for_bundle = false;
            self.close_bundle(index);
        }
    }

    /// One fragment is a whole packet.
    fn send_in_fragments(&mut self, index: PeerIndex, envelope: &Envelope, message: &[u8]) {
        let room = self.peers[index].way.max_packet - envelope.ip_length();
        let size = if message.len() <= room { room } else { room & !7 };
        let identification = self.identifications.next();
        for (number, piece) in message.chunks(size).enumerate() {
            let offset = number * size;
            let length = envelope.length() + piece.len();
            let frame = &mut self.outbox.room()[..length];
            frame[envelope.length()..].copy_from_slice(piece);
            envelope.write_fragment(frame, identification, offset, offset + piece.len() < message.len());
            self.commit(index, length);
        }
    }

    /// Sends the frame that lies in the outbox's room.
    #[inline]
    fn commit(&mut self, index: PeerIndex, length: usize) {
        let peer = &self.peers[index];
        if peer.mac().is_none() {
            self.park(index, length);
        } else if !self.outbox.commit(peer.key.link(), length) {
            self.counters.dropped(DropCause::TransmitQueueFull);
        }
    }

    #[cold]
    fn park(&mut self, index: PeerIndex, length: usize) {
        let peer = &mut self.peers[index];
        let parked = Parked { peer: peer.key, until: self.now + PARKING_LIMIT };
        // No neighbour takes more places than it leaves, so a dead one cannot crowd out the next.
        if peer.parked < MAX_PARKED - self.parked.len() && self.parked.push(parked, &self.outbox.room()[..length]) {
            peer.parked += 1;
        } else {
            self.counters.dropped(DropCause::UnresolvedNeighbor);
        }
        self.parked_due = self.parked_due.min(self.now + ASK_WHILE_UNKNOWN);
    }

    /// Sends the parked frames whose neighbours are known by now, and drops those that waited too long.
    #[cold]
    pub(super) fn review_parked(&mut self) {
        let mut frame = Vec::new();
        self.peers.iter_mut().for_each(|peer| peer.parked = 0);
        for _ in 0..self.parked.len() {
            let Some(parked) = self.parked.pop(&mut frame) else { break };
            let index = self.peer(parked.peer);
            match self.peers[index].mac() {
                Some(mac) => {
                    frame[..mac.0.len()].copy_from_slice(&mac.0);
                    self.outbox.room()[..frame.len()].copy_from_slice(&frame);
                    self.commit(index, frame.len());
                }
                None if parked.until > self.now && self.parked.push(parked, &frame) => {
                    self.peers[index].parked += 1;
                    self.ask_for_mac_if_due(index);
                }
                None => self.counters.dropped(DropCause::UnresolvedNeighbor),
            }
        }
        self.parked_due = if self.parked.len() == 0 { Time::NEVER } else { self.now + ASK_WHILE_UNKNOWN };
    }

    /// For traffic, which does not wait for a MAC.
    #[inline]
    pub(crate) fn link_header(&mut self, key: PeerKey) -> Option<LinkHeader> {
        let index = self.peer(key);
        self.ask_for_mac_if_due(index);
        let peer = &self.peers[index];
        Some(LinkHeader { destination: peer.mac()?, source: peer.way.source_mac, vlan: key.segment().vlan })
    }

    #[inline]
    pub(super) fn ask_for_mac_if_due(&mut self, index: PeerIndex) {
        if self.now >= self.peers[index].ask_for_mac_at {
            self.ask_for_mac(index);
        }
    }

    #[cold]
    fn ask_for_mac(&mut self, index: PeerIndex) {
        let peer = &mut self.peers[index];
        peer.ask_for_mac_at = self.now + if peer.mac().is_some() { ASK_WHILE_KNOWN } else { ASK_WHILE_UNKNOWN };
        if self.shared.wanted_macs.push((peer.key.segment(), peer.way.first_hop)).is_ok() {
            self.shared.post.inboxes[self.shared.software()].wake();
        }
    }
}
