//! A call's name on the wire spells out its place in the table, so that answers need no look-up.
//!
//! The tunnel ID and the LSP ID both count slots, from 1. The extended tunnel ID holds the number
//! of the trial (12 bits), how often that count has wrapped (4 bits), and the slot's generation.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, Message, Sender, Session};

use super::HeadSetup;

const IDS: usize = u16::MAX as usize;
const TRIAL_MASK: u32 = 0xfff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct CallId {
    pub(super) slot: usize,
    /// Tells apart the calls that use one slot in turn.
    pub(super) generation: u16,
}

pub(super) enum Named {
    Call(CallId),
    /// State that another trial left in the device.
    OtherTrial,
    Nothing,
}

pub(super) struct Naming {
    destination: Ipv4Addr,
    senders: Vec<Ipv4Addr>,
    trial: u32,
}

impl Naming {
    pub(super) fn new(head: &HeadSetup, trial: u16) -> Self {
        let senders = head.senders.map_or(vec![head.station.address], |prefix| prefix.hosts().take(16).collect());
        Self { destination: head.destination, senders, trial: u32::from(trial) & TRIAL_MASK }
    }

    pub(super) fn session(&self, call: CallId) -> Session {
        let extended_id = self.trial << 20 | ((call.slot / IDS) as u32) << 16 | u32::from(call.generation);
        Session::tunnel(self.destination, short_id(call.slot), extended_id.into())
    }

    pub(super) fn sender(&self, slot: usize) -> Sender {
        Sender::lsp(self.senders[(slot / IDS).min(self.senders.len() - 1)], short_id(slot))
    }

    /// Errors and teardowns may come without a sender.
    pub(super) fn read(&self, session: Session, sender: Option<Sender>) -> Named {
        let extended_id = u32::from(session.extended_id());
        if !session.is_tunnel() {
            return Named::Nothing;
        }
        let Some(within) = usize::from(session.id()).checked_sub(1) else { return Named::Nothing };
        if extended_id >> 20 != self.trial {
            let is_our_kind = sender.is_none_or(|sender| sender.id() == session.id());
            return if is_our_kind { Named::OtherTrial } else { Named::Nothing };
        }
        let slot = (extended_id >> 16 & 0xf) as usize * IDS + within;
        if session.destination() != self.destination || sender.is_some_and(|sender| sender != self.sender(slot)) {
            return Named::Nothing;
        }
        Named::Call(CallId { slot, generation: extended_id as u16 })
    }
}

/// The sender that a message of either direction is about.
pub(super) fn sender_of(message: &Message<'_>) -> Option<Sender> {
    message.sender().or_else(|| message.object(Class::FilterSpec).and_then(Sender::parse))
}

fn short_id(slot: usize) -> u16 {
    (slot % IDS) as u16 + 1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::calls::{Load, Setup};

    #[test]
    fn every_slot_has_its_own_session_and_sender() {
        let address = |last| Ipv4Addr::new(198, 18, 0, last);
        let mut head = Setup::in_memory(address(1), address(2), address(3)).head.unwrap();
        head.senders = Some("198.19.0.0/27".parse().unwrap());
        let naming = Naming::new(&head, u16::MAX);
        let mut senders = foldhash::HashSet::default();
        for slot in 0..Load::MAX_IN_FLIGHT as usize {
            let call = CallId { slot, generation: slot as u16 };
            let named = naming.read(naming.session(call), Some(naming.sender(slot)));
            assert!(matches!(named, Named::Call(read) if read == call));
            assert!(senders.insert(naming.sender(slot)));
        }
    }
}
