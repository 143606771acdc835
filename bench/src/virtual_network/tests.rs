use std::sync::mpsc::{self, Receiver};

use rsvpx_control::report::TunnelState;

use super::*;
use crate::sim::Layout;

const HEAD: End = End { node: 0, link: LinkId(0) };
const TAIL: End = End { node: 1, link: LinkId(0) };
const HEAD_TO_TAIL: usize = 0;
const DELAY: Duration = Duration::from_millis(5);

impl<F: FnMut(usize, Duration) -> Arrival> Wires for F {
    fn carry(&mut self, lane: usize, sent_at: Duration, _: &mut [u8]) -> Arrival {
        self(lane, sent_at)
    }
}

fn two_switches<F: FnMut(usize, Duration) -> Arrival>(tie_break: TieBreak, wires: F) -> VirtualNetwork<F> {
    let nodes = Layout::one_link(1, 0.0).nodes;
    let switches = nodes.iter().map(|node| MemorySwitch::for_signaling(&node.settings, &node.network).unwrap());
    let lanes = [Lane { from: Some(HEAD), to: TAIL }, Lane { from: Some(TAIL), to: HEAD }];
    VirtualNetwork::new(switches.collect(), &lanes, wires, tie_break)
}

/// Asks the head for an LSP to the tail. The channel gets the state in which the request ends.
fn call(network: &mut VirtualNetwork<impl Wires>) -> Receiver<TunnelState> {
    let layout = Layout::one_link(1, 0.0);
    let request = layout.streams[0].contract.request(layout.nodes[TAIL.node].settings.router_id);
    let (reply, answer) = mpsc::channel();
    network.operate(HEAD.node, |switch, sent| {
        switch.connect(request, Box::new(move |tunnels| _ = reply.send(tunnels.unwrap().remove(0).state)), sent);
    });
    answer
}

#[test]
fn a_call_takes_one_round_trip() {
    let mut network = two_switches(TieBreak::TimersFirst, |_, sent_at| Arrival::At(sent_at + DELAY));
    let answer = call(&mut network);
    network.run_until(2 * DELAY - Duration::from_nanos(1));
    assert!(answer.try_recv().is_err());
    network.run_until(2 * DELAY);
    assert_eq!((answer.try_recv(), network.now()), (Ok(TunnelState::Up), 2 * DELAY));
}

#[test]
fn immediate_frames_complete_a_call_before_operate_returns() {
    let mut network = two_switches(TieBreak::FramesFirst, |_, _| Arrival::Immediate);
    assert_eq!((call(&mut network).try_recv(), network.now()), (Ok(TunnelState::Up), Duration::ZERO));
}

#[test]
fn timers_end_a_call_whose_frames_never_arrive() {
    for tie_break in [TieBreak::TimersFirst, TieBreak::FramesFirst] {
        let mut network = two_switches(tie_break, |_, _| Arrival::Never);
        let answer = call(&mut network);
        network.run_until(Duration::from_secs(600));
        assert_ne!(answer.try_recv().unwrap(), TunnelState::Up);
    }
}

#[test]
fn a_frame_does_not_overtake_an_earlier_one_on_its_lane() {
    let mut arrivals = [2 * DELAY, DELAY].into_iter();
    let mut network = two_switches(TieBreak::TimersFirst, |_, _| arrivals.next().map_or(Arrival::Never, Arrival::At));
    network.inject(HEAD_TO_TAIL, &[0; 60]);
    network.inject(HEAD_TO_TAIL, &[0; 60]);
    assert!(!network.step(DELAY));
    network.run_until(2 * DELAY);
    assert!(network.transit.lanes[HEAD_TO_TAIL].frames.is_empty());
}

#[test]
fn the_tie_break_orders_a_timer_and_a_frame_of_the_same_moment() {
    for (tie_break, frames_left) in [(TieBreak::TimersFirst, 1), (TieBreak::FramesFirst, 0)] {
        let mut network = two_switches(tie_break, |_, _| Arrival::At(DELAY));
        network.inject(HEAD_TO_TAIL, &[0; 60]);
        network.transit.schedule(Nanos::of(DELAY), EventKind::Timer, HEAD.node);
        assert!(network.step(DELAY));
        assert_eq!(network.transit.lanes[HEAD_TO_TAIL].frames.len(), frames_left, "{tie_break:?}");
    }
}
