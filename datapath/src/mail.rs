//! Letters between engines, in order and through bounded lock-free rings.
//!
//! Letters travel by the parcel, so a whole batch costs one ring operation. The reader sends each
//! parcel back empty, so nothing is allocated.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::sync::{Arc, OnceLock};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use rsvpx_wire::Session;

use crate::egress::Traffic;
use crate::engine::{Arrival, Piece};
use crate::rounds::Round;
use crate::shared::Shared;
use crate::tables::holds::Hold;
use crate::tables::state::Entry;
use crate::{LinkId, Request};
use rsvpx_ports::prefetch::{prefetch, prefetch_to_write};

/// Holds the longest message.
const PARCEL_BYTES: usize = 1 << 16;
const PARCEL_LETTERS: usize = 512;
/// From one engine to another.
const PARCELS: usize = 32;
/// With this many unread, a parcel waits until it is full: a reader that lags needs room, not promptness.
const PROMPT_PARCELS: usize = 8;

/// A parcel's cache lines were last used by another core, so both ends fetch them this far ahead.
const READ_AHEAD: usize = 1024;
const WRITE_AHEAD: usize = 768;
/// An answer and a teardown for every tunnel.
const MAX_KEPT: usize = 2 * Request::MAX_TUNNELS;

/// Those that speak of a message or a frame come with its bytes.
pub(crate) enum Letter {
    Message(Arrival),
    Fragment(Arrival, Piece),
    /// A frame for a link on which the writer has no port.
    Transmit(LinkId),
    /// Traffic for a link on which the writer has no port, or whose scheduler the reader has.
    Traffic(LinkId, Traffic),
    /// The reader takes it out.
    Round(Cell<Option<Box<Round>>>),
    /// For the control thread: a neighbour has no state for this identifier of the switch's.
    Nack(u32),
    /// A session's connections, which the control thread has from now on.
    Adopt(Box<[(Entry, Option<Hold>)]>),
    /// The control thread had nothing of this session after the worker's letter with this number.
    Release(Session, u32),
}

pub(crate) struct Parcel {
    pub(crate) writer: usize,
    letters: Vec<(Letter, u32)>,
    bytes: Vec<u8>,
}

impl Parcel {
    fn new(writer: usize) -> Self {
        Self { writer, letters: Vec::with_capacity(PARCEL_LETTERS), bytes: Vec::with_capacity(PARCEL_BYTES) }
    }

    #[inline]
    fn has_room(&self, bytes: usize) -> bool {
        self.letters.len() < PARCEL_LETTERS && self.bytes.len() + bytes <= PARCEL_BYTES
    }

    #[inline]
    pub(crate) fn letters(&self) -> impl Iterator<Item = (&Letter, &[u8])> {
        let mut rest = self.bytes.as_slice();
        (0..rest.len().min(READ_AHEAD)).step_by(64).for_each(|offset| prefetch(rest, offset));
        self.letters.iter().map(move |(letter, length)| {
            let length = *length as usize;
            (READ_AHEAD..rest.len().min(READ_AHEAD + length)).step_by(64).for_each(|offset| prefetch(rest, offset));
            prefetch(letter, 256);
            (letter, rest.split_off(..length).unwrap_or_default())
        })
    }
}

/// How to wake an engine's thread. Engines in virtual time have none.
pub(crate) trait Bell: Send + Sync {
    fn ring(&self);
}

pub(crate) struct Inbox {
    parcels: ArrayQueue<Parcel>,
    asleep: CachePadded<AtomicBool>,
    pub(crate) bell: OnceLock<Arc<dyn Bell>>,
}

impl Inbox {
    /// Call this after leaving anything for the engine.
    pub(crate) fn wake(&self) {
        // Pairs with `set_asleep`: the sleeper sees the work, or we see the sleeper.
        fence(SeqCst);
        if self.asleep.load(Relaxed)
            && self.asleep.swap(false, SeqCst)
            && let Some(bell) = self.bell.get()
        {
            bell.ring();
        }
    }

    /// After `set_asleep(true)`, look for work once more before sleeping.
    pub(crate) fn set_asleep(&self, asleep: bool) {
        self.asleep.store(asleep, Relaxed);
        fence(SeqCst);
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.parcels.is_empty()
    }
}

pub(crate) struct PostOffice {
    pub(crate) inboxes: Vec<Inbox>,
    /// Empty parcels, by writer and then by reader.
    spare: Vec<Vec<ArrayQueue<Parcel>>>,
}

impl PostOffice {
    pub(crate) fn new(workers: usize) -> Self {
        let engines = workers + 1;
        let inbox =
            |_| Inbox { parcels: ArrayQueue::new(PARCELS * workers), asleep: <_>::default(), bell: OnceLock::new() };
        let spare = |writer: usize, reader: usize| {
            let ring = ArrayQueue::new(PARCELS);
            while writer != reader && ring.push(Parcel::new(writer)).is_ok() {}
            ring
        };
        Self {
            inboxes: (0..engines).map(inbox).collect(),
            spare: (0..engines).map(|writer| (0..engines).map(|reader| spare(writer, reader)).collect()).collect(),
        }
    }
}

