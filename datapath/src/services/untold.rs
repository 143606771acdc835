//! The connections that have ended with a link, while the neighbour behind that link has yet to be told.
//!
//! That neighbour may have seen no failure, for example behind a bridge. It would send traffic into the ended LSP until
//! its next refresh, which may be 20 minutes away.

use std::collections::VecDeque;
use std::time::Duration;

use crate::link::LinkId;
use crate::tables::routing::Routing;
use crate::tables::state::Entry;
use crate::time::Time;

/// A link that has just come up may still lose frames, so the switch waits this long before it relies on the link.
pub(crate) const LINK_SETTLING_TIME: Duration = Duration::from_secs(1);

/// Which of a connection's neighbours is meant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Side {
    Phop,
    Nhop,
}

#[derive(Clone)]
pub struct UntoldEnd {
    /// The connection as it last was.
    pub(crate) entry: Entry,
    pub(crate) side: Side,
    /// By this time the neighbour's state has expired.
    pub(crate) matters_until: Time,
}

#[derive(Default)]
struct LinkQueue {
    ends: VecDeque<Box<UntoldEnd>>,
    /// [`Time::NEVER`] while the link is down.
    usable_at: Time,
    matters_until: Time,
}

pub(crate) struct Untold {
    links: Vec<LinkQueue>,
    /// How many more ends may be kept.
    room: usize,
    due: Time,
}

impl Untold {
    pub(crate) fn new(links: usize, limit: usize) -> Self {
        Self { links: (0..links).map(|_| LinkQueue::default()).collect(), room: limit, due: Time::NEVER }
    }

    pub(crate) fn follow(&mut self, before: &Routing, after: &Routing, now: Time) {
        let returned = after.links_returned_since(before);
        for (link, queue) in (0..).map(LinkId).zip(&mut self.links) {
            if !after.link(link).up {
                queue.usable_at = Time::NEVER;
            } else if returned >> link.0 & 1 != 0 {
                queue.usable_at = now + LINK_SETTLING_TIME;
            }
        }
        self.find_deadline();
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Time {
        self.due
    }

    /// Returns false if there is no room.
    pub(crate) fn keep(&mut self, end: UntoldEnd) -> bool {
        let connection = &end.entry.connection;
        let neighbor = if end.side == Side::Phop { Some(connection.phop) } else { connection.nhop };
        let Some(queue) = neighbor.and_then(|it| self.links.get_mut(it.link().index())).filter(|_| self.room > 0)
        else {
            return false;
        };
        self.room -= 1;
        queue.matters_until = queue.matters_until.max(end.matters_until);
        queue.ends.push_back(Box::new(end));
        self.due = self.due.min(queue.usable_at).min(queue.matters_until);
        true
    }

    /// The next end whose link is usable. This also forgets the ends that no longer matter.
    pub(crate) fn pop_due(&mut self, now: Time) -> Option<Box<UntoldEnd>> {
        for queue in self.links.iter_mut().filter(|queue| queue.usable_at.min(queue.matters_until) <= now) {
            while let Some(end) = queue.ends.pop_front() {
                self.room += 1;
                if now < end.matters_until {
                    return Some(end);
                }
            }
            queue.ends.shrink_to_fit();
        }
        self.find_deadline();
        None
    }

    fn find_deadline(&mut self) {
        let waiting = self.links.iter().filter(|queue| !queue.ends.is_empty());
        self.due = waiting.map(|queue| queue.usable_at.min(queue.matters_until)).min().unwrap_or(Time::NEVER);
    }
}
