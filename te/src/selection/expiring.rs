//! What is kept about calls for a fixed time.

use std::collections::VecDeque;

use foldhash::HashMap;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::time::Time;

/// With more calls than this, the oldest ends early.
const MAX_CALLS: usize = 4096;

pub(super) struct Expiring<T> {
    pub(super) by_name: HashMap<ConnectionName, T>,
    /// This list may name calls that have been removed.
    ends: VecDeque<(Time, ConnectionName)>,
}

impl<T> Default for Expiring<T> {
    fn default() -> Self {
        Self { by_name: HashMap::default(), ends: VecDeque::new() }
    }
}

impl<T> Expiring<T> {
    /// `end` must be no earlier than the end of any other call.
    pub(super) fn insert(&mut self, name: ConnectionName, end: Time, value: T) {
        self.by_name.insert(name, value);
        self.ends.push_back((end, name));
    }

    pub(super) fn next_deadline(&self) -> Time {
        match self.ends.front() {
            Some(_) if self.ends.len() > MAX_CALLS => Time::default(),
            Some(&(end, _)) if !self.by_name.is_empty() => end,
            _ => Time::NEVER,
        }
    }

    pub(super) fn pop_ended(&mut self, now: Time) -> Option<(ConnectionName, T)> {
        loop {
            let is_crowded = self.ends.len() > MAX_CALLS;
            let (_, name) = self.ends.pop_front_if(|&mut (end, _)| is_crowded || end <= now)?;
            if let Some(value) = self.by_name.remove(&name) {
                return Some((name, value));
            }
        }
    }
}
