//! The second stage, and the one state machine of workers and control thread.
//!
//! A handler first looks and only then acts. Until it calls [`Engine::accept`], it may still find
//! the message damaged, late or too hard for the fast path, and nothing has changed.

mod booking;
mod circuits;
mod deferral;
mod errors;
mod extensions;
mod guarantee;
mod next_hop;
mod others;
mod path;
mod plan;
mod refresh;
mod repair;
mod reservation;
mod resv;
mod teardown;
mod timed;
mod timeouts;
mod unnumbered;
mod waiting;

use std::hint::cold_path;

use rsvpx_wire::{Class, Malformed, Message, MessageType, Session};

pub(crate) use self::booking::Booking;
pub(crate) use self::circuits::WayBack;
pub(crate) use self::deferral::{Deferred, Signals};
pub(crate) use self::guarantee::asks_for_a_bound;
pub(crate) use self::repair::Repair;
pub(crate) use self::timed::TimedCalls;
use crate::counters::DropCause;
use crate::engine::{Engine, Inbound};
use crate::guard::Trust;
use crate::tables::connection::{Pace, Phase};
use crate::tables::neighbors::PeerKey;
use crate::tables::state::EntryId;
use crate::time::Time;

/// Why a message was not acted on.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Unhandled {
    NeedsSoftware,
    Dropped(DropCause),
}

impl From<DropCause> for Unhandled {
    #[inline(always)]
    fn from(cause: DropCause) -> Self {
        cold_path();
        Self::Dropped(cause)
    }
}

impl From<Malformed> for Unhandled {
    #[cold]
    fn from(fault: Malformed) -> Self {
        Self::Dropped(fault.into())
    }
}

type Handled = Result<(), Unhandled>;

/// A message whose checksum and framing are sound.
struct Received<'a> {
    inbound: &'a Inbound<'a>,
    message: &'a Message<'a>,
    /// The neighbour that sent it.
    peer: PeerKey,
    /// One of the entries of its session.
    any: Option<EntryId>,
    accepted: bool,
}

impl Received<'_> {
    #[inline]
    fn session(&self) -> Result<Session, Malformed> {
        self.inbound.session.ok_or(Malformed::Missing(Class::Session))
    }
}

impl Engine {
    #[inline(always)]
    pub(crate) fn process(&mut self, inbound: &Inbound<'_>) {
        match Message::parse_with(
            inbound.header,
            #[inline(always)]
            |message| self.handle(inbound, message),
        ) {
            Ok(Err(Unhandled::NeedsSoftware)) => return self.hand_over(inbound),
            Ok(Err(Unhandled::Dropped(cause))) => self.counters.dropped(cause),
            Ok(Ok(())) => {}
            Err(fault) => return self.counters.dropped(fault.into()),
        }
        self.counters.received(inbound.header.kind());
    }

    #[inline(always)]
    fn handle(&mut self, inbound: &Inbound<'_>, message: &Message<'_>) -> Handled {
        use MessageType::*;
        let kind = message.kind();
        if self.only_passes(kind, &inbound.arrival) {
            return Ok(self.forward_packet(&inbound.arrival, inbound.header)?);
        }
        let any = inbound.session.and_then(|session| self.state.find_session(session, inbound.hash));
        if message.has_unknown()
            || !matches!(kind, Path | Resv | PathTear | ResvTear | Ack)
            || any.is_some_and(|any| self.state[any].connection.phase == Phase::SoftwareCtrl)
        {
            if kind == Notify && self.relay_probe(&inbound.arrival, message) {
                return Ok(());
            }
            self.require_software()?;
        }
        if inbound.arrival.trust == Trust::Unsigned
            && any.is_some_and(|any| self.speaks_for_a_keyed_neighbor(message, any))
        {
            return Err(DropCause::Unsigned.into());
        }
        let peer = self.sender_of(inbound, message)?;
        let received = &mut Received { inbound, message, peer, any, accepted: false };
        // A Challenge is not signed, so nothing else in it counts.
        if let Some(error) = message.rejection().filter(|&error| kind != Challenge && !self.understands(message, error))
        {
            return self.reject(received, error);
        }
        if message.has(Class::MessageIdAck) && kind != Challenge {
            self.take_acknowledgements(message);
        }
        match kind {
            Path => self.on_path(received),
            Resv => self.on_resv(received),
            PathTear => self.on_path_tear(received),
            ResvTear => self.on_resv_tear(received),
            PathErr => self.on_path_err(received),
            ResvErr => self.on_resv_err(received),
            ResvConf => self.on_resv_conf(received),
            Srefresh => self.on_summary_refresh(received),
            Hello => self.on_hello(received),
            Notify if message.rejection().is_some() => {
                self.accept(received);
                Ok(self.hear_peer(peer, message)?)
            }
            Notify => self.on_notify(received),
            Challenge => self.on_challenge(received),
            Ack | ResvTearConf => {
                self.accept(received);
                Ok(())
            }
            Bundle | Response => {
                self.accept(received);
                Err(DropCause::UnsupportedMessage.into())
            }
        }
    }

