//! Calls with a delay bound, in the draft's encoding, and their packets.

use rsvpx_admission::{Bandwidth, QueueShape};
use rsvpx_control::report::Queue;
use rsvpx_datapath::{LinkId, Scheduling};

use super::*;

impl Setup {
    /// The link to [`DOWN`] has one queue of 20 ms and 20 Mbit/s, which is never resized. T0 is 2 ms.
    pub(crate) fn queued() -> Self {
        let shape = QueueShape { delay: ms(20), rate: Bandwidth::from_bits_per_second(20_000_000) };
        Self::scheduled(Scheduling::Queues(vec![shape]))
    }

    pub(crate) fn scheduled(scheduling: Scheduling) -> Self {
        Self::mpls().changed(|it| {
            (it.settings.processing_delay, it.settings.resizing) = (ms(2), None);
            it.settings.links[usize::from(DOWN.link)].scheduling = scheduling;
        })
    }
}

/// An LSP, or with `port` a plain UDP flow from and to that port.
#[derive(Clone, Copy)]
pub(crate) struct Bounded {
    pub(crate) call: Call,
    pub(crate) port: Option<u16>,
    pub(crate) megabits: f32,
    pub(crate) burst: f32,
    pub(crate) slack: Duration,
    /// Dtot and Dsum as the Path arrives.
    pub(crate) so_far: Duration,
}

/// Its bound is 61 ms + 24 ms.
pub(crate) const BOUNDED: Bounded =
    Bounded { call: CALL, port: None, megabits: 1.0, burst: 3000.0, slack: ms(61), so_far: ms(0) };

pub(crate) fn guaranteed_adspec(hops: u32, megabits: f32, delay: Duration) -> Object {
    let (mut words, delay) = (adspec(hops, megabits, u32::MAX, 1500).words, delay.as_micros() as u32);
    let terms = [(133, 0), (134, delay), (135, 0), (136, delay)].map(|(id, value)| [id << 24 | 1, value]);
    words.splice(10..10, [2 << 24 | 8].into_iter().chain(terms.into_iter().flatten()));
    words[0] = 19;
    object(ADSPEC, 2, &words)
}

impl Bounded {
    pub(crate) fn numbered(self, tunnel: u16) -> Self {
        Self { call: Call { tunnel, ..self.call }, ..self }
    }

    pub(crate) fn traffic(self, class: u8) -> Object {
        let [rate, depth] = [self.megabits * BYTES_PER_MEGABIT, self.burst].map(f32::to_bits);
        let slack = self.slack.as_micros() as u32;
        object(
            class,
            2,
            &[
                10,
                2 << 24 | 9,
                127 << 24 | 5,
                rate,
                depth,
                f32::INFINITY.to_bits(),
                0,
                1500,
                130 << 24 | 2,
                rate,
                slack,
            ],
        )
    }

    /// A message of the LSP, as one of the plain flow if this is one.
    pub(crate) fn named(self, message: Message) -> Message {
        let Some(port) = self.port.map(u32::from) else { return message };
        let sender = if message.find(FILTER_SPEC).is_some() { FILTER_SPEC } else { SENDER_TEMPLATE };
        [LABEL_REQUEST, SESSION_ATTRIBUTE, LABEL]
            .into_iter()
            .fold(message, Message::without)
            .with(object(SESSION, 1, &[self.call.tail.into(), 17 << 24 | port]))
            .with(object(sender, 1, &[HEAD.into(), port]))
    }

    pub(crate) fn path(self) -> Message {
        let path = self.call.path().with(self.traffic(SENDER_TSPEC)).with(guaranteed_adspec(1, 100.0, self.so_far));
        self.named(path.with(recorded_route(&[strict(UP.address)])))
    }

    /// From a [`DOWN`] that is the egress.
    pub(crate) fn resv(self, path: &Message) -> Message {
        let resv = self.call.resv(OUT_LABEL).with(self.traffic(FLOWSPEC)).with(path.get(ADSPEC));
        self.named(resv.with(recorded_route(&[strict(DOWN.address)])))
    }
}

/// A UDP packet of `size` bytes for [`TAIL`], under a label if one is given.
pub(crate) fn datagram(label: Option<u32>, port: u16, size: u16) -> Vec<u8> {
    let mut header = [[0x45, 0], size.to_be_bytes(), [0; 2], [0; 2], [64, 17], [0; 2]].concat();
    header.extend([HEAD.octets(), TAIL.octets()].as_flattened());
    set_checksum(&mut header, 10);
    header.extend([port.to_be_bytes(); 2].as_flattened());
    header.resize(size.into(), 0);
    let kind =
        label.map_or(vec![0x08, 0], |label| [&[0x88, 0x47][..], &(label << 12 | 1 << 8 | 64).to_be_bytes()].concat());
    let mut frame = [&switch_mac(UP.link)[..], &UP.mac(), &kind, &header].concat();
    frame.resize(frame.len().max(60), 0);
    frame
}

impl Rig {
    /// Returns the Resv that the switch sends.
    #[track_caller]
    pub(crate) fn grant(&mut self, flow: Bounded) -> Heard {
        let path = self.send(UP, flow.path()).one(Path, DOWN);
        self.send(DOWN, flow.resv(&path)).one(Resv, UP)
    }

    /// The first of the link to [`DOWN`].
    pub(crate) fn queue(&mut self) -> Queue {
        self.switch.queues().remove(0)
    }

    /// Offers frames from [`UP`] at once, and returns those that start to leave within `time`, with how long they
    /// waited.
    pub(crate) fn offer(&mut self, frames: &[Vec<u8>], time: Duration) -> Vec<(Duration, Vec<u8>)> {
        let (start, mut sent) = (self.switch.now(), Vec::new());
        let mut note = |at: Duration, _: LinkId, frame: &[u8]| sent.push((at - start, frame.to_vec()));
        self.switch.receive(LinkId(UP.link), 0, &frames.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut note);
        self.switch.advance_to(start + time, note);
        sent
    }
}