#[derive(Default)]
struct Correspondent {
    open: Option<Parcel>,
    letters_written: u32,
}

/// One engine's end of the mail.
pub(crate) struct Mail {
    shared: Arc<Shared>,
    engine: usize,
    correspondents: Vec<Correspondent>,
    /// Frames for the head end that the control thread had no room for.
    kept: VecDeque<Box<[u8]>>,
}

impl Mail {
    pub(crate) fn new(shared: Arc<Shared>, engine: usize) -> Self {
        let correspondents = shared.post.inboxes.iter().map(|_| Correspondent::default()).collect();
        Self { shared, engine, correspondents, kept: VecDeque::new() }
    }

    #[inline]
    fn spare(&self, reader: usize) -> &ArrayQueue<Parcel> {
        &self.shared.post.spare[self.engine][reader]
    }

    /// The letter's number, or `None` if the reader is too far behind.
    #[inline(always)]
    pub(crate) fn write(&mut self, reader: usize, letter: Letter, bytes: &[u8]) -> Option<u32> {
        if !self.correspondents[reader].open.as_ref().is_some_and(|parcel| parcel.has_room(bytes.len())) {
            self.open_parcel(reader);
        }
        let correspondent = &mut self.correspondents[reader];
        let parcel = correspondent.open.as_mut()?;
        let unused = parcel.bytes.spare_capacity_mut();
        (0..bytes.len()).step_by(64).for_each(|offset| prefetch_to_write(unused, WRITE_AHEAD + offset));
        prefetch_to_write(parcel.letters.spare_capacity_mut(), 256);
        parcel.letters.push((letter, bytes.len() as u32));
        parcel.bytes.extend_from_slice(bytes);
        correspondent.letters_written = correspondent.letters_written.wrapping_add(1);
        Some(correspondent.letters_written)
    }

    /// Nothing repeats the PathErr of a failed link, so these frames wait if they must. Returns whether it was taken.
    #[cold]
    pub(crate) fn write_to_head_end(&mut self, frame: &[u8]) -> bool {
        if self.kept.is_empty()
            && self.write(self.shared.software(), Letter::Transmit(LinkId::HEAD_END), frame).is_some()
        {
            return true;
        }
        let has_room = self.kept.len() < MAX_KEPT;
        self.kept.extend(has_room.then(|| frame.into()));
        has_room
    }

    #[cold]
    fn write_kept(&mut self) {
        while let Some(frame) = self.kept.pop_front() {
            if self.write(self.shared.software(), Letter::Transmit(LinkId::HEAD_END), &frame).is_none() {
                return self.kept.push_front(frame);
            }
        }
    }

    #[cold]
    fn open_parcel(&mut self, reader: usize) {
        self.post(reader);
        self.correspondents[reader].open = self.spare(reader).pop();
    }

    pub(crate) fn letters_written(&self, reader: usize) -> u32 {
        self.correspondents[reader].letters_written
    }

    /// Whether the next two letters are sure to be taken.
    pub(crate) fn has_room(&self, reader: usize) -> bool {
        self.spare(reader).len() >= 2
    }

    /// Whether the reader is so far behind that more input should wait.
    #[inline]
    pub(crate) fn is_congested(&self, reader: usize) -> bool {
        reader != self.engine && self.spare(reader).len() < PARCELS / 4
    }

    fn post(&mut self, reader: usize) {
        if let Some(parcel) = self.correspondents[reader].open.take() {
            let inbox = &self.shared.post.inboxes[reader];
            assert!(inbox.parcels.push(parcel).is_ok(), "an inbox has room for every parcel");
            inbox.wake();
        }
    }

    #[inline]
    pub(crate) fn post_open_parcels(&mut self) {
        if !self.kept.is_empty() {
            self.write_kept();
        }
        for reader in 0..self.correspondents.len() {
            if self.correspondents[reader].open.is_some() && self.spare(reader).len() >= PARCELS - PROMPT_PARCELS {
                self.post(reader);
            }
        }
    }

    pub(crate) fn has_unposted(&self) -> bool {
        !self.kept.is_empty() || self.correspondents.iter().any(|correspondent| correspondent.open.is_some())
    }

    #[inline]
    pub(crate) fn next_parcel(&self) -> Option<Parcel> {
        let inbox = &self.shared.post.inboxes[self.engine];
        // Popping from an empty ring costs a memory fence, and looking does not.
        if inbox.is_empty() { None } else { inbox.parcels.pop() }
    }

    pub(crate) fn send_back(&self, mut parcel: Parcel) {
        parcel.letters.clear();
        parcel.bytes.clear();
        let spare = &self.shared.post.spare[parcel.writer][self.engine];
        assert!(spare.push(parcel).is_ok(), "a parcel returns to the ring that it came from");
    }
}
