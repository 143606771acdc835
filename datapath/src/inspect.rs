//! From the tables to [reports](crate::report).

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, Window};
use rsvpx_wire::Vlan;

use crate::LinkId;
use crate::engine::Engine;
use crate::report::{
    BookingStep, Connection, CrossConnect, FabricChange, FabricPort, LOCAL_LINK, Link, Neighbor, State,
};
use crate::shared::Shared;
use crate::tables::connection::Phase;
use crate::tables::connectivity::{Channel, Direction};
use crate::tables::fabric::Patch;
use crate::tables::neighbors::{PeerKey, Support};

use crate::tables::state::Entry;
use crate::time::{Time, whole_microseconds};
use crate::transmit::Manner;

/// So few entries that a worker copies them in microseconds.
const PAGE: usize = 128;
const MAX_BOOKING_STEPS: usize = 1000;

fn microseconds_until(time: Duration, now: Time) -> u64 {
    time.saturating_sub(now.elapsed()).as_micros() as u64
}

/// A copy of some of an engine's connections, which another thread can describe at leisure.
pub(crate) struct Page {
    /// Each with its promise and its window.
    entries: Vec<(Entry, Option<Duration>, Option<Window>)>,
    software: bool,
    now: Time,
}

impl Engine {
    /// Those that have been heard, and those that are configured. For the control thread.
    pub(crate) fn neighbors(&self) -> Vec<Neighbor> {
        let (shared, routing) = (&self.shared, &self.router.table);
        let associations = &shared.guard.policy().associations;
        let describe = |address: Ipv4Addr, heard: Option<(PeerKey, Support)>| {
            let first_hop = routing.first_hop(address);
            let segment = heard.map(|(key, _)| key.segment()).or(first_hop.map(|(segment, _)| segment));
            let manner = Manner::towards(heard.map(|(_, support)| support).unwrap_or_default(), &shared.settings);
            let key = associations.for_sending(address, self.now);
            Neighbor {
                address,
                node: routing.node_address(address),
                link: segment.map(|segment| shared.interface(segment.link)),
                vlan: segment.filter(|segment| segment.vlan != Vlan::UNTAGGED).map(|segment| segment.vlan.0),
                mac: first_hop.and_then(|(segment, hop)| routing.mac(segment, hop)).map(|mac| mac.to_string()),
                heard: heard.is_some(),
                message_ids: manner.message_ids,
                bundles: manner.bundles,
                long_refresh: manner.long_refresh,
                flow_control: manner.flow_control,
                hello: heard.and_then(|(key, _)| self.hellos.state(key)),
                key_id: key.map(|key| key.id),
                key_expired: key.is_some_and(|key| associations.is_expired(key, self.now)),
            }
        };
        let heard = shared.neighbors.iter().filter(|(key, _)| !key.is_head_end());
        let mut all: Vec<_> = heard.map(|heard| describe(heard.0.address(), Some(heard))).collect();
        for configured in &shared.settings.neighbors {
            if all.iter().all(|known| known.address != configured.control) {
                all.push(describe(configured.control, None));
            }
        }
        all.sort_by_key(|neighbor| neighbor.address);
        all
    }

    /// For the control thread.
    pub(crate) fn links(&self) -> Vec<Link> {
        let routing = &self.router.table;
        let describe = |link: LinkId| {
            let (capacity, calendar) = (&self.shared.bandwidth[link.index()], &self.timed.calendars[link.index()]);
            let steps = calendar.steps(self.now.elapsed()).take(if calendar.peak() == Bandwidth::ZERO {
                0
            } else {
                MAX_BOOKING_STEPS
            });
            Link {
                interface: self.shared.interface(link),
                up: routing.link(link).up,
                mtu: routing.link(link).mtu,
                addresses: routing.addresses(link).map(|(_, address)| address).collect(),
                bandwidth: Some(capacity.total()).filter(|&total| total != Bandwidth::UNLIMITED),
                reserved: capacity.reserved(),
                booked: calendar.peak(),
                bookings: steps
                    .map(|(at, booked)| BookingStep { in_us: microseconds_until(at, self.now), booked })
                    .collect(),
            }
        };
        (0..self.shared.bandwidth.len() as u8).map(LinkId).map(describe).collect()
    }

    /// `None` past the last page.
    pub(crate) fn page(&self, number: usize) -> Option<Page> {
        let copy = |id| {
            (
                self.state[id].clone(),
                self.holds.get(id).map(|hold| hold.contract.promise).filter(|it| !it.is_zero()),
                self.timed.window(id),
            )
        };
        let entries = self.state.page(number * PAGE, PAGE)?.map(copy).collect();
        Some(Page { entries, software: self.is_software, now: self.now })
    }
}

impl Page {
    pub(crate) fn describe(self, shared: &Shared) -> impl Iterator<Item = Connection> {
        self.entries.into_iter().map(move |(entry, promise, window)| {
            shared.describe_connection(&entry, promise, window, self.software, self.now)
        })
    }
}

