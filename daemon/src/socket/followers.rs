//! Sharing the fabric's changes, which have one reader, among any number of followers.
//!
//! The follower that polls next fetches the changes for all followers. So no work is done while nobody follows.

use std::collections::HashMap;
use std::mem;
use std::sync::{Mutex, MutexGuard};

use rsvpx_control::report::FabricChange;

use crate::runtime::Inspector;

const MAX_BACKLOG: usize = 1 << 16;

pub(super) struct Followers(Mutex<Backlogs>);

struct Backlogs {
    inspector: Inspector,
    /// The changes that each follower has yet to take. A follower that has lost changes is removed from this map.
    by_follower: HashMap<u64, Vec<FabricChange>>,
    joined: u64,
}

pub(super) struct Follower<'a> {
    followers: &'a Followers,
    number: u64,
}

impl Followers {
    pub(super) fn new(inspector: Inspector) -> Self {
        Self(Mutex::new(Backlogs { inspector, by_follower: HashMap::new(), joined: 0 }))
    }

    pub(super) fn join(&self) -> Follower<'_> {
        let mut backlogs = self.lock();
        // Earlier changes, and any loss of them, go to the existing followers before the new one is added.
        backlogs.fetch();
        backlogs.inspector.follow_fabric(true);
        backlogs.joined += 1;
        let number = backlogs.joined;
        backlogs.by_follower.insert(number, Vec::new());
        Follower { followers: self, number }
    }

    fn lock(&self) -> MutexGuard<'_, Backlogs> {
        self.0.lock().expect("nothing panics while it holds the backlogs")
    }
}

impl Backlogs {
    fn fetch(&mut self) {
        let Some(changes) = self.inspector.fabric_changes() else { return self.by_follower.clear() };
        self.by_follower.retain(|_, backlog| backlog.len() + changes.len() <= MAX_BACKLOG);
        self.by_follower.values_mut().for_each(|backlog| backlog.extend_from_slice(&changes));
    }
}

impl Follower<'_> {
    /// The changes since the last call, or `None` if some were lost.
    pub(super) fn take_changes(&self) -> Option<Vec<FabricChange>> {
        let mut backlogs = self.followers.lock();
        backlogs.fetch();
        backlogs.by_follower.get_mut(&self.number).map(mem::take)
    }
}

impl Drop for Follower<'_> {
    fn drop(&mut self) {
        let mut backlogs = self.followers.lock();
        backlogs.by_follower.remove(&self.number);
        backlogs.inspector.follow_fabric(!backlogs.by_follower.is_empty());
    }
}
