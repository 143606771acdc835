//! The three ways in which the generator's ends work together.

use std::time::Duration;

use anyhow::{bail, ensure};
use rsvpx_wire::{Message, MessageType};

use super::head::Head;
use super::link::{Link, MIN_MTU, Peer};
use super::tail::{Answered, Tail};
use super::tally::Tally;
use super::timers::BURST;
use super::visitors::Visitors;
use super::{Load, Setup, Side, Station};
use crate::traffic::Lsp;

pub(super) enum Ends {
    Head(Box<Head>),
    Tail(Box<Tail>, Visitors),
    /// The tail keeps each call in the slot that the head gave it.
    Both(Box<Head>, Box<Tail>),
}

impl Ends {
    pub(super) fn new(setup: &Setup, load: &Load, trial: u16) -> anyhow::Result<Self> {
        let link = |station: Station| {
            ensure!(station.mtu >= MIN_MTU, "an MTU of {} is too small; set at least {MIN_MTU}", station.mtu);
            Ok(Link::new(station, setup.bundle))
        };
        let tail_address = setup.tail.map(|tail| tail.station.address);
        let new_tail = |station, slots| anyhow::Ok(Box::new(Tail::new(link(station)?, slots, load)));
        Ok(match (&setup.head, setup.tail) {
            (Some(head), tail) => {
                let head = Box::new(Head::new(head, tail_address, link(head.station)?, load, trial)?);
                match tail {
                    Some(tail) => {
                        let tail = new_tail(tail.station, head.slots())?;
                        Self::Both(head, tail)
                    }
                    None => Self::Head(head),
                }
            }
            (None, Some(tail)) => Self::Tail(new_tail(tail.station, load.tail_limit() as usize)?, Visitors::new(load)),
            (None, None) => bail!("the generator needs a head, a tail or both"),
        })
    }

    pub(super) fn link(&mut self, side: Side) -> Option<&mut Link> {
        match (self, side) {
            (Self::Head(head) | Self::Both(head, _), Side::Head) => Some(&mut head.link),
            (Self::Tail(tail, _) | Self::Both(_, tail), Side::Tail) => Some(&mut tail.link),
            _ => None,
        }
    }

    /// The time over which calls were offered, once there are to be no more. A tail alone cannot tell.
    pub(super) fn final_span(&self) -> Option<Duration> {
        let (Self::Head(head) | Self::Both(head, _)) = self else { return None };
        head.schedule.next_start().is_none().then(|| head.schedule.span())
    }

    /// Of the busier link, if all frames so far passed in `time`.
    pub(super) fn line_rate_share(&mut self, time: Duration) -> Option<f64> {
        [Side::Head, Side::Tail].into_iter().filter_map(|side| self.link(side)?.line_rate_share(time)).reduce(f64::max)
    }

    pub(super) fn receive(&mut self, side: Side, message: &Message<'_>, from: Peer, now: Duration, tally: &mut Tally) {
        match (self, side) {
            (Self::Head(head), _) => _ = head.receive(message, now, tally),
            (Self::Both(head, tail), Side::Head) => {
                if let Some((slot, incoming)) = head.receive(message, now, tally) {
                    tally.standing.extend(tail.label(slot).map(|outgoing| Lsp { incoming, outgoing }));
                    tail.forget(slot);
                }
            }
            (Self::Tail(tail, visitors), _) => visitors.receive(tail, message, from, now, tally),
            (Self::Both(head, tail), Side::Tail) => match message.kind() {
                MessageType::Path => {
                    let Some(slot) = head.path_arrived(message, tally) else { return };
                    match tail.answer(slot, message, from, now) {
                        Ok(answered) => tally.counts.duplicates += u64::from(answered == Answered::KnownCall),
                        Err(error) => tail.refuse(message, from, error),
                    }
                }
                MessageType::PathTear => {
                    if let Some(slot) = head.path_tear_arrived(message, tally) {
                        tail.forget(slot);
                    }
                }
                MessageType::ResvErr => head.receive_error(message, tally),
                _ => {}
            },
        }
    }

    pub(super) fn advance(&mut self, now: Duration, tally: &mut Tally) {
        match self {
            Self::Head(head) => head.advance(now, tally, |_| {}),
            Self::Tail(tail, visitors) => visitors.advance(tail, now, tally),
            Self::Both(head, tail) => {
                head.advance(now, tally, |abandoned| _ = tail.forget(abandoned));
                for _ in 0..BURST {
                    let Some(slot) = tail.refreshes.pop_due(now) else { break };
                    // Once the device stops refreshing the Path, so do we the Resv, and the head sees the call drop.
                    if tail.has_expired(slot, now) {
                        tail.forget(slot);
                    } else {
                        tail.send_resv(slot, now);
                    }
                }
            }
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Duration> {
        match self {
            Self::Head(head) => head.next_deadline(),
            Self::Tail(tail, visitors) => visitors.next_deadline(tail),
            Self::Both(head, tail) => head.next_deadline().into_iter().chain(tail.refreshes.next_deadline()).min(),
        }
    }
}
