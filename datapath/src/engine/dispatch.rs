//! The first stage: from frames and letters to batches of messages that this engine owns.

use std::net::Ipv4Addr;

use arrayvec::ArrayVec;
use rsvpx_wire::{Datagram, Header, Mac, Malformed, MessageType, Session, SubMessages};

use super::{Engine, Piece};
use crate::counters::{DropCause, Event};
use crate::guard::Trust;
use crate::mail::{Letter, Parcel};
use crate::tables::state::SessionHash;
use crate::{LinkId, Segment};
use rsvpx_ports::BATCH;

/// A smaller table stays in the cache without help.
const PREFETCH_ABOVE: usize = 512;
const PREFETCH_DISTANCE: usize = 3;

/// What the headers around a message said.
#[derive(Clone, Copy, Debug)]
#[repr(align(8))]
pub(crate) struct Arrival {
    pub(crate) segment: Segment,
    pub(crate) source_mac: Mac,
    pub(crate) source: Ipv4Addr,
    pub(crate) destination: Ipv4Addr,
    pub(crate) ttl: u8,
    /// The only IP option that RSVP has is Router Alert.
    pub(crate) has_options: bool,
    pub(crate) trust: Trust,
    /// It has waited in a receive queue that is too long.
    pub(crate) is_backlogged: bool,
}

/// A message of which only the common header has been checked.
#[derive(Clone, Copy)]
pub(crate) struct Inbound<'a> {
    pub(crate) header: Header<'a>,
    pub(crate) arrival: Arrival,
    pub(crate) session: Option<Session>,
    pub(crate) hash: SessionHash,
}

type Batch<'a> = ArrayVec<Inbound<'a>, BATCH>;

const _: () = assert!(BATCH <= u32::BITS as usize);

