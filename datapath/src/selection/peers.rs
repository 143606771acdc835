//! The rsvpx switches at the far ends of the links, and the Notify messages in which routing travels to them.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, ErrorCode, ErrorSpec, MessageType, Session, Step, Vlan, Writer};

use super::Name;
use crate::engine::Engine;
use crate::tables::neighbors::PeerKey;
use crate::time::whole_microseconds;
use crate::transmit::{Numbering, Outgoing};
use crate::{LinkId, Segment};

/// A bit for each link.
pub(super) type Links = u64;

pub(super) fn bit(link: LinkId) -> Links {
    1 << link.0
}

pub(super) fn each(mut links: Links) -> impl Iterator<Item = LinkId> {
    std::iter::from_fn(move || {
        (links != 0).then(|| {
            let link = LinkId(links.trailing_zeros() as u8);
            links &= links - 1;
            link
        })
    })
}

impl Engine {
    /// Those that are up and have a peer.
    pub(super) fn peer_links(&self) -> Links {
        let links = (0..).map(LinkId).zip(&self.shared.settings.links);
        links
            .filter(|(link, own)| own.peer.is_some() && self.router.table.link(*link).up)
            .map(|(link, _)| bit(link))
            .sum()
    }

    pub(super) fn peer_on(&self, link: LinkId) -> Step {
        self.shared.settings.links[link.index()].peer.expect("only links with a peer are looked at")
    }

    pub(super) fn key_of_peer(&self, link: LinkId) -> PeerKey {
        PeerKey::new(Segment { link, vlan: Vlan::UNTAGGED }, self.peer_on(link).address)
    }

    pub(super) fn link_of_peer(&self, key: PeerKey) -> Option<LinkId> {
        let peer = self.shared.settings.links.get(key.link().index())?.peer?;
        (peer.address == key.address()).then_some(key.link())
    }

    pub(super) fn link_to_peer(&self, address: Ipv4Addr) -> Option<LinkId> {
        each(self.peer_links()).find(|&link| self.peer_on(link).address == address)
    }

    /// In microseconds. Without lengths, routes are compared by their hops.
    pub(super) fn length(&self, link: LinkId) -> u32 {
        whole_microseconds(self.shared.settings.links[link.index()].length).max(1)
    }

    /// `about` is the LSP, unless it is an update.
    pub(super) fn tell_peer(&mut self, link: LinkId, about: Option<Name>, objects: impl Fn(&mut Writer<'_>) + Copy) {
        let node = self.shared.settings.router_id;
        let session =
            about.map_or_else(|| Session::tunnel(self.peer_on(link).router_id, 0, node), |(session, _)| session);
        self.transmitter.send(
            Outgoing::to_neighbor(MessageType::Notify, self.key_of_peer(link)),
            Numbering::None,
            |out, _| {
                ErrorSpec { node, flags: 0, error: ErrorCode::CONFIRMATION }.emit(out);
                session.emit(out);
                about.into_iter().for_each(|(_, sender)| sender.emit(Class::SenderTemplate, out));
                objects(out);
            },
        );
    }
}
