//! Neighbours that say anything at any time, over links that lose, repeat and reorder.

use std::collections::VecDeque;

use fastrand::Rng;

use super::Trial;
use super::model::Model;
use crate::kit::*;

const TUNNELS: u16 = 16;

pub(super) enum Step {
    Wait(Duration),
    Deliver(Node, Vec<Message>),
}

pub(super) struct Neighbors {
    trial: Trial,
    random: Rng,
    calls: Vec<Call>,
    in_flight: VecDeque<(Node, Message)>,
    last_id: u32,
}

impl Neighbors {
    pub(super) fn new(trial: Trial) -> Self {
        let signal = if trial.sonet { Signal::Sts3c } else { Signal::Megabits(20.0) };
        let call = |tunnel: u16, lsp| {
            let tail = if tunnel.is_multiple_of(7) { ROUTER_ID } else { TAIL };
            Call { lsp, tail, shared: tunnel.is_multiple_of(2), ..Call::new(tunnel, signal) }
        };
        let calls = (0..TUNNELS).flat_map(|tunnel| [call(tunnel, 1), call(tunnel, 2)]).collect();
        Self { trial, random: Rng::with_seed(trial.seed), calls, in_flight: VecDeque::new(), last_id: 0 }
    }

    pub(super) fn next_step(&mut self, model: &Model) -> Step {
        match self.random.u16(..1000) {
            ..4 => return Step::Wait(seconds(self.random.u64(60..160))),
            4..150 => return Step::Wait(ms(1 << self.random.u8(..14))),
            _ => {}
        }
        while self.in_flight.len() < 4 * self.trial.burst {
            self.speak(model);
        }
        let (node, first) = self.in_flight.remove(self.random.usize(..4)).unwrap();
        let mut burst = vec![first];
        for _ in 1..self.random.usize(1..=self.trial.burst) {
            let next = self.in_flight.iter().position(|(from, _)| *from == node);
            burst.extend(next.and_then(|next| self.in_flight.remove(next)).map(|(_, message)| message));
        }
        Step::Deliver(node, burst)
    }

    /// Puts none, one or two copies of each of a few messages about one call in flight.
    fn speak(&mut self, model: &Model) {
        let index = self.random.usize(..self.calls.len());
        for _ in 0..self.random.u8(1..4) {
            let (node, message) = self.message_about(index, model);
            let message = self.sealed(message);
            let copies = self.random.choice([0, 1, 1, 1, 1, 1, 1, 2]).unwrap();
            self.in_flight.extend(std::iter::repeat_n((node, message), copies));
        }
    }

    fn message_about(&mut self, index: usize, model: &Model) -> (Node, Message) {
        match self.random.u8(..30) {
            0 | 1 => self.calls[index].signal = self.any_signal(),
            2 => self.calls[index].downstream = self.random.choice([DOWN, SIDE]).unwrap(),
            _ => {}
        }
        let call = self.calls[index];
        match self.random.u8(..100) {
            ..36 => (UP, call.routed_path()),
            36 => (UP, call.routed_path().with(object(204, 1, &[0; 150]))),
            37 => (UP, call.routed_path().with(flood_mark())),
            38..70 => (call.downstream, self.resv(call, model)),
            70..74 => (call.downstream, self.resv(call, model).with(time_values(seconds(1)))),
            74..90 => (UP, call.path_tear()),
            90..96 => (call.downstream, call.resv_tear()),
            96..98 => (call.downstream, call.path_err(PATH_STATE_REMOVED * self.random.u8(..2), (1, 2))),
            _ => (UP, call.resv_err((1, 2))),
        }
    }

    fn any_signal(&mut self) -> Signal {
        match self.trial.sonet {
            true => self.random.choice([Signal::Sts1, Signal::Sts3c]).unwrap(),
            false => Signal::Megabits(self.random.u8(1..40).into()),
        }
    }

    /// Mostly as the Path suggests. A shared one never asks for more, which keeps the model simple.
    fn resv(&mut self, call: Call, model: &Model) -> Message {
        let wilful = self.random.u8(..5) == 0;
        if call.is_circuit() {
            let any_label = time_slot(self.random.u32(1..=8), self.random.u32(..4));
            return call.resv(model.suggestion(call).filter(|_| !wilful).unwrap_or(any_label));
        }
        let signal = match (call.shared, wilful) {
            (true, _) => Signal::Megabits(1.0),
            (false, true) => self.any_signal(),
            (false, false) => call.signal,
        };
        Call { signal, ..call }.resv(OUT_LABEL + u32::from(wilful))
    }

    fn sealed(&mut self, message: Message) -> Message {
        self.last_id += 1;
        if self.trial.reliable { message.numbered(self.last_id).capable() } else { message }
    }

    /// The Ack messages for one step of the switch, unless they are lost.
    pub(super) fn acknowledge(&mut self, output: &Output) -> Vec<(Node, Message)> {
        let lost = self.random.u8(..4) == 0;
        let acks = |node| output.0.iter().filter(move |it| it.is_for(node) && it.wants_ack()).map(|it| it.ack());
        let messages = [UP, DOWN, SIDE].map(|node| (node, Message::new(Ack, acks(node)).capable()));
        messages.into_iter().filter(|(_, message)| !lost && !message.objects.is_empty()).collect()
    }

    pub(super) fn teardowns(mut self) -> Vec<Message> {
        std::mem::take(&mut self.calls).into_iter().map(|call| self.sealed(call.path_tear())).collect()
    }
}
