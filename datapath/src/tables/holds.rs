//! What connections hold in the schedulers of their links. Few have that, so it lies beside the state table.

use std::time::Duration;

use foldhash::HashMap;
use rsvpx_wire::DelayTerms;

use super::state::EntryId;
use crate::egress::{Contract, FlowSlot};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hold {
    pub(crate) slot: FlowSlot,
    pub(crate) contract: Contract,
    /// What the Path is told. A channel's promise grows beyond this by its share of the slack.
    pub(crate) advertised: DelayTerms,
    pub(crate) gate: Gate,
}

/// What the scheduler knows of the flow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Gate {
    Unknown,
    Open,
    Shut,
}

impl Hold {
    pub(crate) fn slack(&self) -> Duration {
        self.contract.promise.saturating_sub(Duration::from_micros(self.advertised.total.into()))
    }
}

pub(crate) struct Holds {
    /// By entry.
    all: Vec<Option<Hold>>,
    /// For the changed Paths of established connections, until a Resv confirms them. Only the control thread has any.
    pub(crate) proposed: HashMap<EntryId, Hold>,
}

impl Holds {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { all: Vec::with_capacity(capacity), proposed: HashMap::default() }
    }

    #[inline]
    pub(crate) fn get(&self, id: EntryId) -> Option<&Hold> {
        self.all.get(id.0 as usize)?.as_ref()
    }

    /// The one that the stored Path is for.
    #[inline]
    pub(crate) fn newest(&self, id: EntryId) -> Option<&Hold> {
        self.proposed.get(&id).or_else(|| self.get(id))
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, id: EntryId) -> Option<&mut Hold> {
        self.all.get_mut(id.0 as usize)?.as_mut()
    }

    #[inline]
    pub(crate) fn take(&mut self, id: EntryId) -> Option<Hold> {
        self.all.get_mut(id.0 as usize)?.take()
    }

    /// Returns the one that it replaces.
    #[inline]
    pub(crate) fn put(&mut self, id: EntryId, hold: Hold) -> Option<Hold> {
        let index = id.0 as usize;
        if self.all.len() <= index {
            self.all.resize(index + 1, None);
        }
        self.all[index].replace(hold)
    }
}
