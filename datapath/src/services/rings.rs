//! The bounded lock-free rings through which one thread hands work to another, in order.
//!
//! Handoffs travel in batches, so that a whole batch costs one ring operation. The reader sends each batch back empty,
//! so nothing is allocated.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam::queue::ArrayQueue;
use rsvpx_oam::echo::Answer;
use rsvpx_ports::prefetch::{prefetch, prefetch_to_write};
use rsvpx_wire::Session;

use super::arrival::{Arrival, FragmentPosition};
use super::shared::Shared;
use super::untold::UntoldEnd;
use super::walk::TableWalk;
use crate::link::LinkId;
use crate::settings::Settings;
use crate::tables::flows::TrafficTag;
use crate::tables::holds::MovedSession;

/// A batch has room for the longest message.
const BATCH_BYTES: usize = 1 << 16;
const BATCH_HANDOFFS: usize = 512;
/// The batches that one thread has for each other thread.
const BATCHES: usize = 32;
/// While a reader has this many batches unread, the next one waits until it is full: that reader needs room, not speed.
const PROMPT_BATCHES: usize = 8;
/// A batch's cache lines were last used by another core, so both ends prefetch them this many bytes ahead.
const READ_AHEAD: usize = 1024;
const WRITE_AHEAD: usize = 768;
/// This many frames may wait for the head end: an answer and a teardown for each of the most tunnels.
const MAX_KEPT: usize = 2 * Settings::MAX_TUNNELS;

/// One piece of work for another thread. A handoff that speaks of a message or a frame comes with its bytes.
pub enum Handoff {
    Message(Arrival),
    Fragment(Arrival, FragmentPosition),
    /// A frame of RSVP for a link on which the writer has no port.
    Transmit(LinkId),
    /// A frame of traffic for a link on which the writer has no port, or whose scheduler the reader runs.
    Traffic(LinkId, TrafficTag),
    /// A table walk, which the reader takes out of the cell.
    Walk(Cell<Option<Box<TableWalk>>>),
    /// The answer to an echo request, which the reader takes out of the cell, to validate its FEC or to send it.
    Echo(Cell<Option<Box<Answer>>>),
    /// A neighbour has no state for this message identifier of the switch's.
    Nack(u32),
    /// The control thread owns these connections from now on.
    Adopt(MovedSession),
    /// The control thread had nothing left of the session after it had read so many of the worker's handoffs.
    Release(Session, u32),
    /// A neighbour is to be told of this end, by the thread that has the session.
    Untold(Box<UntoldEnd>),
}

pub struct HandoffBatch {
    /// The thread that has written the batch.
    pub writer: usize,
    /// Each handoff has the length of its bytes beside it.
    handoffs: Vec<(Handoff, u32)>,
    bytes: Vec<u8>,
}

impl HandoffBatch {
    fn new(writer: usize) -> Self {
        Self { writer, handoffs: Vec::with_capacity(BATCH_HANDOFFS), bytes: Vec::with_capacity(BATCH_BYTES) }
    }

    #[inline]
    fn has_room(&self, bytes: usize) -> bool {
        self.handoffs.len() < BATCH_HANDOFFS && self.bytes.len() + bytes <= BATCH_BYTES
    }

    #[inline]
    pub fn handoffs(&self) -> impl Iterator<Item = (&Handoff, &[u8])> {
        let mut rest = self.bytes.as_slice();
        (0..rest.len().min(READ_AHEAD)).step_by(64).for_each(|offset| prefetch(rest, offset));
        self.handoffs.iter().map(move |(handoff, length)| {
            let length = *length as usize;
            (READ_AHEAD..rest.len().min(READ_AHEAD + length)).step_by(64).for_each(|offset| prefetch(rest, offset));
            prefetch(handoff, 256);
            (handoff, rest.split_off(..length).unwrap_or_default())
        })
    }
}

/// All the rings of a switch.
pub(crate) struct RingSet {
    /// The full batches, by reader.
    full: Vec<ArrayQueue<HandoffBatch>>,
    /// The empty batches, by writer and then by reader.
    empty: Vec<Vec<ArrayQueue<HandoffBatch>>>,
}

impl RingSet {
    pub(crate) fn new(workers: usize) -> Self {
        let threads = workers + 1;
        let empty = |writer: usize, reader: usize| {
            let ring = ArrayQueue::new(BATCHES);
            while writer != reader && ring.push(HandoffBatch::new(writer)).is_ok() {}
            ring
        };
        Self {
            full: (0..threads).map(|_| ArrayQueue::new(BATCHES * workers)).collect(),
            empty: (0..threads).map(|writer| (0..threads).map(|reader| empty(writer, reader)).collect()).collect(),
        }
    }
}

