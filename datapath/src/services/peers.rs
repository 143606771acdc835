//! The peers: the rsvpx switches that the configuration names at the far ends of links. Only peers take part in route
//! selection.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Probe, Step, Vlan};

use crate::link::{LinkId, Segment};
use crate::settings::Settings;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Routing;
use crate::time::whole_microseconds;

/// A set of links, with one bit for each.
pub type LinkSet = u64;

pub fn link_bit(link: LinkId) -> LinkSet {
    1 << link.0
}

pub fn each_link(mut links: LinkSet) -> impl Iterator<Item = LinkId> {
    std::iter::from_fn(move || {
        (links != 0).then(|| {
            let link = LinkId(links.trailing_zeros() as u8);
            links &= links - 1;
            link
        })
    })
}

#[derive(Clone, Copy)]
pub struct Peers<'a> {
    settings: &'a Settings,
    routing: &'a Routing,
}

impl<'a> Peers<'a> {
    pub fn new(settings: &'a Settings, routing: &'a Routing) -> Self {
        Self { settings, routing }
    }

    /// The links that are up and have a peer.
    pub fn links(self) -> LinkSet {
        let links = (0..).map(LinkId).zip(&self.settings.links);
        links
            .filter(|(link, own)| own.peer.is_some() && self.routing.link(*link).up)
            .map(|(link, _)| link_bit(link))
            .sum()
    }

    pub fn on(self, link: LinkId) -> Step {
        self.settings.links[link.index()].peer.expect("only links with a peer are looked at")
    }

    pub fn key(self, link: LinkId) -> NeighborKey {
        NeighborKey::new(Segment { link, vlan: Vlan::UNTAGGED }, self.on(link).address)
    }

    /// `None` if the neighbour is not the peer of its link.
    pub fn link_of(self, neighbor: NeighborKey) -> Option<LinkId> {
        let peer = self.settings.links.get(neighbor.link().index())?.peer?;
        (peer.address == neighbor.address()).then_some(neighbor.link())
    }

    /// A link's length in microseconds. It is at least 1, so that routes without lengths are compared by their hops.
    pub fn length(self, link: LinkId) -> u32 {
        whole_microseconds(self.settings.links[link.index()].length).max(1)
    }

    /// Moves a probe one hop along its path, and returns the link for that hop. `None` if the link is down.
    ///
    /// On its way out, a probe collects the least free bandwidth, and the addresses by which it will return.
    pub fn advance(self, probe: &mut Probe, free_bandwidth: impl FnOnce(LinkId) -> Bandwidth) -> Option<LinkId> {
        let at = if probe.is_returning { probe.position.checked_sub(1)? } else { probe.position };
        let address = probe.addresses.get_mut(usize::from(at))?;
        let link = each_link(self.links()).find(|&link| self.on(link).address == *address)?;
        probe.position = at;
        if !probe.is_returning {
            *address = self.routing.source_address(self.key(link).segment(), *address);
            (probe.position, probe.bottleneck) = (at + 1, probe.bottleneck.min(free_bandwidth(link).into()));
        }
        Some(link)
    }
}
