//! Hello (RFC 3209, section 5): whether each neighbour is there, and whether it has restarted.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rsvpx_datapath::counters::{DropCause, Event};
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::time::Time;
use rsvpx_wire::Hello;

use crate::neighbor_events::{NeighborEvent, NeighborEvents};
use crate::report::HelloState;

/// RFC 8370, section 3.
const USUAL_INTERVAL: Duration = Duration::from_secs(9);
const MAX_EXCHANGES: usize = 1024;
/// A neighbour that has been silent so long is forgotten, whatever restart time it has named.
const LONGEST_SILENCE: Duration = Duration::from_mins(10);
/// After an exchange has ended, the next request goes after this time and does not wait for the interval.
const SOON: Duration = Duration::from_millis(50);
/// A neighbour that has come gets this long to clear its own state, before it is told of this switch's.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// A switch counts as just started for so many intervals and one minute.
const YOUTH: u32 = 4;

#[derive(Clone, Copy)]
pub(crate) struct HeardHello {
    pub(crate) from: NeighborKey,
    /// The sender as its other messages name it. A Hello may come from its router ID (RFC 4558).
    pub(crate) neighbor: NeighborKey,
    /// The address that the Hello was sent to.
    pub(crate) own_address: Ipv4Addr,
    pub(crate) hello: Hello,
}

/// What the controller is to do for the Hellos.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum HelloOutput {
    /// Without `own_address`, the routing table gives the source.
    Send {
        to: NeighborKey,
        own_address: Option<Ipv4Addr>,
        hello: Hello,
    },
    /// The parts of RFC 8370 that a neighbour supports.
    Scaling {
        neighbor: NeighborKey,
        long_refresh: bool,
        flow_control: bool,
    },
    Count(Event),
}

/// The Hellos between this switch and one address of a neighbour.
struct Exchange {
    own_instance: u32,
    /// The neighbour's instance, which is zero while the neighbour is down.
    instance: u32,
    /// The address at which the neighbour speaks to this switch, once it has spoken.
    own_address: Option<Ipv4Addr>,
    neighbor: NeighborKey,
    heard_at: Time,
    restart_time: Duration,
    long_refresh: bool,
    flow_control: bool,
    request_at: Time,
    settles_at: Time,
    has_been_up: bool,
    was_lost: bool,
}

pub(crate) struct Hellos {
    shared: Arc<Shared>,
    interval: Duration,
    exchanges: BTreeMap<NeighborKey, Exchange>,
    /// When to look for new neighbours.
    discover_at: Time,
    /// When the first exchange needs attention.
    due: Time,
    events: NeighborEvents,
    is_walking: bool,
    outputs: Vec<HelloOutput>,
}

impl Hellos {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let interval = shared.settings.hello_interval;
        Self {
            shared,
            interval: interval.unwrap_or(USUAL_INTERVAL),
            exchanges: BTreeMap::new(),
            discover_at: if interval.is_some() { Time::default() } else { Time::NEVER },
            due: Time::NEVER,
            events: NeighborEvents::default(),
            is_walking: false,
            outputs: Vec::new(),
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.due.min(self.discover_at)
    }

    /// What has followed from the calls of [`Self::hear`] and [`Self::run`], in order.
    pub(crate) fn take_outputs(&mut self) -> Vec<HelloOutput> {
        std::mem::take(&mut self.outputs)
    }

    /// Whether a table walk is to start.
    pub(crate) fn has_events(&self) -> bool {
        !self.is_walking && !self.events.is_empty()
    }

    /// The events for the next table walk. No more are given until [`Self::note_walk_ended`].
    pub(crate) fn take_events(&mut self) -> Option<NeighborEvents> {
        self.has_events().then(|| {
            self.is_walking = true;
            std::mem::take(&mut self.events)
        })
    }

    pub(crate) fn note_walk_ended(&mut self) {
        self.is_walking = false;
    }

    /// `None` for a neighbour that has never sent a Hello.
    pub(crate) fn state(&self, neighbor: NeighborKey) -> Option<HelloState> {
        let own = self.exchanges.iter().filter(|&(&key, it)| it.has_been_up && [key, it.neighbor].contains(&neighbor));
        let is_up = own.map(|(_, exchange)| exchange.instance != 0).max()?;
        Some(if is_up { HelloState::Up } else { HelloState::Down })
    }

