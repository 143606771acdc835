//! The end that starts calls, checks their answers, holds them and tears them down.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::SlotMap;
use rsvpx_wire::{Label, Message, MessageType};

use super::identity::Naming;
use super::labels::{LabelsInUse, TimeSlot};
use super::link::Link;
use super::schedule::Schedule;
use super::table::{CallTable, Phase};
use super::tally::Tally;
use super::templates::Templates;
use super::timers::{BURST, Timers, lifetime};
use super::{Failure, HeadSetup, Load, Service};

/// A stopped trial tears down one burst in this time, which a device can follow.
const CLEARING_INTERVAL: Duration = Duration::from_millis(1);

/// The phases before the PathTear.
const UP: &[Phase] = &[Phase::SettingUp, Phase::Held];

pub(super) struct Head {
    pub(super) link: Link,
    pub(super) schedule: Schedule,
    has_tail: bool,
    leaves_standing: bool,
    service: Service,
    templates: Templates,
    calls: CallTable,
    abandoned: Vec<usize>,
    labels: LabelsInUse,
    time_slots: SlotMap,
    timeouts: Timers,
    holds: Timers,
    refreshes: Timers,
    /// Once stopped: when the next burst of held calls is torn down.
    next_clearing: Option<Duration>,
}

impl Head {
    pub(super) fn new(
        setup: &HeadSetup,
        tail: Option<Ipv4Addr>,
        link: Link,
        load: &Load,
        trial: u16,
    ) -> anyhow::Result<Self> {
        let calls = CallTable::new(Naming::new(setup, trial), load.head_limit() as usize);
        let slots = calls.slots();
        Ok(Self {
            link,
            schedule: Schedule::new(load),
            has_tail: tail.is_some(),
            leaves_standing: load.leave_standing,
            service: setup.service,
            templates: Templates::new(setup, tail, load.refresh)?,
            calls,
            abandoned: Vec::new(),
            labels: LabelsInUse::new(setup.service, tail.is_none()),
            time_slots: SlotMap::new(SlotMap::MAX_SLOTS),
            timeouts: Timers::new(slots, load.timeout),
            holds: Timers::new(slots, load.hold),
            refreshes: Timers::new(slots, load.refresh),
            next_clearing: None,
        })
    }

    pub(super) fn slots(&self) -> usize {
        self.calls.slots()
    }

    pub(super) fn is_finished(&self) -> bool {
        self.schedule.next_start().is_none() && self.calls.in_flight() == 0
    }

    pub(super) fn stop(&mut self) {
        self.schedule.stop();
        self.next_clearing.get_or_insert(Duration::ZERO);
    }

    pub(super) fn next_deadline(&self) -> Option<Duration> {
        let start = self.schedule.next_start().filter(|_| self.calls.has_room());
        let release = self.holds.next_deadline().map(|deadline| self.next_clearing.unwrap_or(deadline));
        [start, release, self.timeouts.next_deadline(), self.refreshes.next_deadline()].into_iter().flatten().min()
    }

    /// Teardowns go before new calls, so that those find the resources free. `forget` is told the slot
    /// of each call that has failed, before that is used again.
    pub(super) fn advance(&mut self, now: Duration, tally: &mut Tally, forget: impl FnMut(usize)) {
        self.release_held(now, tally);
        for _ in 0..BURST {
            let Some(slot) = self.timeouts.pop_due(now) else { break };
            // A lost PathTear is sent again too, or its state would burden the rest of the measurement.
            let in_setup = self.calls[slot].phase == Phase::SettingUp;
            self.abandon(slot, if in_setup { Failure::Timeout } else { Failure::LostTeardown }, tally);
        }
        for _ in 0..BURST {
            let Some(slot) = self.refreshes.pop_due(now) else { break };
            if now > self.calls[slot].reservation_expires {
                self.abandon(slot, Failure::Dropped, tally);
            } else {
                self.send_path(slot, now);
            }
        }
        self.abandoned.drain(..).for_each(forget);
        for _ in 0..BURST {
            let has_room = self.calls.has_room();
            let Some(intended) = self.schedule.take_due(now, has_room, &mut tally.counts) else { break };
            self.start(intended, now, tally);
        }
    }

    fn release_held(&mut self, now: Duration, tally: &mut Tally) {
        let (horizon, most) = match &mut self.next_clearing {
            // More than can start in a turn, so that teardowns never fall behind.
            None => (now, 4 * BURST),
            Some(next) if *next > now => return,
            Some(next) => {
                *next = now + CLEARING_INTERVAL;
                (Duration::MAX, BURST)
            }
        };
        for _ in 0..most {
            let Some(slot) = self.holds.pop_due(horizon) else { break };
            self.send_path_tear(slot);
            if self.has_tail {
                self.calls[slot].phase = Phase::TearingDown;
                self.timeouts.start(slot, now);
            } else {
                self.complete(slot, tally);
            }
        }
    }

    fn start(&mut self, intended_start: Duration, now: Duration, tally: &mut Tally) {
        let suggested = match self.service {
            Service::Sonet { signal, .. } => TimeSlot::claim_lowest(&self.time_slots, signal),
            Service::Mpls(_) | Service::Bounded(..) => None,
        };
        let slot = self.calls.occupy(intended_start, suggested);
        self.send_path(slot, now);
        self.timeouts.start(slot, now);
        tally.counts.offered += 1;
    }

