//! The state table of one thread. The index finds a session; its connections form a ring.

use std::io;
use std::ops::{Index, IndexMut};

use rsvpx_wire::{Message, Sender, Session};

use super::connection::{Connection, Phase};
use super::huge::HugeVec;
use super::index;
use super::stored::{INLINE, ResvObjects, Stored};
use rsvpx_ports::prefetch::prefetch;

/// Finding a sender walks the ring, and one Resv must be able to name them all.
const MAX_SENDERS: usize = 2048;
/// The heap that connections with more than [`INLINE`] bytes of objects may take in all.
const MAX_SPILL: usize = 256 << 20;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EntryId(pub(super) u32);

/// The keyed hash of a session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SessionHash(pub(crate) u64);

#[derive(Clone)]
#[repr(C, align(64))]
pub(crate) struct Entry {
    pub(crate) connection: Connection,
    pub(crate) hash: u32,
    /// The next in the session's ring, or in the free list.
    next: u32,
    /// In [`Phase::SoftwareCtrl`], the number of the session's last letter to the control thread.
    pub(crate) last_letter: u32,
    pub(crate) stored: Stored,
}

const _: () = assert!(size_of::<Entry>() == 704);

pub(crate) struct StateTable {
    entries: HugeVec<Entry>,
    index: index::Index,
    /// Last in, first out, so that a new call gets an entry that is still in the cache.
    first_free: u32,
    live: usize,
    spilled: usize,
}

impl StateTable {
    pub(crate) fn new(capacity: usize) -> io::Result<Self> {
        let (entries, index) = (HugeVec::with_capacity(capacity)?, index::Index::new(capacity)?);
        Ok(Self { entries, index, first_free: NONE, live: 0, spilled: 0 })
    }

    pub(crate) fn populate(&self, entries: usize) {
        self.entries.populate(entries);
        self.index.populate();
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.live
    }

    #[inline]
    pub(crate) fn prefetch_index(&self, hash: SessionHash) {
        self.index.prefetch(hash.0 as u32);
    }

    /// Starts to load the entry that the hash most likely leads to, as far as a usual Path fills it.
    #[inline]
    pub(crate) fn prefetch_entry(&self, hash: SessionHash) -> Option<EntryId> {
        let position = self.index.find(hash.0 as u32, |_| true)?;
        (0..8).for_each(|line| prefetch(&*self.entries, position as usize * size_of::<Entry>() + line * 64));
        Some(EntryId(position))
    }

    /// One of the session's entries.
    #[inline]
    pub(crate) fn find_session(&self, session: Session, hash: SessionHash) -> Option<EntryId> {
        let matches = |position: u32| self[EntryId(position)].connection.session == session;
        self.index.find(hash.0 as u32, matches).map(EntryId)
    }

    #[inline]
    pub(crate) fn find_sender(&self, any: Option<EntryId>, sender: Sender) -> Option<EntryId> {
        self.ring(any?).find(|&id| self[id].connection.sender == sender)
    }

    /// `first`, and then the other entries of its session.
    #[inline]
    pub(crate) fn ring(&self, first: EntryId) -> impl Iterator<Item = EntryId> {
        std::iter::successors(Some(first), move |&id| self.after(id, first))
    }

    /// One step of [`Self::ring`], for walks that change the entries.
    #[inline]
    pub(crate) fn after(&self, id: EntryId, first: EntryId) -> Option<EntryId> {
        if self[id].next == first.0 {
            return None;
        }
        // Most sessions have one sender.
        std::hint::cold_path();
        Some(EntryId(self[id].next))
    }

    #[inline]
    pub(crate) fn is_alone(&self, id: EntryId) -> bool {
        self[id].next == id.0
    }

    /// The other connections of the session.
    #[inline]
    pub(crate) fn siblings(&self, of: EntryId) -> impl Iterator<Item = (EntryId, &Entry)> {
        std::iter::successors(self.after(of, of), move |&id| self.after(id, of)).map(|id| (id, &self[id]))
    }