/// What a writer keeps for one reader.
#[derive(Default)]
struct Outlet {
    open: Option<HandoffBatch>,
    handoffs_written: u32,
}

/// One thread's ends of the rings.
pub struct HandoffRings {
    shared: Arc<Shared>,
    set: Arc<RingSet>,
    thread: usize,
    /// By reader.
    outlets: Vec<Outlet>,
    /// Frames for the head end that the control thread had no room for.
    kept: VecDeque<Box<[u8]>>,
}

impl HandoffRings {
    pub(crate) fn new(shared: Arc<Shared>, set: Arc<RingSet>, thread: usize) -> Self {
        let outlets = set.full.iter().map(|_| Outlet::default()).collect();
        Self { shared, set, thread, outlets, kept: VecDeque::new() }
    }

    #[inline]
    fn empty_batches(&self, reader: usize) -> &ArrayQueue<HandoffBatch> {
        &self.set.empty[self.thread][reader]
    }

    /// Returns the handoff's number, or `None` if the reader is too far behind.
    #[inline(always)]
    pub fn write(&mut self, reader: usize, handoff: Handoff, bytes: &[u8]) -> Option<u32> {
        if !self.outlets[reader].open.as_ref().is_some_and(|batch| batch.has_room(bytes.len())) {
            self.open_batch(reader);
        }
        let outlet = &mut self.outlets[reader];
        let batch = outlet.open.as_mut()?;
        let unused = batch.bytes.spare_capacity_mut();
        (0..bytes.len()).step_by(64).for_each(|offset| prefetch_to_write(unused, WRITE_AHEAD + offset));
        prefetch_to_write(batch.handoffs.spare_capacity_mut(), 256);
        batch.handoffs.push((handoff, bytes.len() as u32));
        batch.bytes.extend_from_slice(bytes);
        outlet.handoffs_written = outlet.handoffs_written.wrapping_add(1);
        Some(outlet.handoffs_written)
    }

    /// Nothing repeats the PathErr for a failed link, so frames for the head end wait while the ring is full. Returns
    /// whether the frame was taken.
    #[cold]
    pub(crate) fn write_to_head_end(&mut self, frame: &[u8]) -> bool {
        if self.kept.is_empty()
            && self.write(self.shared.control_thread(), Handoff::Transmit(LinkId::HEAD_END), frame).is_some()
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
            if self.write(self.shared.control_thread(), Handoff::Transmit(LinkId::HEAD_END), &frame).is_none() {
                return self.kept.push_front(frame);
            }
        }
    }

    #[cold]
    fn open_batch(&mut self, reader: usize) {
        self.send(reader);
        self.outlets[reader].open = self.empty_batches(reader).pop();
    }

    pub(crate) fn handoffs_written(&self, reader: usize) -> u32 {
        self.outlets[reader].handoffs_written
    }

    /// Whether the next two handoffs are sure to be taken.
    pub(crate) fn has_room(&self, reader: usize) -> bool {
        self.empty_batches(reader).len() >= 2
    }

    /// Whether the reader is so far behind that more input should wait.
    #[inline]
    pub(crate) fn is_congested(&self, reader: usize) -> bool {
        reader != self.thread && self.empty_batches(reader).len() < BATCHES / 4
    }

    fn send(&mut self, reader: usize) {
        if let Some(batch) = self.outlets[reader].open.take() {
            assert!(self.set.full[reader].push(batch).is_ok(), "a reader's ring has room for every batch");
            self.shared.doorbells[reader].wake();
        }
    }

    #[inline]
    pub(crate) fn send_open_batches(&mut self) {
        if !self.kept.is_empty() {
            self.write_kept();
        }
        for reader in 0..self.outlets.len() {
            if self.outlets[reader].open.is_some() && self.empty_batches(reader).len() >= BATCHES - PROMPT_BATCHES {
                self.send(reader);
            }
        }
    }

    pub(crate) fn has_unsent(&self) -> bool {
        !self.kept.is_empty() || self.outlets.iter().any(|outlet| outlet.open.is_some())
    }

    #[inline]
    pub fn has_unread(&self) -> bool {
        !self.set.full[self.thread].is_empty()
    }

    #[inline]
    pub(crate) fn next_batch(&self) -> Option<HandoffBatch> {
        // Popping from an empty ring costs a memory fence, and looking does not.
        if self.has_unread() { self.set.full[self.thread].pop() } else { None }
    }

    pub(crate) fn send_back(&self, mut batch: HandoffBatch) {
        batch.handoffs.clear();
        batch.bytes.clear();
        let ring = &self.set.empty[batch.writer][self.thread];
        assert!(ring.push(batch).is_ok(), "a batch returns to the ring that it came from");
    }
}
