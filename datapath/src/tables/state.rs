//! The state table of one thread. The index finds a session; its connections form a ring.

use std::io;
use std::ops::{Index, IndexMut};

use rsvpx_admission::Bandwidth;
use rsvpx_ports::prefetch::prefetch;
use rsvpx_wire::{Message, Sender, Session};

use super::connection::{Claim, Connection, Phase};
use super::huge::HugeVec;
use super::index;
use super::spill::SpillPool;
use super::stored::{INLINE, ResvObjects, Stored};
use crate::link::LinkId;

/// Finding a sender walks the ring, and one Resv must be able to name them all.
const MAX_SENDERS: usize = 2048;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntryId(pub(super) u32);

/// The keyed hash of a session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SessionHash(pub u64);

#[derive(Clone)]
#[repr(C, align(64))]
pub struct Entry {
    pub connection: Connection,
    pub hash: u32,
    /// The next in the session's ring, or in the free list.
    next: u32,
    /// In [`Phase::ControlThread`], the number of the session's last handoff to the control thread.
    pub last_handoff: u32,
    pub stored: Stored,
}

const _: () = assert!(size_of::<Entry>() == 704);

pub struct StateTable {
    entries: HugeVec<Entry>,
    index: index::Index,
    /// Last in, first out, so that a new call gets an entry that is still in the cache.
    first_free: u32,
    /// The entries whose connections have been removed, and that [`Self::free_removed`] has yet to free.
    first_removed: u32,
    live: usize,
    limit: usize,
    spill: SpillPool,
}

impl StateTable {
    /// The entries beyond the limit, for removed connections that have yet to be freed. A waiting Path that fails its
    /// try and waits again has three entries for a moment.
    pub(crate) const SPARE_ENTRIES: usize = 2;

    /// A table for at most `limit` connections and markers.
    pub fn new(limit: usize) -> io::Result<Self> {
        let capacity = limit + Self::SPARE_ENTRIES;
        let (entries, index) = (HugeVec::with_capacity(capacity)?, index::Index::new(limit)?);
        Ok(Self { entries, index, first_free: NONE, first_removed: NONE, live: 0, limit, spill: SpillPool::new(limit) })
    }

    pub fn populate(&self, entries: usize) {
        self.entries.populate(entries);
        self.index.populate();
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.live
    }

    #[inline]
    pub fn prefetch_index(&self, hash: SessionHash) {
        self.index.prefetch(hash.0 as u32);
    }

    /// Starts to load the entry that the hash most likely leads to, as far as a usual Path fills it.
    #[inline]
    pub fn prefetch_entry(&self, hash: SessionHash) -> Option<EntryId> {
        let position = self.index.find(hash.0 as u32, |_| true)?;
        (0..8).for_each(|line| prefetch(&*self.entries, position as usize * size_of::<Entry>() + line * 64));
        Some(EntryId(position))
    }

    /// One of the session's entries.
    #[inline]
    pub fn find_session(&self, session: Session, hash: SessionHash) -> Option<EntryId> {
        let matches = |position: u32| self[EntryId(position)].connection.session == session;
        self.index.find(hash.0 as u32, matches).map(EntryId)
    }

    #[inline]
    pub fn find_sender(&self, any: Option<EntryId>, sender: Sender) -> Option<EntryId> {
        self.ring(any?).find(|&id| self[id].connection.sender == sender)
    }

    /// `first`, and then the other entries of its session.
    #[inline]
    pub fn ring(&self, first: EntryId) -> impl Iterator<Item = EntryId> {
        std::iter::successors(Some(first), move |&id| self.after(id, first))
    }

    /// One step of [`Self::ring`], for walks that change the entries.
    #[inline]
    pub fn after(&self, id: EntryId, first: EntryId) -> Option<EntryId> {
        if self[id].next == first.0 {
            return None;
        }
        // Most sessions have one sender.
        std::hint::cold_path();
        Some(EntryId(self[id].next))
    }

    #[inline]
    pub fn is_alone(&self, id: EntryId) -> bool {
        self[id].next == id.0
    }

    /// The other connections of the session.
    #[inline]
    pub fn siblings(&self, of: EntryId) -> impl Iterator<Item = (EntryId, &Entry)> {
        std::iter::successors(self.after(of, of), move |&id| self.after(id, of)).map(|id| (id, &self[id]))
    }

    /// The other connections for which the same Resv speaks.
    #[inline]
    pub fn sharers(&self, of: EntryId) -> impl Iterator<Item = (EntryId, &Entry)> {
        self.siblings(of).filter(move |(_, other)| self[of].connection.shares_resv_with(&other.connection))
    }