    #[inline]
    fn require_software(&self) -> Handled {
        cold_path();
        if self.is_software { Ok(()) } else { Err(Unhandled::NeedsSoftware) }
    }

    /// RFC 2961, 4.5: RSVP_HOP names the neighbour, and without one the IP source does.
    #[inline]
    fn sender_of(&self, inbound: &Inbound<'_>, message: &Message<'_>) -> Result<PeerKey, Unhandled> {
        let hop = message.hop();
        if hop.is_none() && message.has(Class::RsvpHop) {
            return Err(DropCause::UnknownObject.into());
        }
        let address = hop.map_or(inbound.arrival.source, |hop| hop.address);
        // Outside "this network", multicast and the reserved block.
        let is_unicast = matches!(address.octets()[0], 1..224);
        if !is_unicast || hop.is_some_and(|hop| !hop.is_well_formed()) {
            return Err(Malformed::Contents(Class::RsvpHop).into());
        }
        if self.router.table.is_local(address) {
            return Err(DropCause::RoutingLoop.into());
        }
        Ok(PeerKey::new(inbound.arrival.segment, self.router.table.control_address(address)))
    }

    /// Learns from a message that will be acted on, and owes its acknowledgement. Once is enough.
    #[inline(always)]
    fn accept(&mut self, received: &mut Received<'_>) {
        if std::mem::replace(&mut received.accepted, true) {
            return;
        }
        let (flag, id) = (received.inbound.header.refresh_reduction_capable(), received.message.message_id());
        self.transmitter.heard(received.peer, received.inbound.arrival.source_mac, flag, id);
    }

    #[inline]
    fn expiry(&self, message: &Message<'_>) -> Result<Time, Malformed> {
        match message.refresh_milliseconds() {
            Some(period @ 1..) => Ok(self.now.after_lifetime(period)),
            _ => Err(Malformed::Contents(Class::TimeValues)),
        }
    }

    /// RFC 2205, 3.7: at random between 0.5 R and 1.5 R from now.
    #[inline]
    fn next_refresh(&self, id: EntryId, kind: MessageType, pace: Pace) -> Time {
        let entry = &self.state[id];
        // One Resv may speak for several senders, whichever of their timers fires first.
        let sender = if kind == MessageType::Path { u64::from(entry.connection.sender.id()) + 1 } else { 0 };
        let random = self.shared.keyed_hash(self.now.0 ^ u64::from(entry.hash) ^ sender << 32);
        let period = if pace == Pace::Long {
            self.shared.settings.long_period().as_nanos() as u64
        } else {
            self.shared.refresh_nanoseconds
        };
        Time(self.now.0 + period / 2 + ((u128::from(period) * u128::from(random)) >> 64) as u64)
    }

    #[inline(always)]
    pub(crate) fn arm_timer(&mut self, id: EntryId) {
        self.timers.fire_by(id, self.state[id].connection.next_deadline());
    }
}
