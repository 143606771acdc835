//! Hello (RFC 3209, section 5), in the control thread: whether each neighbour is there, and is the one that it was.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_wire::{Hello, MessageType};

use crate::Switching;
use crate::counters::{DropCause, Event};
use crate::engine::{Engine, Inbound};
use crate::guard::Trust;
use crate::report::HelloState;
use crate::rounds::{Fate, Fates};
use crate::shared::Shared;
use crate::tables::neighbors::PeerKey;
use crate::time::Time;
use crate::transmit::{Addressing, Numbering, Outgoing};

/// RFC 8370, section 3.
const USUAL_INTERVAL: Duration = Duration::from_secs(9);
const MAX_NEIGHBORS: usize = 1024;
/// A neighbour that has been silent so long is forgotten, whatever restart time it has named.
const LONGEST_SILENCE: Duration = Duration::from_mins(10);
/// After a change, the next request need not wait for the interval.
const SOON: Duration = Duration::from_millis(50);
/// A neighbour that has come gets this long to clear its own state, before it is told of ours.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// A switch counts as just started for so many intervals, and a minute.
const YOUTH: u32 = 4;

struct Exchange {
    own_instance: u32,
    /// Zero while the neighbour is down.
    instance: u32,
    /// The address at which it speaks to this switch, if it has.
    own_address: Option<Ipv4Addr>,
    /// The neighbour as its other messages name it. A Hello may come from its router ID (RFC 4558).
    neighbor: PeerKey,
    heard_at: Time,
    restart_time: Duration,
    /// Whether it has shown support for the long refresh period, and for flow control.
    scaling: [bool; 2],
    request_at: Time,
    settles_at: Time,
    has_been_up: bool,
    was_lost: bool,
}

pub(crate) struct Hellos {
    interval: Duration,
    exchanges: BTreeMap<PeerKey, Exchange>,
    /// When to look for new neighbours, and when to look at the exchanges.
    discover_at: Time,
    due: Time,
    fates: Fates,
    pub(crate) has_round: bool,
}

impl Hellos {
    pub(crate) fn new(shared: &Shared, is_software: bool) -> Self {
        let interval = shared.settings.hello_interval;
        let discover_at = if is_software && interval.is_some() { Time::default() } else { Time::NEVER };
        Self {
            interval: interval.unwrap_or(USUAL_INTERVAL),
            exchanges: BTreeMap::new(),
            discover_at,
            due: Time::NEVER,
            fates: Fates::default(),
            has_round: false,
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        if self.has_round || self.fates.is_empty() { self.due.min(self.discover_at) } else { Time::default() }
    }

    pub(crate) fn take_fates(&mut self) -> Option<Fates> {
        (!self.fates.is_empty() && !std::mem::replace(&mut self.has_round, true))
            .then(|| std::mem::take(&mut self.fates))
    }

    /// `None` for a neighbour that has never sent one.
    pub(crate) fn state(&self, neighbor: PeerKey) -> Option<HelloState> {
        let own = self.exchanges.iter().filter(|&(&key, it)| it.has_been_up && [key, it.neighbor].contains(&neighbor));
        own.map(|(_, exchange)| exchange.instance != 0)
            .max()
            .map(|is_up| if is_up { HelloState::Up } else { HelloState::Down })
    }

    fn note(&mut self, neighbor: PeerKey, fate: Fate) {
        let known = self.fates.entry(neighbor).or_insert(fate);
        *known = fate.max(*known);
    }

    fn dead_at(&self, exchange: &Exchange) -> Time {
        let patience = self.interval * 7 / 2 + exchange.restart_time.min(LONGEST_SILENCE);
        if exchange.instance == 0 { Time::NEVER } else { exchange.heard_at + patience }
    }
}

impl Engine {
    fn exchange(&mut self, key: PeerKey) -> Option<&mut Exchange> {
        if self.hellos.exchanges.len() < MAX_NEIGHBORS && !self.hellos.exchanges.contains_key(&key) {
            let exchange = Exchange {
                own_instance: (self.shared.keyed_hash((key, self.now.0, self.shared.settings.started_at)) as u32)
                    .max(1),
                instance: 0,
                own_address: None,
                neighbor: key,
                scaling: [false; 2],
                heard_at: self.now,
                restart_time: Duration::ZERO,
                request_at: self.now,
                settles_at: Time::NEVER,
                has_been_up: false,
                was_lost: false,
            };
            self.hellos.exchanges.insert(key, exchange);
            self.hellos.due = self.now;
        }
        self.hellos.exchanges.get_mut(&key)
    }

    /// A node further away, or one without the neighbour's key, speaks only for itself.
    fn neighbor_behind(&mut self, key: PeerKey, inbound: &Inbound<'_>) -> PeerKey {
        let is_same = |peer: &PeerKey| {
            peer.segment() == key.segment()
                && inbound.arrival.ttl == inbound.header.send_ttl()
                && (inbound.arrival.trust == Trust::Signed || !self.shared.guard.has_key_for(peer.address()))
        };
        self.router.adjacency(key.address()).map(|next| next.peer).filter(is_same).unwrap_or(key)
    }

    /// A router may have two exchanges, and show its support in only one.
    fn note_scaling(&mut self, neighbor: PeerKey) {
        let own = || self.hellos.exchanges.values().filter(|it| it.neighbor == neighbor && it.instance != 0);
        let [long_refresh, flow_control] = [0, 1].map(|part| own().any(|it| it.scaling[part]));
        self.transmitter.note_scaling(neighbor, long_refresh, flow_control);
    }

