//! Random links and nodes of random networks fail and return.

use rsvpx_control::report::{Protect, Protection};
use rsvpx_datapath::{EgressLabel, Method, RefreshReduction};
use rsvpx_te::Request;

use super::net::*;
use crate::kit::{Duration, ms, seconds};

const SEEDS: u64 = 12;
const TUNNELS: u8 = 12;
const ROUNDS: usize = 8;

struct Run {
    net: Net,
    random: fastrand::Rng,
    /// The head end and the tail of each tunnel, by its number.
    tunnels: Vec<(usize, usize)>,
    repairs_seen: usize,
}

impl Run {
    /// A ring with chords, so that no single failure parts the network.
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let nodes = random.usize(4..9);
        let mut wires: Vec<_> = (0..nodes).map(|node| [node, (node + 1) % nodes]).collect();
        wires.extend(
            (0..nodes / 2).map(|_| [random.usize(..nodes), random.usize(..nodes)]).filter(|[one, other]| one != other),
        );
        let egress_label =
            [EgressLabel::ImplicitNull, EgressLabel::ExplicitNull, EgressLabel::Allocated][random.usize(..3)];
        let refresh_reduction = if random.bool() { RefreshReduction::On } else { RefreshReduction::Auto };
        let mut net = Net::new(&wires, |_, it| {
            (it.refresh_period, it.hello_interval, it.graceful_restart) =
                (seconds(3), Some(ms(200)), Some(seconds(10)));
            (it.egress_label, it.refresh_reduction) = (egress_label, refresh_reduction);
            it.long_refresh_period = Some(seconds(15));
        });
        let pair = |_| Some(random.usize(..nodes)).map(|head| (head, (head + random.usize(1..nodes)) % nodes)).unwrap();
        let tunnels: Vec<_> = (0..TUNNELS).map(pair).collect();
        for node in 0..nodes {
            let request = |(number, &(_, tail)): (u8, &(usize, usize))| {
                let protect = [None, Some(Protect::Link), Some(Protect::Node), Some(Protect::Node)][random.usize(..4)];
                Request {
                    routing: Some(if random.u8(..4) == 0 { Method::Ip } else { Method::Cspf }),
                    bandwidth: megabits(random.u64(..25)),
                    protect,
                    protect_bandwidth: protect.is_some() && random.bool(),
                    timeout: seconds(2),
                    ..tunnel_to(tail, number)
                }
            };
            net.keep(node, (0..).zip(&tunnels).filter(|(_, (head, _))| *head == node).map(request).collect());
        }
        net.wait(seconds(8));
        Self { net, random, tunnels, repairs_seen: 0 }
    }

    /// The packet of each tunnel whose head end is alive. None may loop, or leave its LSP at another node than its tail.
    fn traces(&mut self) -> Vec<(u8, Trace)> {
        let mut traces = Vec::new();
        for (number, (head, tail)) in (0..).zip(self.tunnels.clone()) {
            if self.net.is_dead(head) {
                continue;
            }
            let trace = self.net.trace(head, number);
            let steps: Vec<_> = trace.nodes[1..].iter().zip(&trace.stacks).collect();
            assert!(
                (1..steps.len()).all(|step| !steps[..step].contains(&steps[step])),
                "tunnel {number} loops: {trace:?}"
            );
            assert!(!trace.is_delivered || trace.nodes.last() == Some(&tail), "tunnel {number} to {tail}: {trace:?}");
            traces.push((number, trace));
        }
        traces
    }

    fn watch(&mut self, time: Duration) {
        // The steps grow, since most happens just after a change.
        let steps = std::iter::successors(Some(Duration::from_micros(50)), |step| Some(*step * 3 / 2));
        let end = self.net.now + time;
        for step in steps {
            self.net.wait(step.min(end - self.net.now));
            self.traces();
            self.net.assert_not_overbooked();
            if self.net.now == end {
                return;
            }
        }
    }

    /// The tunnels that leave a node on this wire and are ready to be repaired there, and cross it nowhere else.
    fn ready_on(&mut self, wire: usize) -> Vec<u8> {
        let traces = self.traces();
        let mut is_ready = |(number, trace): &(u8, Trace)| {
            let (head, net) = (self.tunnels[usize::from(*number)].0, &mut self.net);
            let prefix = tunnel_to(0, *number).prefixes;
            let tunnel = net.routers[head].switch.tunnels().into_iter().find(|it| it.prefixes == prefix).unwrap();
            let on_wire = net.wires[wire].ends.iter().flat_map(|&node| net.connections(node, head));
            let mut own = on_wire.filter(|it| (it.tunnel_id, it.lsp_id) == (Some(tunnel.id), tunnel.lsp_id));
            let is_undisturbed = trace.is_delivered && tunnel.reroute_reason.is_none();
            is_undisturbed
                && own.any(|it| {
                    it.out_link == Some(format!("wire{wire}")) && matches!(it.protection, Some(Protection::Ready(_)))
                })
        };
        traces.into_iter().filter(|it| is_ready(it)).map(|(number, _)| number).collect()
    }

    fn one_round(&mut self) {
        let (wire, node) = (self.random.usize(..self.net.wires.len()), self.random.usize(..self.net.routers.len()));
        let (kind, other_wire) = (self.random.u8(..5), self.random.usize(..self.net.wires.len()));
        println!("at {:?}: failure {kind} of wire {wire} or node {node}", self.net.now);
        match kind {
            0 | 1 => {
                let ready = self.ready_on(wire);
                self.net.set(wire, Condition::Down);
                self.repairs_seen += ready.len();
                assert!(self.traces().iter().all(|(number, trace)| trace.is_delivered || !ready.contains(number)));
            }
            2 => self.net.set(wire, Condition::Blackhole),
            3 => self.net.kill(node),
            _ => self.net.crash(node),
        }
        let time = ms(self.random.u64(1..1500));
        self.watch(time);
        if self.random.u8(..4) == 0 {
            self.net.set(other_wire, Condition::Down);
        }
        self.net.converge();
        let time = ms(self.random.u64(1..8000));
        self.watch(time);
        [wire, other_wire].into_iter().for_each(|wire| self.net.set(wire, Condition::Up));
        if kind >= 3 {
            self.net.start(node);
        }
        self.net.converge();
        let time = ms(self.random.u64(1..20_000));
        self.watch(time);
    }
}

