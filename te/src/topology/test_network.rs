//! Networks for unit tests. Router 0 is this switch, and a router's number is its index in the graph.

use std::net::Ipv4Addr;

use rsvpx_datapath::LinkId;
use rsvpx_wire::Step;

use super::{Graph, Source, TeLink, TeRouter, View};
use crate::test_kit::megabits;

#[derive(Clone, Debug, Default)]
pub(crate) struct TestNetwork {
    pub(crate) routers: Vec<TeRouter>,
    subnets: u16,
}

pub(crate) fn id(router: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(0xc000_0001 + router as u32)
}

/// The view of a switch whose own links are all as advertised.
pub(crate) fn view_of(graph: &Graph) -> View<'_> {
    View::new(graph, 0, |link| Some((LinkId(0), link.clone())))
}

impl TestNetwork {
    pub(crate) fn of(links: &[[usize; 2]]) -> Self {
        let mut network = Self::default();
        links.iter().for_each(|ends| network.join(ends));
        network
    }

    /// Puts routers on a new subnet. Each link has 100 Mbit/s and a TE metric of 10.
    pub(crate) fn join(&mut self, routers: &[usize]) {
        let known = self.routers.len();
        let new = |router| TeRouter { router_id: id(router), name: None, source: Source::Igp, links: Vec::new() };
        self.routers.extend((known..=*routers.iter().max().unwrap()).map(new));
        let [high, low] = self.subnets.to_be_bytes();
        let ends = (1..).map(|host| Ipv4Addr::new(10, high, low, host)).zip(routers);
        let ends: Vec<_> = ends.take(routers.len()).collect();
        for &(local, &near) in &ends {
            self.routers[near].links.extend(ends.iter().filter(|end| end.0 != local).map(|&(remote, &far)| TeLink {
                to: id(far),
                local_address: Some(local),
                remote_address: remote,
                te_metric: 10,
                delay_us: None,
                admin_groups: 0,
                reservable: megabits(100),
                unreserved: [megabits(100); 8],
                is_two_way: true,
            }));
        }
        self.subnets += 1;
    }

    /// The first link from one router to another.
    pub(crate) fn link(&mut self, from: usize, to: usize) -> &mut TeLink {
        self.routers[from].links.iter_mut().find(|link| link.to == id(to)).unwrap()
    }

    pub(crate) fn steps(&mut self, routers: &[usize]) -> Vec<Step> {
        routers.array_windows().map(|&[from, to]| self.link(from, to).step()).collect()
    }

    pub(crate) fn graph(&self) -> Graph {
        Graph::new(self.routers.clone())
    }
}