    /// RFC 3209, 5.3.
    pub(crate) fn hear(
        &mut self,
        HeardHello { from, neighbor, own_address, hello }: HeardHello,
        now: Time,
    ) -> Result<(), DropCause> {
        let interval = self.interval;
        let exchange = self.exchange(from, now).ok_or(DropCause::TableFull)?;
        (exchange.own_address, exchange.neighbor) = (Some(own_address), neighbor);
        // The switch learns nothing from a Hello that names the wrong instance. Its answer makes the sender start anew.
        let is_mistaken = ![0, exchange.own_instance].contains(&hello.destination_instance);
        if exchange.instance != 0 && (hello.source_instance != exchange.instance || is_mistaken && !hello.is_request) {
            self.end_exchange(from, NeighborEvent::Restarted, now);
        } else if !is_mistaken && hello.source_instance != 0 {
            if std::mem::replace(&mut exchange.instance, hello.source_instance) == 0 {
                exchange.settles_at = now + SETTLING_TIME;
            }
            (exchange.heard_at, exchange.restart_time, exchange.has_been_up) = (now, hello.restart_time, true);
            if hello.is_request {
                exchange.request_at = now + interval;
            }
            (exchange.long_refresh, exchange.flow_control) = (hello.long_refresh, hello.flow_control);
            self.due = exchange.settles_at.min(self.due);
            self.report_scaling(neighbor);
        }
        if hello.is_request {
            self.send(from, false, now);
        }
        Ok(())
    }

    /// Starts exchanges with new neighbours, sends the requests that are due, and notices silence.
    pub(crate) fn run(&mut self, now: Time) {
        if self.discover_at <= now {
            self.discover_at = now + self.interval.min(SETTLING_TIME);
            let shared = self.shared.clone();
            shared
                .neighbors
                .iter()
                .filter(|(key, _)| !key.is_head_end())
                .for_each(|(key, _)| _ = self.exchange(key, now));
        }
        if self.due <= now {
            self.exchanges.retain(|_, exchange| exchange.instance != 0 || now < exchange.heard_at + LONGEST_SILENCE);
            let keys: Vec<_> = self.exchanges.keys().copied().collect();
            self.due = keys.into_iter().map(|key| self.tend(key, now)).min().unwrap_or(Time::NEVER);
        }
    }

    /// Starts the exchange if it is new. `None` if there are too many.
    fn exchange(&mut self, key: NeighborKey, now: Time) -> Option<&mut Exchange> {
        if self.exchanges.len() < MAX_EXCHANGES && !self.exchanges.contains_key(&key) {
            let exchange = Exchange {
                own_instance: (self.shared.keyed_hash((key, now.0, self.shared.settings.started_at)) as u32).max(1),
                instance: 0,
                own_address: None,
                neighbor: key,
                heard_at: now,
                restart_time: Duration::ZERO,
                long_refresh: false,
                flow_control: false,
                request_at: now,
                settles_at: Time::NEVER,
                has_been_up: false,
                was_lost: false,
            };
            self.exchanges.insert(key, exchange);
            self.due = now;
        }
        self.exchanges.get_mut(&key)
    }

    /// Returns when the exchange is due again.
    fn tend(&mut self, key: NeighborKey, now: Time) -> Time {
        if self.dead_at(&self.exchanges[&key]) <= now {
            self.end_exchange(key, NeighborEvent::Lost, now);
        }
        let exchange = self.exchanges.get_mut(&key).expect("the exchange has just been listed");
        if exchange.settles_at <= now {
            exchange.settles_at = Time::NEVER;
            let has_lost_state =
                exchange.was_lost || now < Time::after_start(self.interval * YOUTH + Duration::from_mins(1));
            self.events.note(exchange.neighbor, if has_lost_state { NeighborEvent::Met } else { NeighborEvent::Up });
        }
        if exchange.request_at <= now {
            exchange.request_at = now + self.interval;
            self.send(key, true, now);
        }
        let exchange = &self.exchanges[&key];
        exchange.request_at.min(exchange.settles_at).min(self.dead_at(exchange))
    }