    #[cold]
    pub fn change_sharers(&mut self, of: EntryId, mut change: impl FnMut(&mut Connection)) {
        let mut next = self.after(of, of);
        while let Some(id) = next {
            next = self.after(id, of);
            if self[of].connection.shares_resv_with(&self[id].connection) {
                change(&mut self[id].connection);
            }
        }
    }

    /// What a connection's `claim` on `link` costs beyond the shared claims that its session already has there.
    #[cold]
    pub fn cost_beside_siblings(&self, id: EntryId, link: LinkId, claim: Claim) -> Bandwidth {
        let siblings = self.siblings(id).map(|(_, entry)| &entry.connection);
        let sharing = siblings.filter(|other| claim.shared && other.claim.shared);
        let on_link = sharing.filter(|other| other.nhop.is_some_and(|nhop| nhop.link() == link));
        claim.bandwidth.saturating_sub(on_link.map(|other| other.claim.bandwidth).max().unwrap_or_default())
    }

    /// `sibling` is any entry of the same session. `None` if the table or the session is full.
    #[inline(always)]
    pub fn insert(&mut self, hash: SessionHash, sibling: Option<EntryId>, new: Connection) -> Option<EntryId> {
        if sibling.is_some_and(|sibling| self.ring(sibling).count() >= MAX_SENDERS)
            || self.live == self.limit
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
        self.entries.push(Entry { connection, hash: 0, next: NONE, last_handoff: 0, stored: Stored::EMPTY });
        true
    }

    /// Takes a connection out of the table. Its entry can still be read until [`Self::free_removed`] frees it.
    #[inline(always)]
    pub fn remove(&mut self, id: EntryId) {
        let (hash, next) = (self[id].hash, self[id].next);
        match self.siblings(id).last() {
            None => self.index.remove(hash, id.0),
            Some((previous, _)) => {
                self[previous].next = next;
                self.index.repoint(hash, id.0, next);
            }
        }
        self[id].connection.phase = Phase::Null;
        self[id].next = std::mem::replace(&mut self.first_removed, id.0);
        self.live -= 1;
    }

    /// Lets the next insertion have the entry that has just been removed. Returns where the entry's contents can be
    /// read until [`Self::free_removed`] frees them.
    #[cold]
    pub(crate) fn vacate(&mut self, id: EntryId) -> EntryId {
        if self.first_removed != id.0 || self.first_free == NONE && !self.extend() {
            return id;
        }
        // Each of the two entries heads its list, and takes the rest of that list along.
        self.entries.swap(id.0 as usize, self.first_free as usize);
        std::mem::swap(&mut self.first_removed, &mut self.first_free);
        EntryId(self.first_removed)
    }

    /// Makes one of the removed entries available to [`Self::insert`], and returns it.
    #[inline(always)]
    pub fn free_removed(&mut self) -> Option<EntryId> {
        let id = Some(EntryId(self.first_removed)).filter(|id| id.0 != NONE)?;
        let entry = &mut self.entries[id.0 as usize];
        entry.stored.free_spill(&mut self.spill);
        self.first_removed = std::mem::replace(&mut entry.next, self.first_free);
        self.first_free = id.0;
        Some(id)
    }

    /// Whether one more connection may keep this many bytes of objects.
    #[inline]
    pub fn can_store(&self, length: usize) -> bool {
        length <= INLINE || self.spill.has_room(length)
    }

    /// Whether a connection may keep this many bytes of objects in place of those that it has.
    #[inline]
    pub fn can_store_in(&self, id: EntryId, length: usize) -> bool {
        self.can_store(length) || length <= self[id].stored.capacity()
    }

    #[inline(always)]
    pub fn store_path(&mut self, id: EntryId, path: &Message<'_>) {
        self.entries[id.0 as usize].stored.set_path(path, &mut self.spill);
    }

    #[inline(always)]
    pub fn store_resv(&mut self, id: EntryId, resv: ResvObjects<'_>) {
        self.entries[id.0 as usize].stored.set_resv(resv, &mut self.spill);
    }

    /// Gives an entry that was just inserted all its stored objects.
    pub fn store_whole(&mut self, id: EntryId, whole: &Stored) {
        self[id].stored = whole.copy_within(&mut self.spill);
    }

    /// Copies a connection's objects, so that the table can change meanwhile. The caller must [`Self::discard`] the copy.
    pub(crate) fn copy_stored(&mut self, id: EntryId) -> Stored {
        self.entries[id.0 as usize].stored.copy_within(&mut self.spill)
    }

    pub(crate) fn discard(&mut self, mut copy: Stored) {
        copy.free_spill(&mut self.spill);
    }

    /// `None` past the end of the table. The entry may be free.
    pub fn at(&self, position: usize) -> Option<EntryId> {
        (position < self.entries.len()).then_some(EntryId(position as u32))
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