    /// Gives the slot and the label of a call that this message has left standing.
    pub(super) fn receive(
        &mut self,
        message: &Message<'_>,
        now: Duration,
        tally: &mut Tally,
    ) -> Option<(usize, Label)> {
        match message.kind() {
            MessageType::Resv => return self.receive_resv(message, now, tally),
            MessageType::PathErr => self.receive_error(message, tally),
            MessageType::ResvTear => {
                if let Some(slot) = self.calls.find(message, UP, tally) {
                    self.abandon(slot, Failure::Dropped, tally);
                }
            }
            _ => {}
        }
        None
    }

    fn receive_resv(&mut self, resv: &Message<'_>, now: Duration, tally: &mut Tally) -> Option<(usize, Label)> {
        let slot = self.calls.find(resv, UP, tally)?;
        if let Err(failure) = self.accept_reservation(slot, resv, now) {
            self.abandon(slot, failure, tally);
            return None;
        }
        let call = &mut self.calls[slot];
        if call.phase == Phase::Held {
            tally.counts.duplicates += 1;
            return None;
        }
        call.phase = Phase::Held;
        tally.establish(call.intended_start, now);
        if self.leaves_standing {
            self.refreshes.cancel(slot);
            self.complete(slot, tally);
            return Some((slot, self.calls[slot].label?));
        }
        self.timeouts.cancel(slot);
        self.holds.start(slot, now);
        None
    }

    fn accept_reservation(&mut self, slot: usize, resv: &Message<'_>, now: Duration) -> Result<(), Failure> {
        let call = &mut self.calls[slot];
        if self.has_tail && !call.reached_tail {
            return Err(Failure::NotForwarded);
        }
        // Each of our sessions has one sender.
        let label = self.templates.check_resv(resv, resv.lone_flow_descriptor().ok_or(Failure::BadResv)?)?;
        if call.label != Some(label) {
            self.labels.claim(label)?;
            if let Some(earlier) = call.label.replace(label) {
                self.labels.release(earlier);
            }
        }
        call.reservation_expires = now + lifetime(resv);
        Ok(())
    }

    /// A PathErr at the head, or a ResvErr at our own tail.
    pub(super) fn receive_error(&mut self, message: &Message<'_>, tally: &mut Tally) {
        let Some(error) = message.error().map(|spec| spec.error).filter(|error| !error.is_notice()) else { return };
        if let Some(slot) = self.calls.find(message, UP, tally) {
            tally.note_error(error);
            let in_setup = self.calls[slot].phase == Phase::SettingUp;
            self.abandon(slot, if in_setup { Failure::Refused } else { Failure::Dropped }, tally);
        }
    }

    /// Checks a Path that reached our own tail. Gives the slot of its call if the tail is to answer.
    pub(super) fn path_arrived(&mut self, path: &Message<'_>, tally: &mut Tally) -> Option<usize> {
        let slot = self.calls.find(path, UP, tally)?;
        if !self.templates.is_faithful(path) {
            self.abandon(slot, Failure::BadPath, tally);
            return None;
        }
        self.calls[slot].reached_tail = true;
        Some(slot)
    }

    /// Ends the call whose PathTear reached our own tail, and gives its slot.
    pub(super) fn path_tear_arrived(&mut self, tear: &Message<'_>, tally: &mut Tally) -> Option<usize> {
        let slot = self.calls.find(tear, &[Phase::SettingUp, Phase::Held, Phase::TearingDown], tally)?;
        if self.calls[slot].phase == Phase::TearingDown {
            self.complete(slot, tally);
        } else {
            self.abandon(slot, Failure::Dropped, tally);
        }
        Some(slot)
    }

    fn send_path(&mut self, slot: usize, now: Duration) {
        let (session, sender) = self.calls.name(slot);
        self.templates.send_path(&mut self.link, session, sender, self.calls[slot].suggested.map(TimeSlot::label));
        self.refreshes.start(slot, now);
    }

    /// From here on the device may give the call's label to another.
    fn send_path_tear(&mut self, slot: usize) {
        let (session, sender) = self.calls.name(slot);
        self.templates.send_path_tear(&mut self.link, session, sender);
        self.refreshes.cancel(slot);
        let call = &mut self.calls[slot];
        if let Some(label) = call.label.take() {
            self.labels.release(label);
        }
        if let Some(suggested) = call.suggested.take() {
            suggested.release(&self.time_slots);
        }
    }

    fn complete(&mut self, slot: usize, tally: &mut Tally) {
        self.vacate(slot, Phase::Over);
        tally.counts.completed += 1;
    }

    fn abandon(&mut self, slot: usize, failure: Failure, tally: &mut Tally) {
        self.send_path_tear(slot);
        self.holds.cancel(slot);
        self.vacate(slot, if failure == Failure::Timeout { Phase::TimedOut } else { Phase::Over });
        self.abandoned.push(slot);
        tally.fail_call(failure);
    }

    fn vacate(&mut self, slot: usize, phase: Phase) {
        self.timeouts.cancel(slot);
        self.calls.vacate(slot, phase);
    }
}
