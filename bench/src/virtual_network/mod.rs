//! Switches that exchange frames in virtual time, for the simulator and for the delay check.
//!
//! [`VirtualNetwork`] keeps the clock, the switches' timers and the frames in flight. Its user supplies the [`Wires`],
//! which decide when each frame arrives.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use rsvpx_control::MemorySwitch;
use rsvpx_datapath::LinkId;

/// A switch, by its position in the network, and one of its links.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct End {
    pub node: usize,
    pub link: LinkId,
}

/// One direction of a wire. A lane is known by its position in the list that [`VirtualNetwork::new`] gets.
#[derive(Clone, Copy)]
pub(crate) struct Lane {
    /// `None` if the frames come from a host, through [`VirtualNetwork::inject`].
    pub(crate) from: Option<End>,
    pub(crate) to: End,
}

/// What happens to frames between the switches.
pub(crate) trait Wires {
    /// Decides the arrival of a frame that enters a lane at `sent_at`. The wires may also alter the frame.
    fn carry(&mut self, lane: usize, sent_at: Duration, frame: &mut [u8]) -> Arrival;
}

/// When a frame reaches the switch at the end of its lane.
#[derive(Clone, Copy)]
pub(crate) enum Arrival {
    /// The frame arrives before any other event is handled, on receive queue 0.
    Immediate,
    /// The frame arrives at this time, or behind the lane's previous frame if that one arrives later. Its receive queue
    /// has the number of its link, which spreads a switch's links over its workers.
    At(Duration),
    /// The frame reaches no switch.
    Never,
}

/// The order of a timer and a frame that are due at the same moment. Seeded results depend on this order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TieBreak {
    TimersFirst,
    /// A frame goes ahead of the timers of other switches. The switch that receives it still runs its own timers first.
    FramesFirst,
}

/// The callback to which a switch gives each frame that it sends.
pub(crate) type Sent<'a> = &'a mut dyn FnMut(Duration, LinkId, &[u8]);

/// A time since the start. Nanoseconds compare faster than a [`Duration`], which counts in the heap of events.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Nanos(u64);

impl Nanos {
    const NEVER: Self = Self(u64::MAX);

    fn of(time: Duration) -> Self {
        Self(time.as_nanos() as u64)
    }
}

/// Events are handled in the order of these fields.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    at: Nanos,
    loses_ties: bool,
    kind: EventKind,
    /// The position of the timer's switch, or of the frame's lane.
    position: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum EventKind {
    Timer,
    Frame,
}

pub(crate) struct VirtualNetwork<W> {
    switches: Vec<MemorySwitch>,
    /// For each switch, the time of its earliest timer event. Its timer events with other times are out of date.
    wake_at: Vec<Nanos>,
    /// For each switch and link, the lane that the link sends on.
    exits: Vec<Vec<Option<usize>>>,
    transit: Transit<W>,
    now: Nanos,
}

/// The frames in flight and the events to come. A switch adds to them while the switch itself is borrowed.
struct Transit<W> {
    wires: W,
    lanes: Vec<LaneState>,
    immediate: VecDeque<(End, Vec<u8>)>,
    events: BinaryHeap<Reverse<Event>>,
    tie_break: TieBreak,
    /// The buffers of frames that have arrived, for reuse.
    spare_buffers: Vec<Vec<u8>>,
    frames_sent: u64,
}

struct LaneState {
    to: End,
    frames: VecDeque<Vec<u8>>,
    last_arrival: Nanos,
}

impl<W: Wires> VirtualNetwork<W> {
    /// Frames that arrive at the same moment are delivered in the order of `lanes`. A switch's timers start when the
    /// switch is first operated or receives its first frame.
    pub(crate) fn new(switches: Vec<MemorySwitch>, lanes: &[Lane], wires: W, tie_break: TieBreak) -> Self {
        let mut exits = vec![Vec::new(); switches.len()];
        for (position, lane) in lanes.iter().enumerate() {
            if let Some(End { node, link }) = lane.from {
                let links = &mut exits[node];
                links.resize(links.len().max(link.index() + 1), None);
                links[link.index()] = Some(position);
            }
        }
        let idle = |lane: &Lane| LaneState { to: lane.to, frames: VecDeque::new(), last_arrival: Nanos::default() };
        let transit = Transit {
            wires,
            lanes: lanes.iter().map(idle).collect(),
            immediate: VecDeque::new(),
            events: BinaryHeap::new(),
            tie_break,
            spare_buffers: Vec::new(),
            frames_sent: 0,
        };
        Self { wake_at: vec![Nanos::NEVER; switches.len()], switches, exits, transit, now: Nanos::default() }
    }

