//! Switches on links that take no time. Each link carries 100 Mbit/s.

use std::collections::VecDeque;
use std::sync::mpsc;

use ipnet::Ipv4Net;
use rsvpx_control::report::{Link, Tunnel};
use rsvpx_control::{Controller, MemorySwitch};
use rsvpx_datapath::*;
use rsvpx_te::topology::{Source, TeLink, TeRouter};
use rsvpx_te::{Request, TunnelSelector};
use rsvpx_wire::{Mac, Step, Vlan};

use crate::kit::tunnel::request;
use crate::kit::{Duration, Ipv4Addr, ms};

pub(super) struct Mesh {
    pub(super) switches: Vec<MemorySwitch>,
    networks: Vec<Network>,
    /// For each switch and link, the switch and the link at the far end.
    far_ends: Vec<Vec<(usize, LinkId)>>,
    /// It takes a frame's sender and receiver.
    pub(super) is_lost: Box<dyn FnMut(usize, usize) -> bool>,
    pub(super) frames: Vec<Vec<u8>>,
}

pub(super) fn id(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, node as u8 + 1)
}

pub(super) fn call(to: usize, megabits: u64, method: Method) -> Request {
    Request { destination: id(to), routing: Some(method), ..request(megabits) }
}

/// The switches after the first.
pub(super) fn path(tunnel: &Tunnel) -> Vec<usize> {
    tunnel.route.iter().map(|hop| usize::from(hop.address.octets()[3]) - 1).collect()
}

impl Mesh {
    pub(super) fn new(links: &[[usize; 2]], change: impl Fn(&mut Settings)) -> Self {
        let count = links.as_flattened().iter().max().unwrap() + 1;
        let mut settings: Vec<_> = (0..count)
            .map(|node| Settings { max_connections: 100, seed: node as u64, ..Settings::new(id(node)) })
            .collect();
        let mut networks = vec![Network { derive_macs: true, ..Network::default() }; count];
        let mut far_ends = vec![Vec::new(); count];
        for (number, &[one, other]) in (0..).zip(links) {
            let ends = [one, other].map(|node| (node, LinkId(far_ends[node].len() as u8)));
            let address = |node: usize| Ipv4Addr::new(10, 0, number, node as u8 + 1);
            for [(near, link), far] in [ends, [ends[1], ends[0]]] {
                let peer = Some(Step { router_id: id(far.0), address: address(far.0) });
                settings[near].links.push(LinkSettings {
                    peer,
                    ..LinkSettings::unscheduled(format!("to{}", far.0), request(100).bandwidth)
                });
                networks[near].links.push(LinkState {
                    mac: Mac::derived_from(address(near)),
                    mtu: 1500,
                    up: true,
                    ifindex: 0,
                    outages: 0,
                });
                networks[near]
                    .addresses
                    .push((Segment { link, vlan: Vlan::UNTAGGED }, Ipv4Net::new_assert(address(near), 24)));
                networks[near].routes.push((id(far.0).into(), NextHop::Via(address(far.0))));
                far_ends[near].push(far);
            }
        }
        settings.iter_mut().for_each(change);
        let switches = settings
            .iter()
            .zip(&networks)
            .map(|(settings, network)| MemorySwitch::new(settings, network).unwrap())
            .collect();
        Self { switches, networks, far_ends, is_lost: Box::new(|_, _| false), frames: Vec::new() }
    }

    pub(super) fn operate(
        &mut self,
        node: usize,
        action: impl FnOnce(&mut MemorySwitch, &mut dyn FnMut(Duration, LinkId, &[u8])),
    ) {
        let mut sent = VecDeque::new();
        action(&mut self.switches[node], &mut |_, link, frame| sent.push_back((node, link, frame.to_vec())));
        while let Some((from, link, frame)) = sent.pop_front() {
            let (to, link) = self.far_ends[from][link.index()];
            if !(self.is_lost)(from, to) {
                self.switches[to].receive(link, self.frames.len(), &[&frame], |_, link, frame| {
                    sent.push_back((to, link, frame.to_vec()))
                });
            }
            self.frames.push(frame);
        }
    }