    /// Section 5.3.
    pub(crate) fn hear_hello(&mut self, key: PeerKey, inbound: &Inbound<'_>, hello: Hello) -> Result<(), DropCause> {
        let (now, interval, neighbor) = (self.now, self.hellos.interval, self.neighbor_behind(key, inbound));
        let exchange = self.exchange(key).ok_or(DropCause::TableFull)?;
        (exchange.own_address, exchange.neighbor) = (Some(inbound.arrival.destination), neighbor);
        let is_mistaken = ![0, exchange.own_instance].contains(&hello.destination_instance);
        if exchange.instance != 0 && (hello.source_instance != exchange.instance || is_mistaken && !hello.is_request) {
            self.end_exchange(key, Fate::Restarted);
        } else if !is_mistaken && hello.source_instance != 0 {
            // One that is mistaken is not learnt from: the answer makes its sender change its instance.
            if std::mem::replace(&mut exchange.instance, hello.source_instance) == 0 {
                exchange.settles_at = now + SETTLING_TIME;
            }
            (exchange.heard_at, exchange.restart_time, exchange.has_been_up) = (now, hello.restart_time, true);
            if hello.is_request {
                exchange.request_at = now + interval;
            }
            exchange.scaling = [hello.long_refresh, hello.flow_control];
            let settles_at = exchange.settles_at;
            self.hellos.due = self.hellos.due.min(settles_at);
            self.note_scaling(neighbor);
        }
        if hello.is_request {
            self.send_hello(key, false);
        }
        Ok(())
    }

    fn end_exchange(&mut self, key: PeerKey, fate: Fate) {
        let Some(exchange) = self.hellos.exchanges.get_mut(&key) else { return };
        (exchange.own_instance, exchange.instance) = (exchange.own_instance.wrapping_add(1).max(1), 0);
        (exchange.request_at, exchange.settles_at) = (self.now + SOON, Time::NEVER);
        exchange.was_lost = fate == Fate::Lost;
        let neighbor = exchange.neighbor;
        self.hellos.due = self.hellos.due.min(self.now + SOON);
        self.hellos.note(neighbor, fate);
        self.note_scaling(neighbor);
        self.counters.note(if fate == Fate::Lost { Event::NeighborsLost } else { Event::NeighborsRestarted });
    }

    fn send_hello(&mut self, key: PeerKey, is_request: bool) {
        let (exchange, settings) = (&self.hellos.exchanges[&key], &self.shared.settings);
        let scales = settings.offers_scaling() && self.transmitter.manner(key).message_ids;
        let hello = Hello {
            is_request,
            source_instance: exchange.own_instance,
            // RFC 3473, 9.3: zero while the neighbour may be restarting.
            destination_instance: if self.now < exchange.heard_at + self.hellos.interval * 7 / 2 {
                exchange.instance
            } else {
                0
            },
            long_refresh: scales,
            flow_control: scales,
            ..Hello::default()
        };
        let source =
            exchange.own_address.unwrap_or_else(|| self.router.table.source_address(key.segment(), key.address()));
        // A circuit's neighbour may be several routers away.
        let ttl = if settings.switching == Switching::Mpls { 1 } else { u8::MAX };
        let addressing = Addressing::Beyond { source, destination: key.address(), ttl, router_alert: false };
        self.transmitter.send(
            Outgoing { kind: MessageType::Hello, peer: key, addressing },
            Numbering::None,
            |out, _| hello.emit(out),
        );
    }

    #[inline]
    pub(crate) fn run_hellos(&mut self) {
        if self.hellos.discover_at <= self.now {
            self.hellos.discover_at = self.now + self.hellos.interval.min(SETTLING_TIME);
            let shared = self.shared.clone();
            shared.neighbors.iter().filter(|(key, _)| !key.is_head_end()).for_each(|(key, _)| _ = self.exchange(key));
        }
        if self.hellos.due <= self.now {
            self.hellos
                .exchanges
                .retain(|_, exchange| exchange.instance != 0 || self.now < exchange.heard_at + LONGEST_SILENCE);
            let keys: Vec<_> = self.hellos.exchanges.keys().copied().collect();
            self.hellos.due = keys.into_iter().map(|key| self.tend(key)).min().unwrap_or(Time::NEVER);
        }
    }

    /// Returns when the exchange is due again.
    fn tend(&mut self, key: PeerKey) -> Time {
        let (now, interval) = (self.now, self.hellos.interval);
        if self.hellos.dead_at(&self.hellos.exchanges[&key]) <= now {
            self.end_exchange(key, Fate::Lost);
        }
        let exchange = self.hellos.exchanges.get_mut(&key).expect("it has just been listed");
        let (neighbor, has_settled, asks) = (exchange.neighbor, exchange.settles_at <= now, exchange.request_at <= now);
        if asks {
            exchange.request_at = now + interval;
        }
        if has_settled {
            exchange.settles_at = Time::NEVER;
            let has_lost_state =
                exchange.was_lost || now < Time::after_start(interval * YOUTH + Duration::from_mins(1));
            self.hellos.note(neighbor, if has_lost_state { Fate::Met } else { Fate::Up });
        }
        if asks {
            self.send_hello(key, true);
        }
        let exchange = &self.hellos.exchanges[&key];
        exchange.request_at.min(exchange.settles_at).min(self.hellos.dead_at(exchange))
    }
}