impl Shared {
    pub(crate) fn interface(&self, link: LinkId) -> String {
        self.settings.links.get(link.index()).map_or(LOCAL_LINK.into(), |link| link.interface.clone())
    }

    fn port_id(&self, channel: Channel) -> u32 {
        self.connectivity.port(channel.port).settings.id
    }

    fn describe_connection(
        &self,
        entry: &Entry,
        promise: Option<Duration>,
        window: Option<Window>,
        software: bool,
        now: Time,
    ) -> Connection {
        let connection = &entry.connection;
        let (session, sender) = (connection.session, connection.sender);
        let (tunnel, established) = (session.is_tunnel(), connection.phase == Phase::Established);
        let label = |channel: Channel| self.connectivity.label(channel);
        let remaining = |deadline: Time| deadline.since(now).map(|left| left.as_millis() as u64);
        let ingress = connection.upstream.is_head_end();
        let has_entry = established && !connection.is_circuit() && connection.patch().is_some();
        let traffic = connection.in_label.filter(|_| has_entry).map(|label| self.fabric.traffic(label));
        Connection {
            destination: session.destination(),
            tunnel_id: tunnel.then(|| session.id()),
            extended_tunnel_id: tunnel.then(|| session.extended_id()),
            sender: sender.address(),
            lsp_id: tunnel.then(|| sender.id()),
            protocol: session.protocol(),
            source_port: (!tunnel).then(|| sender.id()),
            destination_port: (!tunnel).then(|| session.id()),
            name: entry
                .stored
                .path()
                .attribute()
                .map(|it| String::from_utf8_lossy(it.name).trim_end_matches('\0').into()),
            state: match connection.phase {
                Phase::Waiting => State::Waiting,
                Phase::Established => State::Established,
                _ => State::Reserved,
            },
            software,
            style: established.then_some(connection.style),
            bandwidth: window.map_or(connection.claim.bandwidth.max(connection.requested), |it| it.rate),
            starts_in_us: window.map(|it| microseconds_until(it.start, now)),
            ends_in_us: window.map(|it| microseconds_until(it.end, now)),
            previous_hop: if ingress { self.settings.router_id } else { connection.upstream.address() },
            in_link: self.interface(connection.upstream.link()),
            in_port: connection.inlet.map(|inlet| self.port_id(inlet)),
            in_label: connection.inlet.map(label).or(connection.in_label.filter(|_| !ingress)),
            next_hop: connection.downstream.map(PeerKey::address),
            out_link: connection.downstream.map(|peer| self.interface(peer.link())),
            out_port: connection.outlet.map(|outlet| self.port_id(outlet)),
            out_label: connection.outlet.map(label).or(connection.out_label),
            path_expires_in_ms: remaining(connection.path.expires_at),
            resv_expires_in_ms: remaining(connection.resv.expires_at),
            ingress,
            packets: traffic.map(|traffic| traffic.packets),
            bytes: traffic.map(|traffic| traffic.bytes),
            delay_us: promise.map(|promise| whole_microseconds(promise).into()),
        }
    }

    pub(crate) fn fabric_ports(&self) -> Vec<FabricPort> {
        let ports = self.connectivity.ports.iter().map(|port| FabricPort {
            id: port.settings.id,
            neighbor: port.settings.neighbor,
            remote_id: port.settings.remote_id,
            slots: port.settings.slots,
            in_slots_used: port.slots(Direction::In).used(),
            out_slots_used: port.slots(Direction::Out).used(),
        });
        ports.collect()
    }

    pub(crate) fn crossconnects(&self) -> impl Iterator<Item = CrossConnect> {
        self.fabric.patches().map(|patch| self.describe_patch(patch))
    }

    pub(crate) fn fabric_changes(&self) -> Option<Vec<FabricChange>> {
        let describe = |(patch, connected): (Patch, bool)| {
            let change = if connected { FabricChange::Connect } else { FabricChange::Disconnect };
            change(self.describe_patch(patch))
        };
        Some(self.fabric.take_changes()?.into_iter().map(describe).collect())
    }

    fn describe_patch(&self, patch: Patch) -> CrossConnect {
        match patch {
            Patch::Label { incoming, outgoing, .. } => CrossConnect {
                in_port: None,
                in_label: incoming,
                out_port: None,
                out_link: outgoing.map(|hop| self.interface(hop.link)),
                next_hop: outgoing.map(|hop| hop.next_hop),
                out_label: outgoing.map(|hop| hop.label),
                slots: None,
            },
            Patch::Circuit { incoming, outgoing } => CrossConnect {
                in_port: Some(self.port_id(incoming)),
                in_label: self.connectivity.label(incoming),
                out_port: outgoing.map(|outlet| self.port_id(outlet)),
                out_link: None,
                next_hop: None,
                out_label: outgoing.map(|outlet| self.connectivity.label(outlet)),
                slots: Some(incoming.width as u8),
            },
        }
    }
}
