//! Switches on wires that delay frames and lose none.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io;
use std::time::Duration;

use rsvpx_datapath::{LinkId, MemorySwitch, Settings};
use rsvpx_wire::Label;

use super::{End, Layout};

/// Where a switch puts the frames that it sends.
pub(super) type Sent<'a> = &'a mut dyn FnMut(Duration, LinkId, &[u8]);

/// One direction of a wire.
struct Lane {
    to: End,
    delay: u64,
    frames: VecDeque<Vec<u8>>,
}

/// At one moment, timers come first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Timer(u32),
    Frame(u32),
}

pub(super) struct Network {
    switches: Vec<MemorySwitch>,
    /// By switch and link, a position in `lanes`.
    exits: Vec<Vec<Option<u32>>>,
    lanes: Vec<Lane>,
    /// In nanoseconds, as are the next two.
    events: BinaryHeap<Reverse<(u64, Event)>>,
    due: Vec<u64>,
    now: u64,
    spare: Vec<Vec<u8>>,
    pub(super) frames_sent: u64,
}

impl Network {
    pub(super) fn new(layout: &Layout, adjust: impl Fn(&mut Settings)) -> io::Result<Self> {
        let switch = |(number, node): (u64, &super::Node)| {
            let mut settings = Settings { seed: number, ..node.settings.clone() };
            adjust(&mut settings);
            // The fabric has an entry for every label below the range's end, and a network has many switches.
            settings.label_range =
                Some(Label::FIRST_UNRESERVED.0..Label::FIRST_UNRESERVED.0 + settings.labels().len() as u32);
            MemorySwitch::for_signaling(&settings, &node.network)
        };
        let mut network = Self {
            switches: (0..).zip(&layout.nodes).map(switch).collect::<io::Result<_>>()?,
            exits: layout.nodes.iter().map(|node| vec![None; node.settings.links.len()]).collect(),
            lanes: Vec::new(),
            events: BinaryHeap::new(),
            due: vec![u64::MAX; layout.nodes.len()],
            now: 0,
            spare: Vec::new(),
            frames_sent: 0,
        };
        for (wire, way) in layout.wires.iter().flat_map(|wire| [(wire, 0), (wire, 1)]) {
            network.exits[wire.ends[way].node][wire.ends[way].link.index()] = Some(network.lanes.len() as u32);
            network.lanes.push(Lane {
                to: wire.ends[1 - way],
                delay: wire.delay.as_nanos() as u64,
                frames: VecDeque::new(),
            });
        }
        (0..layout.nodes.len()).for_each(|node| network.operate(node, |switch, sent| switch.run(sent)));
        Ok(network)
    }

    pub(super) fn now(&self) -> Duration {
        Duration::from_nanos(self.now)
    }

    /// Does something to a switch now.
    pub(super) fn operate(&mut self, node: usize, action: impl FnOnce(&mut MemorySwitch, Sent<'_>)) {
        let switch = &mut self.switches[node];
        switch.set_clock(Duration::from_nanos(self.now));
        action(switch, &mut |_, link, frame| {
            if let Some(&Some(number)) = self.exits[node].get(link.index()) {
                let (lane, mut copy) = (&mut self.lanes[number as usize], self.spare.pop().unwrap_or_default());
                frame.clone_into(&mut copy);
                lane.frames.push_back(copy);
                self.events.push(Reverse((self.now + lane.delay, Event::Frame(number))));
                self.frames_sent += 1;
            }
        });
        let due = switch.next_deadline().map_or(u64::MAX, |due| (due.as_nanos() as u64).max(self.now));
        if due < self.due[node] {
            self.due[node] = due;
            self.events.push(Reverse((due, Event::Timer(node as u32))));
        }
    }

    /// Handles the next frame or timer up to `end`. If there is none, it moves the clock there and returns false.
    pub(super) fn step(&mut self, end: Duration) -> bool {
        let end = end.as_nanos() as u64;
        let Some(&Reverse((at, event))) = self.events.peek().filter(|first| first.0.0 <= end) else {
            self.now = end;
            return false;
        };
        self.events.pop();
        self.now = at;
        match event {
            Event::Timer(node) if self.due[node as usize] != at => {}
            Event::Timer(node) => {
                self.due[node as usize] = u64::MAX;
                self.operate(node as usize, |switch, sent| switch.run(sent));
            }
            Event::Frame(lane) => {
                let lane = &mut self.lanes[lane as usize];
                let (to, frame) = (lane.to, lane.frames.pop_front().expect("each frame has its event"));
                self.operate(to.node, |switch, sent| switch.receive(to.link, 0, &[&frame], sent));
                self.spare.push(frame);
            }
        }
        true
    }
}
