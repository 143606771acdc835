//! The calls of a tail alone. They come from any head, so their names say nothing about slots.

use std::time::Duration;

use foldhash::{HashMap, HashMapExt};
use rsvpx_wire::{ErrorCode, Message, MessageType};

use super::identity::sender_of;
use super::link::Peer;
use super::tail::{Answered, CallKey, Tail};
use super::tally::Tally;
use super::timers::BURST;
use super::{Failure, Load};

pub(super) struct Visitors {
    slots: HashMap<CallKey, u32>,
    free: Vec<u32>,
    calls: Option<u64>,
    duration: Option<Duration>,
    is_over: bool,
    /// From the first call's Path to the latest one's.
    first_and_last: Option<(Duration, Duration)>,
}

impl Visitors {
    pub(super) fn new(load: &Load) -> Self {
        Self {
            slots: HashMap::with_capacity(load.tail_limit() as usize),
            free: (0..load.tail_limit()).rev().collect(),
            calls: load.calls,
            duration: load.duration,
            is_over: false,
            first_and_last: None,
        }
    }

    pub(super) fn stop(&mut self) {
        self.is_over = true;
    }

    pub(super) fn is_finished(&self) -> bool {
        self.is_over
    }

    /// Whether the tail ends by itself. If not, stopping it is no interruption.
    pub(super) fn has_end(&self) -> bool {
        self.calls.is_some() || self.duration.is_some()
    }

    /// Whether the calls that the tail was told to expect have yet to end.
    pub(super) fn expects_more(&self, tally: &Tally) -> bool {
        self.calls.is_some_and(|calls| tally.counts.completed + tally.counts.failed < calls)
    }

    pub(super) fn next_deadline(&self, tail: &Tail) -> Option<Duration> {
        self.duration.into_iter().chain(tail.refreshes.next_deadline()).min()
    }

    pub(super) fn span(&self) -> Duration {
        self.first_and_last.map_or(Duration::ZERO, |(first, last)| last - first)
    }

    pub(super) fn advance(&mut self, tail: &mut Tail, now: Duration, tally: &mut Tally) {
        for _ in 0..BURST {
            let Some(slot) = tail.refreshes.pop_due(now) else { break };
            if !tail.has_expired(slot, now) {
                tail.send_resv(slot, now);
            } else if let Some(key) = tail.forget(slot) {
                self.remove(tail, key);
                tally.fail_call(Failure::LostTeardown);
            }
        }
        self.is_over |= self.calls.is_some() && !self.expects_more(tally);
        self.is_over |= self.duration.is_some_and(|duration| now >= duration);
    }

    pub(super) fn receive(
        &mut self,
        tail: &mut Tail,
        message: &Message<'_>,
        from: Peer,
        now: Duration,
        tally: &mut Tally,
    ) {
        let Some(key) = message.session().zip(sender_of(message)) else { return };
        match message.kind() {
            MessageType::Path => {
                let is_new = !self.slots.contains_key(&key);
                tally.counts.offered += u64::from(is_new);
                match self.admit(key).and_then(|slot| tail.answer(slot, message, from, now)) {
                    Ok(Answered::KnownCall) => tally.counts.duplicates += 1,
                    Ok(Answered::NewCall) => {
                        tally.counts.established += 1;
                        self.first_and_last.get_or_insert((now, now)).1 = now;
                    }
                    Err(error) => {
                        tail.refuse(message, from, error);
                        self.remove(tail, key);
                        tally.note_error(error);
                        tally.fail_call(Failure::Refused);
                    }
                }
            }
            MessageType::PathTear if self.remove(tail, key) => tally.counts.completed += 1,
            MessageType::PathTear => tally.counts.duplicates += 1,
            MessageType::ResvErr => {
                // A Resv that crossed the call's PathTear finds no path, and that is nobody's fault.
                let harmless = [ErrorCode::NO_PATH_INFORMATION, ErrorCode::NO_SENDER_INFORMATION];
                if let Some(error) = message.error().map(|spec| spec.error)
                    && !(error.is_notice() || harmless.contains(&error))
                    && self.remove(tail, key)
                {
                    tally.note_error(error);
                    tally.fail_call(Failure::Refused);
                }
            }
            _ => {}
        }
    }

    fn admit(&mut self, key: CallKey) -> Result<usize, ErrorCode> {
        if let Some(&slot) = self.slots.get(&key) {
            return Ok(slot as usize);
        }
        let slot = self.free.pop().ok_or(ErrorCode::OUT_OF_STATE)?;
        self.slots.insert(key, slot);
        Ok(slot as usize)
    }

    fn remove(&mut self, tail: &mut Tail, key: CallKey) -> bool {
        let Some(slot) = self.slots.remove(&key) else { return false };
        tail.forget(slot as usize);
        self.free.push(slot);
        true
    }
}
