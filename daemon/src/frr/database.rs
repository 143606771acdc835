//! The routers and links that FRR's vertices and edges stand for.
//!
//! An edge's far end is found by addresses where possible, because FRR never corrects a `remote-vertex-id`.

use std::collections::{BTreeMap, HashMap};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Igp;
use rsvpx_te::topology::{IgpDatabase, Source, TeLink, TeRouter};

use super::error::DatabaseError;
use super::link_params::MAX_DELAY_US;
use super::ted::{Edge, Ted, Vertex};

/// A LAN becomes a link for each pair of its routers, so its links grow with the square of their number.
const MAX_ROUTERS_ON_LAN: usize = 64;
/// As in IS-IS's host name (RFC 5301).
const MAX_NAME_BYTES: usize = 255;

pub(super) struct Database {
    /// In the order of their IDs.
    pub(super) routers: Vec<TeRouter>,
    /// The router of each interface address that is advertised with traffic-engineering attributes.
    pub(super) owners: HashMap<Ipv4Addr, Ipv4Addr>,
    /// At most one for each kind of flaw.
    pub(super) warnings: Vec<String>,
}

impl Database {
    pub(super) fn parse(igp: Igp, json: &[u8]) -> Result<Self, DatabaseError> {
        Ok(Self::new(igp, &Ted::parse(igp, json)?))
    }

    pub(super) fn new(igp: Igp, ted: &Ted) -> Self {
        let mut flaws = Flaws::default();
        let (mut routers, router_ids) = routers(&ted.vertices, &mut flaws);
        let ends = Ends::new(igp, ted, &router_ids, &mut flaws);
        let mut room = IgpDatabase::MAX_LINKS;
        for end in ends.by_address.values() {
            let (far_ends, Some(router)) = (ends.facing(end), routers.get_mut(&end.router)) else { continue };
            if far_ends.is_empty() {
                flaws.note(Flaw::NoFarEnd(igp), end.address);
            } else if far_ends.len() > room {
                flaws.note(Flaw::TooManyLinks, end.address);
            } else {
                room -= far_ends.len();
                router.links.extend(far_ends.into_iter().map(|far_end| end.link_to(far_end)));
            }
        }
        Self {
            routers: routers.into_values().collect(),
            owners: ends.by_address.values().map(|end| (end.address, end.router)).collect(),
            warnings: flaws.warnings(),
        }
    }

    pub(super) fn links(&self) -> usize {
        self.routers.iter().map(|router| router.links.len()).sum()
    }
}

/// The routers by their IDs, still without links, and the router ID of each vertex.
fn routers(vertices: &[Vertex], flaws: &mut Flaws) -> (BTreeMap<Ipv4Addr, TeRouter>, HashMap<u64, Ipv4Addr>) {
    let (mut routers, mut router_ids) = (BTreeMap::new(), HashMap::new());
    for vertex in vertices {
        match vertex.router_id.filter(|id| !id.is_unspecified()) {
            // A router in two IS-IS areas is listed in both.
            _ if router_ids.contains_key(&vertex.vertex_id) => {}
            None => flaws.note(Flaw::NoRouterId, format_args!("the system ID {:012x}", vertex.vertex_id)),
            Some(id) if routers.contains_key(&id) => flaws.note(Flaw::SharedRouterId, id),
            Some(id) if routers.len() == IgpDatabase::MAX_ROUTERS => flaws.note(Flaw::TooManyRouters, id),
            Some(router_id) => {
                let name = vertex.name.as_ref().map(|name| name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_owned());
                routers.insert(router_id, TeRouter { router_id, name, source: Source::Igp, links: Vec::new() });
                router_ids.insert(vertex.vertex_id, router_id);
            }
        }
    }
    (routers, router_ids)
}

/// A router's interface, and the edge that leaves by it.
struct End<'a> {
    router: Ipv4Addr,
    address: Ipv4Addr,
    edge: &'a Edge,
}

