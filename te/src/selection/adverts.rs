//! One switch's link-state update: as it travels, and as the database takes it.

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::time::whole_microseconds;
use rsvpx_datapath::{LinkId, Settings};
use rsvpx_wire::{Advert, AdvertisedLink, Enterprise, Message, Object, TeAttributes, Writer};

use super::node::LocalNode;
use crate::topology::{Source, TeLink, TeRouter};

/// The TE metric of a link that is given none. IS-IS has the same default.
const USUAL_TE_METRIC: u32 = 10;

pub(super) struct Update {
    pub(super) advert: Advert,
    pub(super) links: Vec<AdvertisedLink>,
    /// One for each link. `None` until some switch needs them, and after a switch that does not know the object.
    pub(super) attributes: Option<Vec<TeAttributes>>,
}

impl Update {
    pub(super) fn of_own_links(advert: Advert, links: &[LinkId], with_attributes: bool, node: &LocalNode<'_>) -> Self {
        let (shared, peers) = (node.shared(), node.peers());
        let describe = |&link: &LinkId| AdvertisedLink {
            to: peers.on(link),
            length: peers.length(link),
            total: shared.bandwidth[link.index()].total().into(),
            free: node.free_bandwidth(link).into(),
        };
        let attributes = |&link: &LinkId| {
            let settings = &shared.settings.links[link.index()];
            TeAttributes {
                local_address: node.routing.source_address(peers.key(link).segment(), peers.on(link).address),
                te_metric: settings.te_metric.unwrap_or(USUAL_TE_METRIC),
                delay: whole_microseconds(settings.length),
                admin_groups: settings.admin_groups.unwrap_or(0),
                unreserved: shared.unreserved_bandwidth(link).map(u64::from),
            }
        };
        Self {
            advert,
            links: links.iter().map(describe).collect(),
            attributes: with_attributes.then(|| links.iter().map(attributes).collect()),
        }
    }

    /// Reads an advert, and its attributes from the rest of the message. Attributes for fewer links are ignored.
    pub(super) fn parse(object: Object<'_>, message: &Message<'_>, own: Enterprise) -> Option<Self> {
        let (advert, links) = Advert::parse(object, own)?;
        let links: Vec<_> = links.take(Settings::MAX_LINKS).collect();
        let attributes = message.passed_on().find_map(|it| TeAttributes::parse_list(it, advert, own));
        let attributes = attributes.map(|all| all.take(links.len()).collect::<Vec<_>>());
        Some(Self { advert, attributes: attributes.filter(|it| it.len() == links.len()), links })
    }

    pub(super) fn length(&self) -> usize {
        Advert::length(self.links.len()) + self.attributes.as_ref().map_or(0, |it| TeAttributes::list_length(it.len()))
    }

    pub(super) fn emit(&self, own: Enterprise, out: &mut Writer<'_>) {
        self.advert.emit(self.links.iter().copied(), own, out);
        if let Some(attributes) = &self.attributes {
            TeAttributes::emit_list(attributes, self.advert, own, out);
        }
    }

    pub(super) fn router(&self) -> TeRouter {
        let describe = |(at, link): (usize, &AdvertisedLink)| {
            let attributes = self.attributes.as_ref().map(|all| all[at]);
            TeLink {
                to: link.to.router_id,
                local_address: attributes.map(|it| it.local_address),
                remote_address: link.to.address,
                te_metric: attributes.map_or(USUAL_TE_METRIC, |it| it.te_metric),
                delay_us: Some(attributes.map_or(link.length, |it| it.delay)),
                admin_groups: attributes.map_or(0, |it| it.admin_groups),
                reservable: link.total.into(),
                unreserved: attributes.map_or([link.free; _], |it| it.unreserved).map(Bandwidth::from),
                is_two_way: false,
            }
        };
        let links = self.links.iter().enumerate().map(describe).collect();
        TeRouter { router_id: self.advert.origin, name: None, source: Source::Rsvpx, links }
    }
}