/// The messages whose bits are set in `mask`, in order.
#[inline(always)]
fn members<'b, 'a>(batch: &'b [Inbound<'a>], mut mask: u32) -> impl Iterator<Item = &'b Inbound<'a>> {
    std::iter::from_fn(move || {
        let next = batch.get(mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(next)
    })
}

impl Engine {
    /// Takes Ethernet frames that arrived on `link`.
    pub fn receive(&mut self, link: LinkId, frames: &[&[u8]]) {
        self.transmitter.catch_up();
        if link == LinkId::HOST {
            return self.forward_from_host(frames);
        }
        let mut batch = Batch::new();
        for frame in frames {
            match self.dispatch_frame(link, frame, &mut batch) {
                Ok(()) => {}
                Err(Malformed::NotRsvp) => self.forward_frame(link, frame),
                Err(fault) => self.counters.dropped(fault.into()),
            }
        }
        self.run_batch(&mut batch);
    }

    #[inline]
    fn dispatch_frame<'a>(&mut self, link: LinkId, frame: &'a [u8], batch: &mut Batch<'a>) -> Result<(), Malformed> {
        let datagram = Datagram::parse(frame)?;
        let Datagram { source_mac, vlan, source, destination, ttl, has_options, payload, .. } = datagram;
        let arrival = Arrival {
            segment: Segment { link, vlan },
            source_mac,
            source,
            destination,
            ttl,
            has_options,
            trust: Trust::Unquestioned,
            is_backlogged: self.is_overloaded,
        };
        if datagram.is_fragment {
            self.take_fragment(arrival, Piece::of(&datagram), payload);
            return Ok(());
        }
        self.dispatch_payload(arrival, payload, batch)
    }

    #[inline(always)]
    fn dispatch_payload<'a>(
        &mut self,
        arrival: Arrival,
        payload: &'a [u8],
        batch: &mut Batch<'a>,
    ) -> Result<(), Malformed> {
        let header = Header::parse_whole(payload)?;
        if header.kind() == MessageType::Bundle {
            return self.dispatch_bundle(arrival, header, batch);
        }
        self.screen_and_enqueue(arrival, header, batch);
        Ok(())
    }

    #[inline(always)]
    fn screen_and_enqueue<'a>(&mut self, mut arrival: Arrival, header: Header<'a>, batch: &mut Batch<'a>) {
        if self.shared.guard.screens() {
            if arrival.is_backlogged && self.sheds_unscreened(arrival, header) {
                return self.counters.dropped(DropCause::Overloaded);
            }
            match self.screen(&arrival, header) {
                Ok(trust) => arrival.trust = trust,
                Err(cause) => return self.counters.dropped(cause),
            }
        }
        self.enqueue(arrival, header, batch);
    }

    /// Checking its signature would cost a good part of a call.
    #[inline(never)]
    fn sheds_unscreened(&self, arrival: Arrival, header: Header<'_>) -> bool {
        let inbound = self.identify(arrival, header);
        self.owner(&inbound) == self.number && self.sheds(&inbound)
    }

    /// XDP takes all RSVP from Linux, even what is addressed to another node. An Srefresh may be addressed as a Path is.
    #[inline(always)]
    pub(crate) fn only_passes(&self, kind: MessageType, arrival: &Arrival) -> bool {
        use MessageType::*;
        !(matches!(kind, Path | PathTear | ResvConf)
            || self.router.table.is_local(arrival.destination)
            || kind == Srefresh && arrival.has_options)
    }

    fn dispatch_bundle<'a>(
        &mut self,
        mut arrival: Arrival,
        bundle: Header<'a>,
        batch: &mut Batch<'a>,
    ) -> Result<(), Malformed> {
        let messages = SubMessages::parse(bundle)?;
        self.counters.received(MessageType::Bundle);
        if !self.router.table.is_local(arrival.destination) {
            self.forward_packet(&arrival, bundle).unwrap_or_else(|cause| self.counters.dropped(cause));
            return Ok(());
        }
        if self.shared.guard.screens() {
            match self.screen(&arrival, bundle) {
                Ok(trust) => arrival.trust = trust,
                Err(cause) => {
                    self.counters.dropped(cause);
                    return Ok(());
                }
            }
        }
        for header in messages {
            let header = header?;
            // The bundle's own TTL starts afresh at every hop, and would never end a loop.
            self.screen_and_enqueue(Arrival { ttl: header.send_ttl(), ..arrival }, header, batch);
        }
        Ok(())
    }

    #[inline(always)]
    fn identify<'a>(&self, arrival: Arrival, header: Header<'a>) -> Inbound<'a> {
        let session = header.peek_session();
        Inbound { header, arrival, session, hash: self.shared.hash(session.unwrap_or_default()) }
    }

    #[inline(always)]
    fn enqueue<'a>(&mut self, arrival: Arrival, header: Header<'a>, batch: &mut Batch<'a>) {
        let inbound = self.identify(arrival, header);
        self.state.prefetch_index(inbound.hash);
        batch.push(inbound);
        if batch.is_full() {
            self.run_batch(batch);
        }
    }

    /// Sends other engines' messages to them, processes the rest, and empties the batch.
    #[inline(never)]
    fn run_batch(&mut self, batch: &mut Batch<'_>) {
        if batch.is_empty() {
            return;
        }
        let (mut own, mut foreign) = (u32::MAX >> (u32::BITS as usize - batch.len()), 0);
        if !self.shared.is_sole_worker(self.number) {
            // As a mask: whose a message is cannot be predicted, and a branch on it would often miss.
            let owners = batch.iter().map(|inbound| self.owner(inbound)).enumerate();
            foreign = owners.fold(0, |mask, (n, owner)| mask | u32::from(owner != self.number) << n);
            own &= !foreign;
        }
        for inbound in members(batch, foreign) {
            self.counters.note(Event::HandedToOwner);
            self.post(self.owner(inbound), Letter::Message(inbound.arrival), inbound.header.bytes());
        }
        self.process_all(batch, own);
        batch.clear();
    }

    #[inline(always)]
    fn owner(&self, inbound: &Inbound<'_>) -> usize {
        let is_anyones = inbound.session.is_none() && self.shared.settings.fast_path;
        if is_anyones { self.number } else { self.shared.owner(inbound.hash) }
    }

    /// Each entry is fetched a few messages ahead of its turn. All at once would be more loads than
    /// a core keeps in flight.
    #[inline(never)]
    fn process_all(&mut self, batch: &[Inbound<'_>], chosen: u32) {
        let mut ahead = members(batch, if self.state.len() > PREFETCH_ABOVE { chosen } else { 0 });
        ahead.by_ref().take(PREFETCH_DISTANCE).for_each(|inbound| self.prefetch_connection(inbound));
        for inbound in members(batch, chosen) {
            if let Some(later) = ahead.next() {
                self.prefetch_connection(later);
            }
            if self.sheds(inbound) {
                self.counters.dropped(DropCause::Overloaded);
            } else {
                self.process(inbound);
            }
        }
    }

    #[inline(always)]
    fn prefetch_connection(&self, inbound: &Inbound<'_>) {
        if let Some(id) = self.state.prefetch_entry(inbound.hash) {
            self.timers.prefetch(id);
        }
    }

    /// The letter's number, if it was taken.
    #[inline(always)]
    pub(crate) fn post(&mut self, reader: usize, letter: Letter, bytes: &[u8]) -> Option<u32> {
        let number = self.mail.write(reader, letter, bytes);
        if number.is_none() {
            self.counters.dropped(DropCause::RingFull);
        }
        number
    }

    pub(super) fn read(&mut self, parcel: &Parcel) {
        self.transmitter.catch_up();
        let mut batch = Batch::new();
        for (letter, bytes) in parcel.letters() {
            if self.is_software {
                self.letters_read[parcel.writer] = self.letters_read[parcel.writer].wrapping_add(1);
            }
            match *letter {
                Letter::Message(arrival) => {
                    let Ok(header) = Header::parse(bytes) else { continue };
                    if self.is_software {
                        self.process_in_software(arrival, header);
                    } else {
                        self.enqueue(arrival, header, &mut batch);
                    }
                }
                Letter::Fragment(arrival, piece) => self.reassemble(arrival, piece, bytes),
                Letter::Transmit(link) => {
                    if !self.transmitter.outbox.push(link, bytes) {
                        self.counters.dropped(DropCause::TransmitQueueFull);
                    }
                }
                Letter::Traffic(link, traffic) => self.send_relayed(link, traffic, bytes),
                Letter::Round(ref round) => self.rounds.extend(round.take()),
                Letter::Nack(id) => self.summaries.note_nack(id),
                Letter::Adopt(ref entries) => self.adopt(entries),
                Letter::Release(session, last_letter) => self.take_back(session, last_letter),
            }
        }
        self.run_batch(&mut batch);
    }

    /// One at a time, because a release must count exactly the letters that have had their effect.
    fn process_in_software(&mut self, arrival: Arrival, header: Header<'_>) {
        let inbound = self.identify(arrival, header);
        self.process_all(&[inbound], 1);
        inbound.session.into_iter().for_each(|session| self.release_if_empty(session));
    }

    #[cold]
    fn take_fragment(&mut self, arrival: Arrival, piece: Piece, bytes: &[u8]) {
        if self.is_software {
            self.reassemble(arrival, piece, bytes);
        } else if self.is_within_its_share(&arrival, bytes.len(), false) {
            self.post(self.shared.software(), Letter::Fragment(arrival, piece), bytes);
        } else {
            self.counters.dropped(DropCause::RingFull);
        }
    }

    /// A whole message goes to its owner like any other, behind those that arrived while it was in pieces.
    fn reassemble(&mut self, arrival: Arrival, piece: Piece, bytes: &[u8]) {
        if let Some(payload) = self.reassembly.add(self.now, &arrival, piece, bytes, &mut self.counters) {
            self.dispatch_payloads(arrival, [&payload[..]].into_iter());
        }
    }

    /// For messages that the control thread has in hand.
    pub(super) fn dispatch_payloads<'a>(&mut self, arrival: Arrival, payloads: impl Iterator<Item = &'a [u8]>) {
        let mut batch = Batch::new();
        for payload in payloads {
            if let Err(fault) = self.dispatch_payload(arrival, payload, &mut batch) {
                self.counters.dropped(fault.into());
            }
        }
        self.run_batch(&mut batch);
    }
}
