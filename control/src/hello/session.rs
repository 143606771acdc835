//! The state machine of one Hello session (RFC 3209, 5.3, and RFC 3473, 9.3).

use std::mem::discriminant;
use std::sync::Arc;
use std::time::Duration;

use rsvpx_datapath::services::restarts::Liveness;
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Hello, RestartCap};

use super::coverage::Coverage;
use crate::neighbor_events::NeighborEvent;
use crate::report::HelloState;

/// A longer Restart Time or Recovery Time counts as this, and so does an indefinite one.
const LONGEST_RESTART: Duration = Duration::from_mins(10);
/// After a session has ended, the next request goes within this time and does not wait for the interval.
const SOON: Duration = Duration::from_millis(50);
/// A neighbour that has come gets this long to clear its own state, before it is told of this switch's.
pub(super) const SETTLING_TIME: Duration = Duration::from_secs(1);
/// No state expires for this long after an event, so that the event's table walk comes first.
const WALKING_TIME: Duration = Duration::from_secs(5);
/// The workers keep a session up whose interval is shorter than this.
const SLOW_INTERVAL: Duration = Duration::from_secs(1);
/// The control thread may be busy, so it never takes a shorter silence than this for a failure.
const SHORTEST_SILENCE: Duration = Duration::from_millis(350);
/// After a warm start, and when a link has returned, a neighbour is asked this often until it answers, for so long.
const HURRIED_INTERVAL: Duration = Duration::from_millis(200);
pub(crate) const LONGEST_HURRY: Duration = Duration::from_secs(3);
/// A switch counts as just started for so many intervals and one minute.
const YOUTH: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// The neighbour has no instance. It has never answered, is lost, or has just reset.
    Down,
    Up,
    /// The neighbour is silent, and its Restart Time runs.
    Restarting,
}

/// Another session with the same node, which decides what becomes of the node's state.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Superior {
    None,
    /// The node is there, so a silence of this session is a fault of its link.
    Up,
    /// The node is silent or recovers.
    Troubled,
}

/// The end of a session, or of the neighbour's instance.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outage {
    Lost,
    Restarted,
}

pub(super) struct Session {
    pub(super) coverage: Coverage,
    pub(super) liveness: Arc<Liveness>,
    /// What has happened since the last table walk, in order.
    pub(super) events: Vec<NeighborEvent>,
    /// Whether the session has been restored from the last run's record.
    pub(super) is_restored: bool,
    hurries_until: Time,
    interval: Duration,
    has_workers: bool,
    phase: Phase,
    own_instance: u32,
    /// The neighbour's last Hello. Its source instance is zero while the session is down.
    last: Hello,
    request_at: Time,
    settles_at: Time,
    /// The end of the neighbour's Recovery Time, if this session leads the recovery.
    recovery: Option<Time>,
    /// The neighbour's instance before its graceful restart, and until when a Hello with it is ignored.
    overtaken: Option<(u32, Time)>,
    /// The node is silent, and a superior session waits for it.
    is_awaited: bool,
    has_been_up: bool,
    has_been_echoed: bool,
    /// One of the two nodes may have dropped state that the other still has.
    is_out_of_step: bool,
}

impl Session {
    pub(super) fn new(coverage: Coverage, own_instance: u32, interval: Duration, has_workers: bool, now: Time) -> Self {
        let liveness = Arc::<Liveness>::default();
        liveness.note_heard(now);
        Self {
            coverage,
            liveness,
            is_restored: false,
            hurries_until: Time::default(),
            has_workers,
            events: Vec::new(),
            interval,
            phase: Phase::Down,
            own_instance: own_instance.max(1),
            last: Hello::default(),
            request_at: now,
            settles_at: Time::NEVER,
            recovery: None,
            overtaken: None,
            is_awaited: false,
            has_been_up: false,
            has_been_echoed: false,
            is_out_of_step: false,
        }
    }

    pub(super) fn own_instance(&self) -> u32 {
        self.own_instance
    }

    /// Whether the neighbour has named the switch's instance, and so gets the session's messages.
    pub(super) fn has_been_echoed(&self) -> bool {
        self.has_been_echoed
    }

    /// `None` while the session is down.
    pub(super) fn last_hello(&self) -> Option<&Hello> {
        (self.phase != Phase::Down).then_some(&self.last)
    }

    /// `None` for a neighbour that has never answered.
    pub(super) fn state(&self) -> Option<HelloState> {
        self.has_been_up.then_some(match self.phase {
            Phase::Down => HelloState::Down,
            Phase::Restarting => HelloState::Restarting,
            Phase::Up if self.recovery.is_some() => HelloState::Recovering,
            Phase::Up => HelloState::Up,
        })
    }

    /// What this session is to a lesser one with the same node. It stays in charge while it starts anew after a reset.
    pub(super) fn as_superior(&self, now: Time) -> Superior {
        match self.state() {
            Some(HelloState::Up) if now < self.liveness.heard_at() + self.interval * 3 / 2 => Superior::Up,
            Some(HelloState::Down) if now >= self.liveness.heard_at() + self.silence_limit() => Superior::None,
            Some(_) => Superior::Troubled,
            None => Superior::None,
        }
    }

