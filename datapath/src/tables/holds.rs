//! What connections hold in the schedulers of their links. Few connections have a hold, so the holds lie beside the
//! state table.

use std::time::Duration;

use foldhash::HashMap;
use rsvpx_wire::DelayTerms;

use super::flows::{Contract, FlowSlot};
use super::state::{Entry, EntryId};

#[derive(Clone, Copy, Debug)]
pub struct Hold {
    pub slot: FlowSlot,
    pub contract: Contract,
    /// The delay terms that go into the Path's ADSPEC. A channel's promise grows beyond this by its share of the slack.
    pub advertised: DelayTerms,
    pub gate: Gate,
}

/// What the scheduler knows of the flow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gate {
    Unknown,
    Open,
    Shut,
}

impl Hold {
    pub fn slack(&self) -> Duration {
        self.contract.promise.saturating_sub(Duration::from_micros(self.advertised.total.into()))
    }
}

pub struct Holds {
    /// By entry.
    all: Vec<Option<Hold>>,
    /// The holds for the changed Paths of established connections, until a Resv confirms them. Only the control thread
    /// has any.
    pub proposed: HashMap<EntryId, Hold>,
}

impl Holds {
    pub fn new(capacity: usize) -> Self {
        Self { all: Vec::with_capacity(capacity), proposed: HashMap::default() }
    }

    #[inline]
    pub fn get(&self, id: EntryId) -> Option<&Hold> {
        self.all.get(id.0 as usize)?.as_ref()
    }

    /// The hold that the stored Path is for.
    #[inline]
    pub fn newest(&self, id: EntryId) -> Option<&Hold> {
        self.proposed.get(&id).or_else(|| self.get(id))
    }

    #[inline]
    pub fn get_mut(&mut self, id: EntryId) -> Option<&mut Hold> {
        self.all.get_mut(id.0 as usize)?.as_mut()
    }

    #[inline]
    pub fn take(&mut self, id: EntryId) -> Option<Hold> {
        self.all.get_mut(id.0 as usize)?.take()
    }

    /// Returns the hold that is replaced.
    #[inline]
    pub fn put(&mut self, id: EntryId, hold: Hold) -> Option<Hold> {
        let index = id.0 as usize;
        if self.all.len() <= index {
            self.all.resize(index + 1, None);
        }
        self.all[index].replace(hold)
    }
}

/// The connections of a session on their way to the control thread, each with its hold.
pub type MovedSession = Box<[(Entry, Option<Hold>)]>;