    /// RFC 3209, 5.3: a neighbour is presumed lost after three and a half intervals of silence.
    fn silence_limit(&self) -> Duration {
        self.interval * 7 / 2
    }

    fn dead_at(&self, exchange: &Exchange) -> Time {
        let patience = self.silence_limit() + exchange.restart_time.min(LONGEST_SILENCE);
        if exchange.instance == 0 { Time::NEVER } else { exchange.heard_at + patience }
    }

    fn end_exchange(&mut self, key: NeighborKey, event: NeighborEvent, now: Time) {
        let Some(exchange) = self.exchanges.get_mut(&key) else { return };
        (exchange.own_instance, exchange.instance) = (exchange.own_instance.wrapping_add(1).max(1), 0);
        (exchange.request_at, exchange.settles_at) = (now + SOON, Time::NEVER);
        exchange.was_lost = event == NeighborEvent::Lost;
        let (neighbor, counted) =
            (exchange.neighbor, if exchange.was_lost { Event::NeighborsLost } else { Event::NeighborsRestarted });
        self.due = self.due.min(now + SOON);
        self.events.note(neighbor, event);
        self.report_scaling(neighbor);
        self.outputs.push(HelloOutput::Count(counted));
    }

    /// A router may have two exchanges with this switch, and show its support in only one of them.
    fn report_scaling(&mut self, neighbor: NeighborKey) {
        let own = || self.exchanges.values().filter(|it| it.neighbor == neighbor && it.instance != 0);
        let (long_refresh, flow_control) = (own().any(|it| it.long_refresh), own().any(|it| it.flow_control));
        self.outputs.push(HelloOutput::Scaling { neighbor, long_refresh, flow_control });
    }

    fn send(&mut self, to: NeighborKey, is_request: bool, now: Time) {
        let exchange = &self.exchanges[&to];
        // RFC 3473, 9.3: the destination instance is zero while the neighbour may be restarting.
        let destination_instance = if now < exchange.heard_at + self.silence_limit() { exchange.instance } else { 0 };
        let hello =
            Hello { is_request, source_instance: exchange.own_instance, destination_instance, ..Hello::default() };
        self.outputs.push(HelloOutput::Send { to, own_address: exchange.own_address, hello });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_kit::*;

    fn hear(hellos: &mut Hellos, source_instance: u32, milliseconds: u64) {
        let hello = Hello { is_request: true, source_instance, ..Hello::default() };
        hellos
            .hear(HeardHello { from: nhop(), neighbor: nhop(), own_address: ROUTER_ID, hello }, at(milliseconds))
            .unwrap();
    }

    fn event_at(hellos: &mut Hellos, milliseconds: u64) -> Option<NeighborEvent> {
        hellos.run(at(milliseconds));
        hellos.note_walk_ended();
        hellos.take_events()?.of(nhop())
    }

    #[test]
    fn a_request_is_answered_with_its_instance_and_silence_loses_the_neighbour() {
        let mut hellos = Hellos::new(foundation(&settings()).shared().clone());
        hear(&mut hellos, 7, 0);
        let Some(HelloOutput::Send { to, hello, .. }) = hellos.take_outputs().pop() else {
            panic!("there is no answer")
        };
        assert_eq!((to, hello.is_request, hello.destination_instance), (nhop(), false, 7));
        let events = [999, 1000, 31_499, 31_500].map(|time| event_at(&mut hellos, time));
        assert_eq!(events, [None, Some(NeighborEvent::Met), None, Some(NeighborEvent::Lost)]);
        assert_eq!(hellos.state(nhop()), Some(HelloState::Down));
    }

    #[test]
    fn another_instance_is_a_restart() {
        let mut hellos = Hellos::new(foundation(&settings()).shared().clone());
        hear(&mut hellos, 7, 0);
        hear(&mut hellos, 8, 1);
        assert_eq!(event_at(&mut hellos, 1), Some(NeighborEvent::Restarted));
    }
}