    pub(crate) fn now(&self) -> Duration {
        Duration::from_nanos(self.now.0)
    }

    /// The number of frames that have entered any lane so far.
    pub(crate) fn frames_sent(&self) -> u64 {
        self.transit.frames_sent
    }

    pub(crate) fn wires(&mut self) -> &mut W {
        &mut self.transit.wires
    }

    /// The switches, for reading their reports. Whatever sends a frame or sets a timer needs [`Self::operate`].
    pub(crate) fn switches(&mut self) -> &mut [MemorySwitch] {
        &mut self.switches
    }

    /// Sends a host's frame into a lane now.
    pub(crate) fn inject(&mut self, lane: usize, frame: &[u8]) {
        self.transit.send(lane, self.now(), frame);
        self.deliver_immediate_frames();
    }

    /// Applies `action` to a switch now, and then delivers all the immediate frames that follow from it.
    pub(crate) fn operate(&mut self, node: usize, action: impl FnOnce(&mut MemorySwitch, Sent<'_>)) {
        self.operate_one(node, action);
        self.deliver_immediate_frames();
    }

    /// Handles the next frame or timer up to `end`. If there is none, moves the clock to `end` and returns false.
    pub(crate) fn step(&mut self, end: Duration) -> bool {
        let end = Nanos::of(end);
        let Some(&Reverse(event)) = self.transit.events.peek().filter(|first| first.0.at <= end) else {
            self.now = self.now.max(end);
            return false;
        };
        self.transit.events.pop();
        self.now = event.at;
        let position = event.position as usize;
        if event.kind == EventKind::Frame {
            let lane = &mut self.transit.lanes[position];
            let (to, frame) = (lane.to, lane.frames.pop_front().expect("each frame has its event"));
            self.deliver(to, to.link.index(), frame);
            self.deliver_immediate_frames();
        } else if self.wake_at[position] == event.at {
            self.wake_at[position] = Nanos::NEVER;
            self.operate(position, |switch, sent| switch.run(sent));
        }
        true
    }

    /// Handles every frame and timer up to and including `end`, and leaves the clock there.
    pub(crate) fn run_until(&mut self, end: Duration) {
        while self.step(end) {}
    }

    fn deliver_immediate_frames(&mut self) {
        while let Some((to, frame)) = self.transit.immediate.pop_front() {
            self.deliver(to, 0, frame);
        }
    }

    fn deliver(&mut self, to: End, queue: usize, frame: Vec<u8>) {
        self.operate_one(to.node, |switch, sent| switch.receive(to.link, queue, &[&frame], sent));
        self.transit.spare_buffers.push(frame);
    }

    fn operate_one(&mut self, node: usize, action: impl FnOnce(&mut MemorySwitch, Sent<'_>)) {
        let (now, tie_break) = (self.now(), self.transit.tie_break);
        let (switch, exits) = (&mut self.switches[node], &self.exits[node]);
        let sent: Sent<'_> = &mut |at, link, frame| {
            if let Some(&Some(lane)) = exits.get(link.index()) {
                self.transit.send(lane, at, frame);
            }
        };
        match tie_break {
            TieBreak::TimersFirst => switch.set_clock(now),
            TieBreak::FramesFirst => switch.advance_to(now, &mut *sent),
        }
        action(switch, sent);
        let deadline = switch.next_deadline().map_or(Nanos::NEVER, |deadline| Nanos::of(deadline).max(self.now));
        if deadline < self.wake_at[node] {
            self.wake_at[node] = deadline;
            self.transit.schedule(deadline, EventKind::Timer, node);
        }
    }
}

impl<W: Wires> Transit<W> {
    fn send(&mut self, position: usize, sent_at: Duration, frame: &[u8]) {
        let mut copy = self.spare_buffers.pop().unwrap_or_default();
        frame.clone_into(&mut copy);
        self.frames_sent += 1;
        let lane = &mut self.lanes[position];
        match self.wires.carry(position, sent_at, &mut copy) {
            Arrival::Immediate => self.immediate.push_back((lane.to, copy)),
            Arrival::At(time) => {
                let at = lane.last_arrival.max(Nanos::of(time));
                lane.last_arrival = at;
                lane.frames.push_back(copy);
                self.schedule(at, EventKind::Frame, position);
            }
            Arrival::Never => self.spare_buffers.push(copy),
        }
    }

    fn schedule(&mut self, at: Nanos, kind: EventKind, position: usize) {
        let loses_ties = match self.tie_break {
            TieBreak::TimersFirst => kind == EventKind::Frame,
            TieBreak::FramesFirst => kind == EventKind::Timer,
        };
        self.events.push(Reverse(Event { at, loses_ties, kind, position: position as u32 }));
    }
}
