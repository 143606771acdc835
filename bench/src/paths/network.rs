//! A random network of routers, as an IGP's traffic-engineering database would describe it.

use std::net::Ipv4Addr;

use anyhow::ensure;
use fastrand::Rng;
use rsvpx_admission::Bandwidth;
use rsvpx_te::topology::{IgpDatabase, Source, TeLink, TeRouter};

pub(super) const LINK_BANDWIDTH: Bandwidth = Bandwidth::from_bits_per_second(10_000_000_000);
/// One link in ten is in this admin group.
pub(super) const RARE_GROUP: u32 = 1;
const FIRST_ROUTER_ID: Ipv4Addr = Ipv4Addr::new(10, 255, 0, 0);
const FIRST_SUBNET: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 0);

/// The switch from which the paths start.
#[derive(Clone, Copy)]
pub struct Origin {
    pub router_id: Ipv4Addr,
    /// The switch's address and its neighbour's, on each of two links.
    pub links: [[Ipv4Addr; 2]; 2],
}

pub struct RandomNetwork {
    pub(super) origin: Origin,
    /// The first is the origin.
    pub routers: Vec<TeRouter>,
}

impl RandomNetwork {
    /// A ring through all the routers, and random links across that ring. Each link is advertised by both of its ends.
    pub fn new(origin: Origin, routers: usize, links: usize, seed: u64) -> anyhow::Result<Self> {
        let (most_routers, most_links) = (IgpDatabase::MAX_ROUTERS, IgpDatabase::MAX_LINKS / 2);
        ensure!((4..=most_routers).contains(&routers), "the network must have 4 to {most_routers} routers");
        ensure!((routers..=most_links).contains(&links), "{routers} routers need {routers} to {most_links} links");
        let router = |position: usize| TeRouter {
            router_id: if position == 0 { origin.router_id } else { offset(FIRST_ROUTER_ID, position) },
            name: None,
            source: Source::Igp,
            links: Vec::new(),
        };
        let (mut network, mut random) =
            (Self { origin, routers: (0..routers).map(router).collect() }, Rng::with_seed(seed));
        network.join([0, 1], origin.links[0], &mut random);
        network.join([0, routers - 1], origin.links[1], &mut random);
        for link in 2..links {
            let ends = if link < routers {
                [link - 1, link]
            } else {
                let (one, other) = (random.usize(1..routers), random.usize(1..routers - 1));
                [one, other + usize::from(other >= one)]
            };
            network.join(ends, [1, 2].map(|host| offset(FIRST_SUBNET, 4 * link + host)), &mut random);
        }
        Ok(network)
    }

    fn join(&mut self, ends: [usize; 2], addresses: [Ipv4Addr; 2], random: &mut Rng) {
        let (te_metric, delay_us) = (random.u32(1..=100), Some(random.u32(100..10_000)));
        // The origin's links are free and in no group, as the switch itself finds them.
        let is_own = ends[0] == 0;
        let admin_groups = if !is_own && random.u8(0..10) == 0 { RARE_GROUP } else { 0 };
        for (near, far) in [(0, 1), (1, 0)] {
            let free_percent = if is_own { 100 } else { random.u64(0..=100) };
            let link = TeLink {
                to: self.routers[ends[far]].router_id,
                local_address: Some(addresses[near]),
                remote_address: addresses[far],
                te_metric,
                delay_us,
                admin_groups,
                reservable: LINK_BANDWIDTH,
                unreserved: [Bandwidth::from(u64::from(LINK_BANDWIDTH) / 100 * free_percent); 8],
                is_two_way: true,
            };
            self.routers[ends[near]].links.push(link);
        }
    }
}

fn offset(first: Ipv4Addr, by: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(first.to_bits() + by as u32)
}