    /// Whether the neighbour's state is to outlast a silence.
    pub(super) fn is_graceful(&self) -> bool {
        self.phase != Phase::Down && (!self.restart_cap().restart_time.is_zero() || self.recovery.is_some())
    }

    /// A session that has been down for long is forgotten.
    pub(super) fn is_stale(&self, now: Time) -> bool {
        self.phase == Phase::Down && self.events.is_empty() && self.liveness.heard_at() + LONGEST_RESTART * 2 <= now
    }

    pub(super) fn next_deadline(&self) -> Time {
        let recovered_at = self.recovery.filter(|_| self.phase == Phase::Up).unwrap_or(Time::NEVER);
        let request_at = if self.is_with_workers() { Time::NEVER } else { self.request_at };
        request_at.min(self.settles_at).min(self.silent_at()).min(recovered_at)
    }

    /// Takes a Hello that has come the right way.
    pub(super) fn hear(&mut self, hello: Hello, superior: Superior, now: Time) -> Option<Outage> {
        if self.overtaken.is_some_and(|(before, until)| before == hello.source_instance && now < until) {
            // The restart has overtaken this Hello.
            return None;
        }
        // The switch learns nothing from a Hello that names the wrong instance. Its answer makes the sender start anew.
        let is_mistaken = ![0, self.own_instance].contains(&hello.destination_instance);
        let is_usable = !is_mistaken && hello.source_instance != 0;
        let has_changed = hello.source_instance != self.last.source_instance;
        if self.phase == Phase::Down || !(has_changed || is_mistaken && !hello.is_request) {
            if is_usable {
                self.keep_up(hello, now);
            }
            return None;
        }
        let recovery_time = limited(hello.restart_cap).recovery_time;
        if is_usable && !recovery_time.is_zero() {
            let was_silent = self.phase == Phase::Restarting;
            self.adopt(hello, recovery_time, now);
            if superior != Superior::None {
                return None;
            }
            (self.recovery, self.settles_at) = (Some(now + recovery_time), Time::NEVER);
            let wants_recovery_paths = hello.wants_recovery_paths;
            self.liveness.send_recovery_paths(wants_recovery_paths.then_some(recovery_time / 4));
            self.note(NeighborEvent::Recovering {
                since: now,
                within: recovery_time / 2,
                was_silent,
                wants_recovery_paths,
            });
        } else {
            if superior == Superior::None {
                self.note(NeighborEvent::Restarted { has_lost_forwarding: hello.restart_cap.is_some() });
            }
            self.liveness.note_heard(now);
            self.end(now);
        }
        Some(Outage::Restarted)
    }

    fn keep_up(&mut self, hello: Hello, now: Time) {
        let echoes = hello.destination_instance != 0;
        match self.phase {
            Phase::Down => self.settles_at = now + SETTLING_TIME,
            // RFC 3473, 9.4: only the control channel has failed.
            Phase::Restarting => {
                let recovery_time = limited(hello.restart_cap).recovery_time;
                let within = if recovery_time.is_zero() { self.interval } else { self.interval.min(recovery_time / 2) };
                self.liveness.keep_state_until(now + WALKING_TIME);
                self.note(NeighborEvent::Resumed { within });
            }
            // The neighbour has not heard this switch for a while, and hears it again.
            Phase::Up if echoes && self.has_been_echoed && self.last.destination_instance == 0 => {
                (self.is_out_of_step, self.settles_at) = (true, self.settles_at.min(now + SETTLING_TIME));
            }
            Phase::Up => {}
        }
        self.record(hello, now);
    }

    /// Takes the instance of a neighbour that has restarted gracefully (RFC 3473, 9.5.3). The switch keeps its own in
    /// every session, or the neighbour would take it for restarted too.
    fn adopt(&mut self, hello: Hello, recovery_time: Duration, now: Time) {
        (self.overtaken, self.has_been_echoed) = (Some((self.last.source_instance, now + recovery_time)), false);
        self.liveness.keep_state_until(now + recovery_time + WALKING_TIME);
        self.record(hello, now);
    }

    fn record(&mut self, hello: Hello, now: Time) {
        (self.phase, self.last, self.has_been_up) = (Phase::Up, hello, true);
        self.has_been_echoed |= hello.destination_instance != 0;
        self.is_awaited = false;
        self.liveness.note_recovery_time(self.restart_cap().recovery_time);
        self.excuse_silence(now);
        if hello.is_request {
            self.request_at = now + self.time_to_next_request(now);
        }
    }

    /// A superior session has begun to wait for the node's restart.
    pub(super) fn await_node(&mut self) {
        self.is_awaited = true;
    }

    /// The silence so far was the node's, and says nothing about this session's link.
    pub(super) fn excuse_silence(&mut self, now: Time) {
        self.liveness.note_heard(now);
        self.liveness.set_silent(false);
    }