    /// The other connections for which the same Resv speaks.
    #[inline]
    pub(crate) fn sharers(&self, of: EntryId) -> impl Iterator<Item = (EntryId, &Entry)> {
        self.siblings(of).filter(move |(_, other)| self[of].connection.shares_resv_with(&other.connection))
    }

    /// `sibling` is any entry of the same session. `None` if the table or the session is full.
    #[inline(always)]
    pub(crate) fn insert(&mut self, hash: SessionHash, sibling: Option<EntryId>, new: Connection) -> Option<EntryId> {
        if sibling.is_some_and(|sibling| self.ring(sibling).count() >= MAX_SENDERS)
            || self.first_free == NONE && !self.extend()
        {
            return None;
        }
        let id = EntryId(self.first_free);
        self.first_free = self[id].next;
        self.live += 1;
        let next = match sibling {
            Some(sibling) => std::mem::replace(&mut self[sibling].next, id.0),
            None => {
                self.index.insert(hash.0 as u32, id.0);
                id.0
            }
        };
        let entry = &mut self[id];
        (entry.connection, entry.hash, entry.next) = (new, hash.0 as u32, next);
        Some(id)
    }

    #[cold]
    fn extend(&mut self) -> bool {
        if self.entries.is_full() {
            return false;
        }
        self.index.make_room(self.entries.len() + 1);
        self.first_free = self.entries.len() as u32;
        let connection = Connection::marker(Session::default(), Phase::Null);
        self.entries.push(Entry { connection, hash: 0, next: NONE, last_letter: 0, stored: Stored::EMPTY });
        true
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, id: EntryId) {
        let (hash, next) = (self[id].hash, self[id].next);
        match self.siblings(id).last() {
            None => self.index.remove(hash, id.0),
            Some((previous, _)) => {
                self[previous].next = next;
                self.index.repoint(hash, id.0, next);
            }
        }
        self.spilled -= self[id].stored.free_spill();
        self[id].connection.phase = Phase::Null;
        self[id].next = std::mem::replace(&mut self.first_free, id.0);
        self.live -= 1;
    }

    /// Whether one more connection may keep this many bytes of objects.
    #[inline]
    pub(crate) fn can_store(&self, length: usize) -> bool {
        length <= INLINE || self.spilled + length <= MAX_SPILL
    }

    #[inline(always)]
    pub(crate) fn store_path(&mut self, id: EntryId, path: &Message<'_>) {
        self.spilled += self[id].stored.set_path(path);
    }

    #[inline(always)]
    pub(crate) fn store_resv(&mut self, id: EntryId, resv: ResvObjects<'_>) {
        self.spilled += self[id].stored.set_resv(resv);
    }

    /// For an entry that was just inserted.
    pub(crate) fn store_whole(&mut self, id: EntryId, whole: Stored) {
        self.spilled += whole.spilled();
        self[id].stored = whole;
    }

    /// `None` past the end of the table. The entry may be free.
    pub(crate) fn at(&self, position: usize) -> Option<EntryId> {
        (position < self.entries.len()).then_some(EntryId(position as u32))
    }

    /// The connections among `count` entries from `start` on, or `None` past the end of the table.
    pub(crate) fn page(&self, start: usize, count: usize) -> Option<impl Iterator<Item = EntryId>> {
        self.at(start)?;
        let ids = (start..start + count).map_while(|position| self.at(position));
        Some(ids.filter(|&id| self[id].connection.is_live()))
    }
}

impl Index<EntryId> for StateTable {
    type Output = Entry;

    #[inline]
    fn index(&self, id: EntryId) -> &Entry {
        &self.entries[id.0 as usize]
    }
}

impl IndexMut<EntryId> for StateTable {
    #[inline]
    fn index_mut(&mut self, id: EntryId) -> &mut Entry {
        &mut self.entries[id.0 as usize]
    }
}
