//! What the thread that polls the links' carriers and the control thread tell each other.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::doorbell::Doorbell;
use super::peers::{LinkSet, link_bit};
use crate::link::LinkId;
use crate::tables::network::LinkState;

pub struct Carriers {
    /// The links that have protected LSPs. The polling thread sleeps while there are none.
    watched: AtomicU64,
    pub doorbell: Doorbell,
    /// For each link, the polling thread's last reading of [`LinkState::outages`].
    outages: [AtomicU32; LinkId::MAX_CONFIGURED],
}

impl Default for Carriers {
    fn default() -> Self {
        Self { watched: 0.into(), doorbell: Doorbell::default(), outages: [const { AtomicU32::new(0) }; _] }
    }
}

impl Carriers {
    pub fn watch(&self, links: impl Iterator<Item = LinkId>) {
        self.watched.store(links.fold(0, |set: LinkSet, link| set | link_bit(link)), Release);
        self.doorbell.wake();
    }

    pub fn is_watched(&self, link: LinkId) -> bool {
        self.watched.load(Acquire) & link_bit(link) != 0
    }

    pub fn watches_any(&self) -> bool {
        self.watched.load(Acquire) != 0
    }

    pub fn note_outages(&self, link: LinkId, outages: u32) {
        self.outages[link.index()].store(outages, Release);
    }

    /// Whether the link works. Linux may not have announced its latest outage yet, and then `announced` is too hopeful.
    pub fn is_up(&self, link: LinkId, announced: &LinkState) -> bool {
        announced.up && self.outages[link.index()].load(Acquire) <= announced.outages
    }
}
