//! The state table of one thread. The index finds a session; its connections form a ring.

use std::io;
use std::ops::{Index, IndexMut};

use rsvpx_admission::Bandwidth;
use rsvpx_ports::prefetch::prefetch;
use rsvpx_wire::{Message, Sender, Session};

use super::connection::{Claim, Connection, Phase};
pub use super::entry_id::EntryId;
use super::huge::HugeVec;
use super::index::{self, Candidate};
use super::spill::SpillPool;
use super::stored::{INLINE, ResvObjects, Stored};
use crate::link::LinkId;

/// Finding a sender walks the ring, and one Resv must be able to name them all.
const MAX_SENDERS: usize = 2048;
const NONE: u32 = u32::MAX;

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
    pub stored: Stored,
}

const _: () = assert!(size_of::<Entry>() == 704);

impl Entry {
    /// Whether the session has no other entry. `id` is this entry's own.
    #[inline(always)]
    pub(crate) fn is_alone(&self, id: EntryId) -> bool {
        if self.next == id.0 {
            return true;
        }
        // Most sessions have one sender.
        std::hint::cold_path();
        false
    }
}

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

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.live
    }

    #[inline(always)]
    pub fn prefetch_index(&self, hash: SessionHash) {
        self.index.prefetch(hash.0 as u32);
    }

    #[inline(always)]
    pub(crate) fn prefetch_index_further(&self, hash: SessionHash) {
        self.index.prefetch_further(hash.0 as u32);
    }

    /// The entry that the hash most likely leads to. Only a prefetch may rely on it.
    #[inline(always)]
    pub(crate) fn guess(&self, hash: SessionHash) -> Option<EntryId> {
        self.index.find(hash.0 as u32, |_| true).map(EntryId)
    }

    /// Starts to load so many cache lines of an entry.
    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, id: EntryId, lines: usize) {
        for line in 0..lines {
            prefetch(&*self.entries, id.0 as usize * size_of::<Entry>() + line * 64);
        }
    }

    /// One of the session's entries.
    #[inline(always)]
    pub fn find_session(&self, session: Session, hash: SessionHash) -> Option<EntryId> {
        match self.index.first_candidate(hash.0 as u32) {
            Candidate::Absent => None,
            Candidate::At(position) if self[EntryId(position)].connection.session == session => Some(EntryId(position)),
            _ => self.search_session(session, hash),
        }
    }

    #[cold]
    fn search_session(&self, session: Session, hash: SessionHash) -> Option<EntryId> {
        self.index.find(hash.0 as u32, |position| self[EntryId(position)].connection.session == session).map(EntryId)
    }

    #[inline(always)]
    pub fn find_sender(&self, any: Option<EntryId>, sender: Sender) -> Option<EntryId> {
        let first = any?;
        if self[first].connection.sender == sender { Some(first) } else { self.find_sibling(first, sender) }
    }

    #[cold]
    fn find_sibling(&self, of: EntryId, sender: Sender) -> Option<EntryId> {
        self.siblings(of).find(|(_, entry)| entry.connection.sender == sender).map(|(id, _)| id)
    }

    /// `first`, and then the other entries of its session.
    #[inline(always)]
    pub fn ring(&self, first: EntryId) -> impl Iterator<Item = EntryId> + Clone {
        std::iter::successors(Some(first), move |&id| self.after(id, first))
    }

    /// One step of [`Self::ring`], for walks that change the entries.
    #[inline(always)]
    pub fn after(&self, id: EntryId, first: EntryId) -> Option<EntryId> {
        if self[id].next == first.0 {
            return None;
        }
        // Most sessions have one sender.
        std::hint::cold_path();
        Some(EntryId(self[id].next))
    }

    #[inline(always)]
    pub fn is_alone(&self, id: EntryId) -> bool {
        self[id].is_alone(id)
    }

    /// The other connections of the session.
    #[inline(always)]
    pub fn siblings(&self, of: EntryId) -> impl Iterator<Item = (EntryId, &Entry)> {
        std::iter::successors(self.after(of, of), move |&id| self.after(id, of)).map(|id| (id, &self[id]))
    }

    /// The other connections for which the same Resv speaks.
    #[inline(always)]
    pub fn sharers(&self, of: EntryId) -> impl Iterator<Item = (EntryId, &Entry)> {
        self.siblings(of).filter(move |(_, other)| self[of].connection.shares_resv_with(&other.connection))
    }

    /// The connections that are merged into `leader`.
    pub fn merged_into(&self, leader: EntryId) -> impl Iterator<Item = EntryId> {
        self.siblings(leader).filter(move |(_, other)| other.connection.leader() == Some(leader)).map(|(id, _)| id)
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
    #[inline(always)]
    pub fn cost_beside_siblings(&self, id: EntryId, link: LinkId, claim: Claim) -> Bandwidth {
        self.cost_of(id, link, claim.bandwidth, claim.shared)
    }

    /// The claim comes in two parts, which fit registers and so cost the caller's fast path nothing.
    #[cold]
    fn cost_of(&self, id: EntryId, link: LinkId, bandwidth: Bandwidth, is_shared: bool) -> Bandwidth {
        let siblings = self.siblings(id).map(|(_, entry)| &entry.connection);
        let sharing = siblings.filter(|other| is_shared && other.claim.shared);
        let on_link = sharing.filter(|other| other.nhop.is_some_and(|nhop| nhop.link() == link));
        bandwidth.saturating_sub(on_link.map(|other| other.claim.bandwidth).max().unwrap_or_default())
    }

    /// `sibling` is any entry of the same session. `None` if the table or the session is full.
    #[inline(always)]
    pub fn insert(&mut self, hash: SessionHash, sibling: Option<EntryId>, new: Connection) -> Option<EntryId> {
        Some(self.insert_entry(hash, sibling, new)?.0)
    }

    /// Like [`Self::insert`], and stores the connection's Path.
    #[inline(always)]
    pub(crate) fn insert_with_path(
        &mut self,
        hash: SessionHash,
        sibling: Option<EntryId>,
        new: Connection,
        path: &Message<'_>,
    ) -> Option<EntryId> {
        let (id, entry, spill) = self.insert_entry(hash, sibling, new)?;
        entry.stored.set_path(path, spill);
        Some(id)
    }

    #[inline(always)]
    fn insert_entry(
        &mut self,
        hash: SessionHash,
        sibling: Option<EntryId>,
        new: Connection,
    ) -> Option<(EntryId, &mut Entry, &mut SpillPool)> {
        if self.live == self.limit || self.first_free == NONE && !self.extend() {
            std::hint::cold_path();
            return None;
        }
        let id = EntryId(self.first_free);
        let next = match sibling {
            Some(sibling) => self.join_ring(sibling, id)?,
            None => {
                self.index.insert(hash.0 as u32, id.0);
                id.0
            }
        };
        let entry = &mut self.entries[id.0 as usize];
        (self.first_free, self.live) = (entry.next, self.live + 1);
        (entry.connection, entry.hash, entry.next) = (new, hash.0 as u32, next);
        Some((id, entry, &mut self.spill))
    }

    /// Returns the entry that is to follow the `new` one, or `None` if the session is full.
    #[cold]
    fn join_ring(&mut self, sibling: EntryId, new: EntryId) -> Option<u32> {
        (self.ring(sibling).count() < MAX_SENDERS).then(|| std::mem::replace(&mut self[sibling].next, new.0))
    }

    #[cold]
    fn extend(&mut self) -> bool {
        if self.entries.is_full() {
            return false;
        }
        self.index.make_room(self.entries.len() + 1);
        self.first_free = self.entries.len() as u32;
        let connection = Connection::marker(Session::default(), Phase::Null);
        self.entries.push(Entry { connection, hash: 0, next: NONE, stored: Stored::EMPTY });
        true
    }

    /// Takes a connection out of the table. Its entry can still be read until [`Self::free_removed`] frees it.
    #[inline(always)]
    pub fn remove(&mut self, id: EntryId) {
        let entry = &mut self.entries[id.0 as usize];
        let (hash, next, is_alone) = (entry.hash, entry.next, entry.is_alone(id));
        entry.connection.phase = Phase::Null;
        entry.next = std::mem::replace(&mut self.first_removed, id.0);
        self.live -= 1;
        if is_alone { self.index.remove(hash, id.0) } else { self.leave_ring(id, hash, next) }
    }

    /// Closes the ring in which `next` followed the removed entry.
    #[cold]
    fn leave_ring(&mut self, removed: EntryId, hash: u32, next: u32) {
        let mut previous = EntryId(next);
        while self[previous].next != removed.0 {
            previous = EntryId(self[previous].next);
        }
        self[previous].next = next;
        self.index.repoint(hash, removed.0, next);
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

    /// Puts a copy of an entry among the removed ones, so that messages about it can be assembled.
    #[cold]
    pub(crate) fn show_removed(&mut self, ended: &Entry) -> EntryId {
        assert!(self.first_free != NONE || self.extend(), "a table has spare entries beyond its limit");
        let id = EntryId(self.first_free);
        self.first_free = self[id].next;
        self[id].next = std::mem::replace(&mut self.first_removed, id.0);
        self[id].connection = Connection { phase: Phase::Null, ..ended.connection };
        self.store_whole(id, &ended.stored);
        id
    }

    /// Makes one of the removed entries available to [`Self::insert`], and returns it.
    #[inline(always)]
    pub fn free_removed(&mut self) -> Option<EntryId> {
        if self.first_removed == NONE {
            return None;
        }
        let id = EntryId(self.first_removed);
        let entry = &mut self.entries[id.0 as usize];
        entry.stored.free_spill(&mut self.spill);
        self.first_removed = std::mem::replace(&mut entry.next, self.first_free);
        self.first_free = id.0;
        Some(id)
    }

    /// Whether one more connection may keep this many bytes of objects.
    #[inline(always)]
    pub fn can_store(&self, length: usize) -> bool {
        length <= INLINE || self.spill.has_room(length)
    }

    /// Whether a connection may keep this many bytes of objects in place of those that it has.
    #[inline(always)]
    pub fn can_store_in(&self, id: EntryId, length: usize) -> bool {
        self.can_store(length) || length <= self[id].stored.capacity()
    }

    #[inline(always)]
    pub fn store_path(&mut self, id: EntryId, path: &Message<'_>) {
        self.entries[id.0 as usize].stored.set_path(path, &mut self.spill);
    }

    /// Returns the entry.
    #[inline(always)]
    pub fn store_resv(&mut self, id: EntryId, resv: ResvObjects<'_>) -> &mut Entry {
        let entry = &mut self.entries[id.0 as usize];
        entry.stored.set_resv(resv, &mut self.spill);
        entry
    }

    /// Replaces all of an entry's stored objects.
    pub fn store_whole(&mut self, id: EntryId, whole: &Stored) {
        self.entries[id.0 as usize].stored.free_spill(&mut self.spill);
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

    #[inline(always)]
    fn index(&self, id: EntryId) -> &Entry {
        &self.entries[id.0 as usize]
    }
}

impl IndexMut<EntryId> for StateTable {
    #[inline(always)]
    fn index_mut(&mut self, id: EntryId) -> &mut Entry {
        &mut self.entries[id.0 as usize]
    }
}