/// A router ID, and that router's address on a link.
type FarEnd = (Ipv4Addr, Ipv4Addr);

impl End<'_> {
    fn link_to(&self, (to, remote_address): FarEnd) -> TeLink {
        let attributes = &self.edge.attributes;
        let bandwidth = |bytes: f64| Bandwidth::from_bytes_per_second(bytes as f32);
        let unreserved = attributes.unreserved_bandwidth.map(|all| all.map(|it| bandwidth(it.bandwidth)));
        let reservable = attributes.max_resv_link_bandwidth.map(bandwidth).or(unreserved.map(|all| all[0]));
        let reservable = reservable.unwrap_or(Bandwidth::ZERO);
        TeLink {
            to,
            local_address: Some(self.address),
            remote_address,
            // ospfd lists a TE metric or a delay that a router has withdrawn as zero.
            te_metric: attributes.te_metric.filter(|&metric| metric > 0).unwrap_or(self.edge.metric.max(1)),
            // FRR leaves the Anomalous flag in the number.
            delay_us: attributes.delay.map(|delay| delay & MAX_DELAY_US).filter(|&delay| delay > 0),
            admin_groups: attributes.admin_group,
            reservable,
            unreserved: unreserved.unwrap_or([reservable; 8]),
            is_two_way: false,
        }
    }
}

/// The edges that can be used, and the ways to find what lies at the far end of each.
struct Ends<'a> {
    by_address: BTreeMap<Ipv4Addr, End<'a>>,
    router_ids: &'a HashMap<u64, Ipv4Addr>,
    /// For an address, the end that names it as its remote address.
    named_by: HashMap<Ipv4Addr, FarEnd>,
    /// The subnet of each end, and the ends on each subnet. Only IS-IS tells the subnets.
    subnets: HashMap<Ipv4Addr, Ipv4Net>,
    on_subnet: HashMap<Ipv4Net, Vec<FarEnd>>,
}

impl<'a> Ends<'a> {
    fn new(igp: Igp, ted: &'a Ted, router_ids: &'a HashMap<u64, Ipv4Addr>, flaws: &mut Flaws) -> Self {
        let mut by_address = BTreeMap::new();
        for edge in &ted.edges {
            // A vertex that is left out has its own warning.
            let Some(&router) = edge.local_vertex_id.and_then(|id| router_ids.get(&id)) else { continue };
            let it = &edge.attributes;
            let has_bandwidth = it.max_resv_link_bandwidth.is_some() || it.unreserved_bandwidth.is_some();
            match it.local_address.filter(|&address| is_interface_address(address)) {
                None if it.local_address_v6.is_some() => {}
                None => flaws.note(Flaw::Unnumbered, format_args!("one of {router}")),
                Some(address) if !has_bandwidth && it.remote_address.is_none() => {
                    flaws.note(Flaw::NoAttributes, address)
                }
                Some(address) => {
                    if !has_bandwidth {
                        flaws.note(Flaw::NoBandwidth, address);
                    }
                    by_address.entry(address).or_insert(End { router, address, edge });
                }
            }
        }
        let prefixes = ted.subnets.iter().filter_map(|it| it.prefix).filter(|_| igp == Igp::Isis);
        let subnets: HashMap<_, _> =
            prefixes.filter(|it| it.prefix_len() < 32).map(|it| (it.addr(), it.trunc())).collect();
        let (mut named_by, mut on_subnet) = (HashMap::new(), HashMap::<_, Vec<_>>::new());
        for &End { router, address, edge } in by_address.values() {
            named_by.extend(edge.attributes.remote_address.map(|remote| (remote, (router, address))));
            match subnets.get(&address).map(|&subnet| on_subnet.entry(subnet).or_default()) {
                Some(ends) if ends.len() == MAX_ROUTERS_ON_LAN => flaws.note(Flaw::CrowdedLan, address),
                Some(ends) => ends.push((router, address)),
                None => {}
            }
        }
        Self { by_address, router_ids, named_by, subnets, on_subnet }
    }

