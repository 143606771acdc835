//! Who may speak to the switch, and how much. A message is screened once, by the thread that receives it.

mod integrity;
mod keys;
mod limits;

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwap;
use ipnet::Ipv4Net;
use rsvpx_wire::{Class, Header, Hop, Message, MessageType, Sender};

use self::integrity::Associations;
pub(crate) use self::integrity::Ends;
pub use self::keys::{Algorithm, Key, Secret, Signer};
use self::limits::Limits;
use crate::counters::DropCause;
use crate::engine::{Arrival, Engine};
use crate::tables::connection::Connection;
use crate::tables::state::EntryId;
use crate::time::Time;
use crate::{LinkId, Settings};

#[derive(Clone, Debug, PartialEq)]
pub struct Security {
    pub keys: Vec<Key>,
    /// How far behind the highest sequence number an unseen one may be.
    pub replay_window: u32,
    /// Without it, all are.
    pub allowed_neighbors: Option<Vec<Ipv4Net>>,
    /// For each neighbour: its messages in a second, and the connections whose Paths come from it.
    pub max_rate: Option<u32>,
    pub max_connections: Option<u32>,
}

impl Default for Security {
    fn default() -> Self {
        Self { keys: Vec::new(), replay_window: 1024, allowed_neighbors: None, max_rate: None, max_connections: None }
    }
}

impl Security {
    pub const MAX_KEYS: usize = 256;
}

/// What screening has found out about a message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Trust {
    /// The switch has no keys, or the message is its own.
    Unquestioned,
    Signed,
    /// From a neighbour without a key, while others have one.
    Unsigned,
}

pub(crate) struct Guard {
    screens: AtomicBool,
    policy: ArcSwap<Policy>,
    pub(crate) limits: Limits,
}

pub(crate) struct Policy {
    allowed_neighbors: Option<Vec<Ipv4Net>>,
    pub(crate) associations: Associations,
}

impl Guard {
    pub(crate) fn new(settings: &Settings) -> Self {
        let policy = Policy { allowed_neighbors: None, associations: Associations::none(settings) };
        let guard =
            Self { screens: false.into(), policy: ArcSwap::from_pointee(policy), limits: Limits::new(settings) };
        guard.follow(settings, Time::default());
        guard
    }

    pub(crate) fn follow(&self, settings: &Settings, now: Time) {
        let Security { keys, allowed_neighbors, max_rate, .. } = &settings.security;
        let associations = self.policy().associations.succeeded_by(settings, now);
        self.policy.store(Arc::new(Policy { allowed_neighbors: allowed_neighbors.clone(), associations }));
        self.limits.set_rate(*max_rate);
        self.screens.store(!keys.is_empty() || allowed_neighbors.is_some() || max_rate.is_some(), Relaxed);
    }

    /// Has the keys' lifetimes go by a clock that may have been stepped. Only the thread that reloads may call this.
    pub(crate) fn set_clock(&self, clock: Duration, now: Time) {
        let policy = self.policy();
        if let Some(associations) = policy.associations.stepped_to(clock, now) {
            self.policy.store(Arc::new(Policy { allowed_neighbors: policy.allowed_neighbors.clone(), associations }));
        }
    }

    #[inline(always)]
    pub(crate) fn screens(&self) -> bool {
        self.screens.load(Relaxed)
    }

    pub(crate) fn policy(&self) -> arc_swap::Guard<Arc<Policy>> {
        self.policy.load()
    }

    pub(crate) fn has_key_for(&self, neighbor: Ipv4Addr) -> bool {
        self.policy().associations.knows(neighbor)
    }
}

impl Engine {
    /// `arrival` says whether a Bundle around the message was signed.
    #[inline(never)]
    pub(crate) fn screen(&self, arrival: &Arrival, header: Header<'_>) -> Result<Trust, DropCause> {
        let (guard, kind) = (&self.shared.guard, header.kind());
        if arrival.segment.link == LinkId::HEAD_END || self.only_passes(kind, arrival) {
            return Ok(Trust::Unquestioned);
        }
        let named = header.peek(Class::RsvpHop).and_then(Hop::parse).map_or(arrival.source, |hop| hop.address);
        let neighbor = self.router.table.control_address(named);
        let is_listed = |allowed: &Vec<Ipv4Net>| allowed.iter().any(|net| net.contains(&neighbor));
        let policy = guard.policy();
        if !policy.allowed_neighbors.as_ref().is_none_or(is_listed) {
            return Err(DropCause::NotAllowed);
        }
        let trust = if policy.associations.is_empty() {
            Trust::Unquestioned
        } else if arrival.trust == Trust::Signed && named == arrival.source {
            Trust::Signed
        } else {
            self.authenticate(&policy.associations, arrival, neighbor, header)?
        };
        // Only now, so that nobody can use up the rate of a neighbour that has a key.
        let payer = if kind == MessageType::Challenge { Ipv4Addr::BROADCAST } else { neighbor };
        guard.limits.admit_message(payer, kind, self.now).then_some(trust).ok_or(DropCause::RateLimited)
    }

    fn authenticate(
        &self,
        associations: &Associations,
        arrival: &Arrival,
        neighbor: Ipv4Addr,
        header: Header<'_>,
    ) -> Result<Trust, DropCause> {
        // The messages in a Bundle may each be signed in its stead.
        let is_exempt = header.kind() == MessageType::Challenge
            || header.kind() == MessageType::Bundle && header.peek(Class::Integrity).is_none();
        if is_exempt {
            Ok(Trust::Unsigned)
        } else if associations.knows(neighbor) {
            associations
                .verify(
                    Ends { own: self.router.table.source_address(arrival.segment, neighbor), neighbor },
                    header,
                    self.now,
                )
                .map(|()| Trust::Signed)
        } else if self.router.table.is_secured(arrival.segment) {
            Err(DropCause::Unsigned)
        } else {
            Ok(Trust::Unsigned)
        }
    }

    /// Whether a message would act in the place of a neighbour that has a key.
    #[cold]
    pub(crate) fn speaks_for_a_keyed_neighbor(&self, message: &Message<'_>, any: EntryId) -> bool {
        use MessageType::*;
        let filters = || message.flow_descriptors().filter_map(|descriptor| Sender::parse(descriptor.filter));
        let named = || message.sender().into_iter().chain(filters());
        let is_named = |connection: &&Connection| named().next().is_none() || named().any(|it| it == connection.sender);
        let sides =
            self.state.ring(any).map(|id| &self.state[id].connection).filter(is_named).filter_map(|connection| {
                match message.kind() {
                    Path | PathTear | ResvErr => Some(connection.upstream),
                    Resv | ResvTear | PathErr | Notify => connection.downstream,
                    _ => None,
                }
            });
        sides.into_iter().any(|peer| self.shared.guard.has_key_for(peer.address()))
    }
}
