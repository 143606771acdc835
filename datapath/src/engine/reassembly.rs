//! Messages that came in IP fragments.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};
use rsvpx_wire::{Datagram, PROTOCOL_RSVP};

use super::Arrival;
use crate::counters::{Counters, DropCause};
use crate::time::Time;

/// The oldest unfinished message makes room for one more than this.
const MAX_UNFINISHED: usize = 128;
/// RFC 791.
const TIME_LIMIT: Duration = Duration::from_secs(15);

/// A fragment's place in its packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    identification: u16,
    offset: u16,
    more: bool,
}

impl Piece {
    pub(super) fn of(fragment: &Datagram<'_>) -> Self {
        Self {
            identification: fragment.identification,
            offset: fragment.fragment_offset,
            more: fragment.more_fragments,
        }
    }
}

struct Unfinished {
    key: (Ipv4Addr, Ipv4Addr, u16),
    until: Time,
    buffer: IpDefragBuf,
}

#[derive(Default)]
pub(super) struct Reassembly(VecDeque<Unfinished>);

impl Reassembly {
    /// The whole payload, if this was the last piece missing.
    pub(super) fn add(
        &mut self,
        now: Time,
        arrival: &Arrival,
        piece: Piece,
        bytes: &[u8],
        counters: &mut Counters,
    ) -> Option<Vec<u8>> {
        while self.0.pop_front_if(|oldest| oldest.until <= now).is_some() {
            counters.dropped(DropCause::BadFragment);
        }
        let key = (arrival.source, arrival.destination, piece.identification);
        let position = self.0.iter().position(|unfinished| unfinished.key == key).unwrap_or_else(|| {
            if self.0.len() == MAX_UNFINISHED {
                self.0.pop_front();
                counters.dropped(DropCause::BadFragment);
            }
            let buffer = IpDefragBuf::new(IpNumber(PROTOCOL_RSVP), Vec::new(), Vec::new());
            self.0.push_back(Unfinished { key, until: now + TIME_LIMIT, buffer });
            self.0.len() - 1
        });
        let buffer = &mut self.0[position].buffer;
        if !IpFragOffset::try_new(piece.offset).is_ok_and(|offset| buffer.add(offset, piece.more, bytes).is_ok()) {
            self.0.remove(position);
            counters.dropped(DropCause::BadFragment);
            return None;
        }
        buffer.is_complete().then(|| self.0.remove(position)).flatten().map(|whole| whole.buffer.take_bufs().0)
    }
}