    pub(super) fn ask<T>(&mut self, node: usize, ask: impl FnOnce(&mut Controller) -> T) -> T {
        let mut answer = None;
        self.operate(node, |switch, sent| answer = Some(switch.ask_controller(ask, sent)));
        answer.unwrap()
    }

    /// The links as an IGP would list them now, each with a TE metric of 10.
    pub(super) fn igp_routers(&self) -> Vec<TeRouter> {
        let describe = |node: usize, (link, own): (u8, Link)| TeLink {
            to: id(self.far_ends[node][usize::from(link)].0),
            local_address: Some(self.address(node, link)),
            remote_address: self.far_address(node, link),
            te_metric: 10,
            delay_us: None,
            admin_groups: 0,
            reservable: request(100).bandwidth,
            unreserved: [request(100).bandwidth.saturating_sub(own.reserved); 8],
            is_two_way: false,
        };
        let router = |(node, switch): (usize, &MemorySwitch)| TeRouter {
            router_id: id(node),
            name: None,
            source: Source::Igp,
            links: (0..).zip(switch.links()).map(|link| describe(node, link)).collect(),
        };
        self.switches.iter().enumerate().map(router).collect()
    }

    pub(super) fn wait(&mut self, time: Duration) {
        for _ in 0..time.as_millis() / 5 {
            let now = self.switches[0].now() + ms(5);
            self.switches.iter_mut().for_each(|switch| switch.set_clock(now));
            (0..self.switches.len()).for_each(|node| self.operate(node, |switch, sent| switch.run(sent)));
        }
    }

    pub(super) fn dial(&mut self, from: usize, request: Request) -> mpsc::Receiver<Tunnel> {
        let (reply, answer) = mpsc::channel();
        self.operate(from, |switch, sent| {
            switch.connect(request, Box::new(move |it| _ = reply.send(it.unwrap().remove(0))), sent)
        });
        answer
    }

    /// With how long the answer took.
    pub(super) fn answer(&mut self, answer: &mpsc::Receiver<Tunnel>) -> (Tunnel, Duration) {
        let since = self.switches[0].now();
        let tunnel = (0..4000).find_map(|_| answer.try_recv().inspect_err(|_| self.wait(ms(5))).ok()).unwrap();
        (tunnel, self.switches[0].now() - since)
    }

    pub(super) fn connect(&mut self, from: usize, request: Request) -> Tunnel {
        let answer = self.dial(from, request);
        self.answer(&answer).0
    }

    pub(super) fn hang_up(&mut self, node: usize) {
        self.operate(node, |switch, sent| switch.disconnect(&TunnelSelector::All, Box::new(drop), sent));
    }

    pub(super) fn set_link(&mut self, ends: [usize; 2], up: bool) {
        for [near, far] in [ends, [ends[1], ends[0]]] {
            let link = self.far_ends[near].iter().position(|end| end.0 == far).unwrap();
            self.networks[near].links[link].up = up;
            let network = self.networks[near].clone();
            self.operate(near, |switch, sent| switch.set_network(&network, sent));
        }
    }

    pub(super) fn address(&self, node: usize, link: u8) -> Ipv4Addr {
        self.networks[node].addresses[usize::from(link)].1.addr()
    }

    /// The address at the far end of a node's link.
    pub(super) fn far_address(&self, node: usize, link: u8) -> Ipv4Addr {
        let (far, link) = self.far_ends[node][usize::from(link)];
        self.address(far, link.0)
    }

    /// On all links together.
    pub(super) fn reserved_megabits(&self) -> u64 {
        self.switches.iter().flat_map(MemorySwitch::links).map(|link| link.reserved.bits_per_second() / 1_000_000).sum()
    }

    pub(super) fn drops(&self, cause: &str) -> u64 {
        self.switches.iter().map(|switch| switch.counts().drops[cause]).sum()
    }
}
