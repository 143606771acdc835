//! The Hello sessions that the control thread has left to the workers, because it may be busy for longer than their
//! interval. `pipeline/fast_hellos.rs` is the workers' part.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::{ArcSwap, Guard};
use rsvpx_wire::Hello;

use super::restarts::{Liveness, Scope};
use crate::assemble::HelloWay;
use crate::link::LinkId;
use crate::time::Time;

/// A session in which both nodes hear each other. Any Hello but the `expected` one goes to the control thread.
#[derive(Clone)]
pub struct FastHello {
    pub way: HelloWay,
    /// The switch's own Hello and the neighbour's expected one, each in the form of an ACK.
    pub own: Hello,
    pub expected: Hello,
    /// The neighbours that have failed if the session falls silent.
    pub scopes: Vec<Scope>,
    pub liveness: Arc<Liveness>,
}

impl PartialEq for FastHello {
    fn eq(&self, other: &Self) -> bool {
        (self.way, self.own, self.expected, &self.scopes) == (other.way, other.own, other.expected, &other.scopes)
            && Arc::ptr_eq(&self.liveness, &other.liveness)
    }
}

pub struct FastHellos {
    sessions: ArcSwap<Vec<FastHello>>,
    /// When the first worker next looks at the sessions, and when it next sends their requests.
    due: AtomicU64,
    requests_due: AtomicU64,
    has_silence: AtomicBool,
    /// For each link, when a worker last found its receive queue too long.
    backlogged_at: [AtomicU64; LinkId::COUNT],
}

impl Default for FastHellos {
    fn default() -> Self {
        Self {
            sessions: ArcSwap::default(),
            due: Time::NEVER.0.into(),
            requests_due: 0.into(),
            has_silence: false.into(),
            backlogged_at: [const { AtomicU64::new(0) }; _],
        }
    }
}

impl FastHellos {
    /// The worker that sends the requests, and notices silence.
    pub const WORKER: usize = 0;

    pub fn sessions(&self) -> Guard<Arc<Vec<FastHello>>> {
        self.sessions.load()
    }

    /// The caller wakes [`Self::WORKER`].
    pub fn replace(&self, sessions: Vec<FastHello>) {
        self.sessions.store(Arc::new(sessions));
        self.due.store(0, Release);
    }

    #[inline(always)]
    pub(crate) fn due(&self) -> Time {
        Time(self.due.load(Acquire))
    }

    /// `look` returns when to look again. A replacement of the sessions meanwhile is not missed.
    pub(crate) fn look(&self, look: impl FnOnce(&[FastHello]) -> Time) {
        self.due.swap(Time::NEVER.0, AcqRel);
        self.due.fetch_min(look(&self.sessions.load()).0, AcqRel);
    }

    pub(crate) fn requests_due(&self) -> Time {
        Time(self.requests_due.load(Acquire))
    }

    pub(crate) fn set_requests_due(&self, due: Time) {
        self.requests_due.store(due.0, Release);
    }

    #[inline(always)]
    pub(crate) fn note_backlog(&self, link: LinkId, now: Time) {
        if self.due() != Time::NEVER {
            std::hint::cold_path();
            self.backlogged_at[link.index()].store(now.0, Release);
        }
    }

    pub(crate) fn backlogged_at(&self, link: LinkId) -> Time {
        Time(self.backlogged_at[link.index()].load(Acquire))
    }

    pub(crate) fn note_silence(&self) {
        self.has_silence.store(true, Release);
    }

    /// Whether a session has fallen silent, and the control thread has yet to [`take`](Self::take_silence) that.
    pub fn has_silence(&self) -> bool {
        self.has_silence.load(Acquire)
    }

    pub fn take_silence(&self) -> bool {
        self.has_silence() && self.has_silence.swap(false, AcqRel)
    }
}