#[test]
fn random_failures_leave_no_loop_no_misdelivered_packet_no_overbooking_and_no_state() {
    let (mut repairs_seen, mut delivered) = (0, 0);
    for seed in seeds() {
        println!("seed {seed}");
        let mut run = Run::new(seed);
        (0..ROUNDS).for_each(|_| run.one_round());
        run.watch(seconds(60));
        for (number, trace) in run.traces() {
            // A tunnel may stay down for want of bandwidth, but one that is up must carry its packets.
            let prefix = tunnel_to(0, number).prefixes;
            let tunnel =
                run.net.routers[trace.nodes[0]].switch.tunnels().into_iter().find(|it| it.prefixes == prefix).unwrap();
            assert_eq!(trace.is_delivered, tunnel.out_label.is_some(), "{trace:?} {tunnel:?}");
            delivered += u64::from(trace.is_delivered);
        }
        repairs_seen += run.repairs_seen;
        (0..run.net.routers.len()).for_each(|node| run.net.keep(node, Vec::new()));
        run.watch(seconds(150));
        run.net.assert_nothing_left();
    }
    assert!(repairs_seen > 30 && delivered > SEEDS * u64::from(TUNNELS) * 3 / 4, "{repairs_seen} {delivered}");
}

/// A damaged message can be a sound one with a wrong label, so this test cannot judge where the packets go.
#[test]
fn damaged_messages_panic_no_switch_that_repairs_or_restarts() {
    let mut seen = [("locally_repaired", 0), ("reverted", 0), ("relearned", 0)];
    for seed in seeds() {
        println!("seed {seed}");
        let Run { mut net, mut random, .. } = Run::new(seed);
        for _ in 0..3 {
            let (wire, node) = (random.usize(..net.wires.len()), random.usize(..net.routers.len()));
            net.damage = Some(random.fork());
            net.set(wire, Condition::Down);
            net.converge();
            net.wait(seconds(2));
            net.set(wire, Condition::Up);
            net.converge();
            net.wait(seconds(2));
            net.crash(node);
            net.wait(ms(random.u64(..1500)));
            net.start(node);
            net.wait(seconds(6));
        }
        for (event, count) in &mut seen {
            *count += (0..net.routers.len()).map(|node| net.events(node, event)).sum::<u64>();
        }
    }
    assert!(seen.iter().all(|&(_, count)| count > 0), "{seen:?}");
}

/// With a first seed from the environment, a test goes on until it fails.
fn seeds() -> std::ops::Range<u64> {
    std::env::var("RSVPX_FAILURE_SEED").map_or(0..SEEDS, |first| first.parse().unwrap()..u64::MAX)
}