    /// FRR hides IS-IS's pseudonodes, and gives an edge onto a LAN one neighbour at most. So an end faces all the
    /// others on its subnet, beside the one that it names.
    fn facing(&self, end: &End<'_>) -> Vec<FarEnd> {
        let on_subnet = self.subnets.get(&end.address).and_then(|subnet| self.on_subnet.get(subnet));
        let mut far_ends = on_subnet.cloned().unwrap_or_default();
        far_ends.extend(self.named_far_end(end).filter(|named| !far_ends.contains(named)));
        far_ends.retain(|&(router, _)| router != end.router);
        far_ends
    }

    fn named_far_end(&self, end: &End<'_>) -> Option<FarEnd> {
        let Some(remote) = end.edge.attributes.remote_address.filter(|&it| is_interface_address(it)) else {
            return self.named_by.get(&end.address).copied();
        };
        let by_vertex = || self.router_ids.get(&end.edge.remote_vertex_id?).copied();
        Some((self.by_address.get(&remote).map(|far_end| far_end.router).or_else(by_vertex)?, remote))
    }
}

/// For an unnumbered link, OSPF has the interface's index in the place of its address.
fn is_interface_address(address: Ipv4Addr) -> bool {
    address.octets()[0] != 0
}

/// Why a part of FRR's database is of no use.
#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    NoRouterId,
    SharedRouterId,
    TooManyRouters,
    Unnumbered,
    NoAttributes,
    NoBandwidth,
    NoFarEnd(Igp),
    CrowdedLan,
    TooManyLinks,
}

impl Flaw {
    /// What is counted, and what to do about it.
    fn words(self) -> (String, &'static str) {
        let left_out = |what: &str| format!("{what} are left out");
        let beyond = |what: &str, limit: usize| left_out(&format!("{what} beyond the limit of {limit}"));
        match self {
            Self::NoRouterId => (
                left_out("routers without a router ID"),
                "each needs `mpls-te router-address`, and `isis network point-to-point` on its links",
            ),
            Self::SharedRouterId => (left_out("routers with another's router ID"), "give each its own"),
            Self::TooManyRouters => (beyond("routers", IgpDatabase::MAX_ROUTERS), "divide the area"),
            Self::Unnumbered => (left_out("unnumbered links"), "give both ends an IPv4 address"),
            Self::NoAttributes => {
                (left_out("links without traffic-engineering attributes"), "their routers must advertise them for TE")
            }
            Self::NoBandwidth => {
                ("links that advertise no bandwidth count as full".into(), "enable RSVP on their interfaces")
            }
            Self::NoFarEnd(Igp::Ospf) => (
                left_out("links without a far end"),
                "the neighbour is down, or both ends need `ip ospf network point-to-point`",
            ),
            Self::NoFarEnd(Igp::Isis) => {
                (left_out("links without a far end"), "the neighbour is down, or does not advertise its end for TE")
            }
            Self::CrowdedLan => (beyond("a LAN's routers", MAX_ROUTERS_ON_LAN), "divide the LAN"),
            Self::TooManyLinks => (beyond("links", IgpDatabase::MAX_LINKS), "divide the area"),
        }
    }
}

/// Each flaw that was found, with its count and its first case.
#[derive(Default)]
struct Flaws(Vec<(Flaw, usize, String)>);

impl Flaws {
    fn note(&mut self, flaw: Flaw, case: impl std::fmt::Display) {
        match self.0.iter_mut().find(|(known, ..)| *known == flaw) {
            Some((_, count, _)) => *count += 1,
            None => self.0.push((flaw, 1, case.to_string())),
        }
    }

    fn warnings(&self) -> Vec<String> {
        let warning = |(flaw, count, case): &(Flaw, usize, String)| {
            let (what, remedy) = flaw.words();
            format!("{what} ({count}, such as {case}); {remedy}")
        };
        self.0.iter().map(warning).collect()
    }
}