    /// Does what is due, apart from the request.
    pub(super) fn tend(&mut self, superior: Superior, now: Time) -> Option<Outage> {
        if self.silent_at() <= now {
            let lost_at = self.liveness.heard_at() + self.silence_limit() + self.restart_cap().restart_time;
            match superior {
                Superior::Troubled => {
                    self.await_node();
                    self.excuse_silence(now);
                }
                Superior::None if now < lost_at && !self.restart_cap().restart_time.is_zero() => {
                    (self.phase, self.settles_at) = (Phase::Restarting, Time::NEVER);
                    self.note(NeighborEvent::Silent { until: lost_at });
                }
                Superior::None | Superior::Up => {
                    self.note(NeighborEvent::Lost);
                    self.end(now);
                    return Some(Outage::Lost);
                }
            }
        }
        if self.phase == Phase::Up && self.recovery.take_if(|end| *end <= now).is_some() {
            self.liveness.send_recovery_paths(None);
            self.note(NeighborEvent::Recovered);
        }
        if self.settles_at <= now {
            self.settles_at = Time::NEVER;
            let is_young = now < Time::after_start(self.interval * YOUTH + Duration::from_mins(1));
            let is_met = std::mem::take(&mut self.is_out_of_step) || is_young;
            // A recovery sends all state again anyway, and at its own pace.
            if superior != Superior::Troubled && self.recovery.is_none() {
                self.note(if is_met { NeighborEvent::Met } else { NeighborEvent::Up });
            }
        }
        None
    }

    /// The request, if one is due.
    pub(super) fn request(&mut self, now: Time) -> Option<Hello> {
        (self.request_at <= now && !self.is_with_workers()).then(|| {
            self.request_at = now + self.time_to_next_request(now);
            self.hello(true)
        })
    }

    fn time_to_next_request(&self, now: Time) -> Duration {
        if self.is_hurried(now) { self.interval.min(HURRIED_INTERVAL) } else { self.interval }
    }

    pub(super) fn hurry(&mut self, now: Time) {
        (self.request_at, self.hurries_until) = (now, now + LONGEST_HURRY);
    }

    /// Whether a neighbour that is asked quickly has yet to answer.
    pub(super) fn is_hurried(&self, now: Time) -> bool {
        now < self.hurries_until && !self.is_two_way()
    }

    /// Whether each of the two nodes hears the other.
    pub(super) fn is_two_way(&self) -> bool {
        self.phase == Phase::Up && self.last.destination_instance != 0 && !self.is_awaited
    }

    /// Whether the workers send and answer the session's Hellos, and notice its silence.
    pub(super) fn is_with_workers(&self) -> bool {
        self.has_workers && self.interval < SLOW_INTERVAL && self.is_two_way()
    }

    pub(super) fn hello(&self, is_request: bool) -> Hello {
        // RFC 3473, 9.3: the destination instance is zero while the neighbour may be restarting.
        let destination_instance =
            if self.phase == Phase::Up && !self.is_awaited { self.last.source_instance } else { 0 };
        Hello { is_request, source_instance: self.own_instance, destination_instance, ..Hello::default() }
    }

    /// The new instance tells the neighbour that the switch has dropped its state.
    pub(super) fn end(&mut self, now: Time) {
        (self.phase, self.last, self.recovery, self.overtaken) = (Phase::Down, Hello::default(), None, None);
        self.liveness.send_recovery_paths(None);
        self.own_instance = self.own_instance.wrapping_add(1).max(1);
        (self.request_at, self.settles_at) = (now + SOON.min(self.interval / 2), Time::NEVER);
        (self.is_out_of_step, self.has_been_echoed) = (true, false);
    }

    /// An event takes the place of an earlier one of its kind, so the list stays short.
    fn note(&mut self, event: NeighborEvent) {
        self.events.retain(|earlier| discriminant(earlier) != discriminant(&event));
        self.events.push(event);
    }

    fn restart_cap(&self) -> RestartCap {
        limited(self.last.restart_cap)
    }

    /// RFC 3209, 5.3: communication is presumed lost after three and a half intervals of silence.
    fn silence_limit(&self) -> Duration {
        (self.interval * 7 / 2).max(SHORTEST_SILENCE)
    }

    /// When a silence next changes the phase.
    fn silent_at(&self) -> Time {
        match self.phase {
            Phase::Down => Time::NEVER,
            Phase::Up if self.is_with_workers() => {
                if self.liveness.is_silent() {
                    Time::default()
                } else {
                    Time::NEVER
                }
            }
            Phase::Up => self.liveness.heard_at() + self.silence_limit(),
            Phase::Restarting => self.liveness.heard_at() + self.silence_limit() + self.restart_cap().restart_time,
        }
    }
}

fn limited(advertised: Option<RestartCap>) -> RestartCap {
    let RestartCap { restart_time, recovery_time } = advertised.unwrap_or_default();
    RestartCap { restart_time: restart_time.min(LONGEST_RESTART), recovery_time: recovery_time.min(LONGEST_RESTART) }
}
