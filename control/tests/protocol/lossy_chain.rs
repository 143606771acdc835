//! Five switches in a row, over links that lose, delay, reorder and repeat messages.

use std::collections::BTreeMap;

use ipnet::Ipv4Net;
use rsvpx_control::MemorySwitch;
use rsvpx_control::report::TunnelState;
use rsvpx_datapath::*;
use rsvpx_te::{Request, TunnelSelector};
use rsvpx_wire::{Mac, Vlan};

use crate::kit::tunnel::request;
use crate::kit::{Duration, Ipv4Addr, ms, seconds};

const LENGTH: u8 = 5;
const CALLS: usize = 200;

struct Chain {
    switches: Vec<MemorySwitch>,
    /// By when they arrive, and a number that keeps them apart.
    frames: BTreeMap<(Duration, u64), (usize, LinkId, Vec<u8>)>,
    random: fastrand::Rng,
    lost: usize,
}

fn router_id(node: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, node + 1)
}

/// Link 0 leads to the node before, and link 1 to the next.
fn switch(node: u8, change: &impl Fn(&mut Settings)) -> MemorySwitch {
    let addresses = [Ipv4Addr::new(10, 0, node, 2), Ipv4Addr::new(10, 0, node + 1, 1)];
    let links = ["west", "east"].map(|name| LinkSettings::unscheduled(name, request(1000).bandwidth)).into();
    let mut settings = Settings {
        links,
        max_connections: 1000,
        refresh_period: seconds(5),
        seed: node.into(),
        ..Settings::new(router_id(node))
    };
    change(&mut settings);
    let network = Network {
        links: addresses
            .map(|own| LinkState { mac: Mac::derived_from(own), mtu: 1500, up: true, ifindex: 0, outages: 0 })
            .into(),
        addresses: (0..)
            .zip(addresses)
            .map(|(link, own)| (Segment { link: LinkId(link), vlan: Vlan::UNTAGGED }, Ipv4Net::new_assert(own, 24)))
            .collect(),
        routes: vec![(router_id(LENGTH - 1).into(), NextHop::Via(Ipv4Addr::new(10, 0, node + 1, 2)))],
        derive_macs: true,
        ..Network::default()
    };
    MemorySwitch::new(&settings, &network).unwrap()
}

impl Chain {
    fn operate(
        &mut self,
        node: usize,
        action: impl FnOnce(&mut MemorySwitch, &mut dyn FnMut(Duration, LinkId, &[u8])),
    ) {
        action(&mut self.switches[node], &mut |at, link, frame| {
            let copies = [0, 0, 1, 1, 1, 1, 1, 1, 1, 2][self.random.usize(..10)];
            self.lost += usize::from(copies == 0);
            for _ in 0..copies {
                let to = if link == LinkId(1) { node + 1 } else { node - 1 };
                self.frames.insert(
                    (at + ms(self.random.u64(10..80)), self.random.u64(..)),
                    (to, LinkId(1 - link.0), frame.to_vec()),
                );
            }
        });
    }

    fn run(&mut self, time: Duration) {
        let (mut now, end) = (self.switches[0].now(), self.switches[0].now() + time);
        while now < end {
            now += ms(10);
            (0..LENGTH.into()).for_each(|node| self.operate(node, |switch, sent| switch.advance_to(now, sent)));
            while let Some(first) = self.frames.first_entry().filter(|first| first.key().0 <= now) {
                let (node, link, frame) = first.remove();
                self.operate(node, |switch, sent| switch.receive(link, 0, &[&frame], sent));
            }
        }
    }
}

/// Soft state makes up for lost messages, and ends what a lost teardown has left (RFC 2205, 2.3 and 3.7). Message
/// identifiers make that quicker, and keep the order (RFC 2961, section 4).
#[test]
fn every_call_completes_and_nothing_is_left() {
    let changes: [&dyn Fn(&mut Settings); 3] =
        [&|_| {}, &|it| (it.refresh_reduction, it.workers) = (RefreshReduction::On, 2), &|it| {
            (it.refresh_reduction, it.hello_interval, it.long_refresh_period) =
                (RefreshReduction::On, Some(seconds(9)), Some(seconds(20)))
        }];
    for (seed, change) in (1..).zip(changes) {
        let switches = (0..LENGTH).map(|node| switch(node, &change)).collect();
        let mut chain = Chain { switches, frames: BTreeMap::new(), random: fastrand::Rng::with_seed(seed), lost: 0 };
        let (reply, answers) = std::sync::mpsc::channel();
        for _ in 0..CALLS {
            let (call, reply) =
                (Request { destination: router_id(LENGTH - 1), timeout: seconds(120), ..request(1) }, reply.clone());
            chain.operate(0, |switch, sent| switch.connect(call, Box::new(move |it| _ = reply.send(it)), sent));
            chain.run(ms(100));
        }
        chain.run(seconds(60));
        let completed =
            answers.try_iter().filter(|answer| answer.as_ref().is_ok_and(|it| it[0].state == TunnelState::Up));
        assert!(completed.count() == CALLS && chain.lost > CALLS, "run {seed}");

        chain.operate(0, |switch, sent| switch.disconnect(&TunnelSelector::All, Box::new(drop), sent));
        chain.run(seconds(450));
        for switch in &chain.switches {
            assert_eq!((switch.labels_and_entries_in_use(), switch.crossconnects()), ((0, 0), vec![]), "run {seed}");
            assert!(switch.links().iter().all(|link| link.reserved.bits_per_second() == 0));
        }
    }
}
