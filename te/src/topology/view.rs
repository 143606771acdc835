//! A graph as this switch sees it. The switch knows its own links better than any advert does.

use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::time::whole_microseconds;
use rsvpx_datapath::{LinkId, LinkSettings};
use rsvpx_wire::Step;

use super::description::TeLink;
use super::graph::{Graph, LinkIndex, RouterIndex};

pub(crate) struct View<'a> {
    pub(crate) graph: &'a Graph,
    /// This switch.
    pub(crate) own: RouterIndex,
    /// For each link that this switch advertises, its present state. `None` if the link is down, or not a `[[link]]`.
    own_links: Vec<Option<(LinkId, TeLink)>>,
}

impl<'a> View<'a> {
    pub(crate) fn new(graph: &'a Graph, own: RouterIndex, live: impl Fn(&TeLink) -> Option<(LinkId, TeLink)>) -> Self {
        Self { graph, own, own_links: graph.links_from(own).map(|link| live(&graph.link(link).te)).collect() }
    }

    /// `None` if the graph lacks the switch. The IGP may know the switch by another of its addresses.
    pub(crate) fn of_switch(graph: &'a Graph, shared: &Shared, routing: &Routing) -> Option<Self> {
        let links = || (0..).map(LinkId).zip(&shared.settings.links);
        let addresses = links().flat_map(|(link, _)| routing.addresses(link)).map(|(_, address)| address.addr());
        let own = [shared.settings.router_id].into_iter().chain(addresses).find_map(|it| graph.router_with(it))?;
        Some(Self::new(graph, own, |advertised| {
            let mut up = links().filter(|&(link, _)| routing.link(link).up);
            let to_peer = up.clone().find(|(_, own)| own.peer == Some(advertised.step()));
            let (link, _) = to_peer.or_else(|| up.find(|&(link, own)| is_advert_of(advertised, link, own, routing)))?;
            Some((link, as_it_is_now(advertised, link, shared)))
        }))
    }

    fn own_link(&self, link: LinkIndex) -> Option<&(LinkId, TeLink)> {
        self.own_links.get(link.checked_sub(self.graph.links_from(self.own).start)?)?.as_ref()
    }

    /// Which of the switch's links this is, if it is one.
    pub(crate) fn link_id(&self, link: LinkIndex) -> Option<LinkId> {
        self.own_link(link).map(|&(id, _)| id)
    }

    /// The switch's links that are up, even those that the far end does not advertise.
    pub(crate) fn own_links(&self) -> impl Iterator<Item = &TeLink> {
        self.own_links.iter().flatten().map(|(_, te)| te)
    }

    /// The links of a route from this switch. An item is `None` if the graph lacks that link.
    pub(crate) fn links_along(&self, steps: &[Step]) -> impl Iterator<Item = Option<LinkIndex>> {
        let routers =
            [Some(self.own)].into_iter().chain(steps.iter().map(|it| self.graph.router_with_id(it.router_id)));
        routers.zip(steps).map(|(from, &step)| self.graph.link_along(from?, step))
    }

    /// The far end and the attributes of a link. `None` if no path may use the link.
    pub(crate) fn usable(&self, index: LinkIndex) -> Option<(RouterIndex, &TeLink)> {
        let link = self.graph.link(index);
        Some((link.to?, if link.from == self.own { &self.own_link(index)?.1 } else { &link.te }))
    }
}

fn is_advert_of(advertised: &TeLink, link: LinkId, settings: &LinkSettings, routing: &Routing) -> bool {
    let is_on_subnet = routing.addresses(link).any(|(_, own)| match advertised.local_address {
        Some(local) => own.addr() == local,
        None => own.contains(&advertised.remote_address),
    });
    let is_unnumbered_to = |neighbor| settings.unnumbered.is_some_and(|it| it.neighbor == neighbor);
    is_on_subnet || is_unnumbered_to(advertised.remote_address)
}

/// What the settings leave open stays as it is advertised.
fn as_it_is_now(advertised: &TeLink, link: LinkId, shared: &Shared) -> TeLink {
    let settings = &shared.settings.links[link.index()];
    TeLink {
        te_metric: settings.te_metric.unwrap_or(advertised.te_metric),
        delay_us: Some(whole_microseconds(settings.length)).filter(|&delay| delay > 0).or(advertised.delay_us),
        admin_groups: settings.admin_groups.unwrap_or(advertised.admin_groups),
        reservable: shared.bandwidth[link.index()].total(),
        unreserved: shared.unreserved_bandwidth(link),
        ..advertised.clone()
    }
}
