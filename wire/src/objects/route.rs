//! EXPLICIT_ROUTE and RECORD_ROUTE (RFC 3209, 4.3 and 4.4).

use std::net::Ipv4Addr;

use crate::{Class, Enterprise, HopDelay, InterfaceId, Label, Object, ProtectionFlags, Writer};

const IPV4_PREFIX: u8 = 1;
const LABEL: u8 = 3;
const UNNUMBERED: u8 = 4;
const UPSTREAM: u8 = 0x80;
const LOOSE: u8 = 0x80;
pub(super) const GLOBAL_LABEL: u8 = 0x01;
/// RFC 4561, section 3.
pub(super) const NODE_ID: u8 = 0x20;

/// A list of subobjects whose lengths have been checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route<'a>(&'a [u8]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subobject {
    Hop(RouteHop),
    Label(Label),
    Delay(HopDelay),
    /// RFC 3477.
    Unnumbered {
        interface: InterfaceId,
        loose: bool,
    },
    /// Of this type.
    Other(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct RouteHop {
    pub address: Ipv4Addr,
    pub prefix_length: u8,
    pub loose: bool,
}

impl RouteHop {
    pub const LENGTH: usize = 8;

    #[inline(always)]
    pub const fn strict(address: Ipv4Addr) -> Self {
        Self { address, prefix_length: 32, loose: false }
    }

    /// Whether `address` belongs to the abstract node that this names.
    #[inline(always)]
    pub fn contains(self, address: Ipv4Addr) -> bool {
        (self.address.to_bits() ^ address.to_bits()).leading_zeros() >= self.prefix_length.into()
    }

    #[inline(always)]
    fn to_bytes(self) -> [u8; Self::LENGTH] {
        let start = u64::from(IPV4_PREFIX | if self.loose { LOOSE } else { 0 }) | 8 << 8;
        let address = u64::from(u32::from_le_bytes(self.address.octets()));
        (start | address << 16 | u64::from(self.prefix_length) << 48).to_le_bytes()
    }
}

/// What one node adds to a recorded route.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    /// The node's router ID. It is recorded first, and with the label too, for a point of local repair to find.
    pub node_id: Option<Ipv4Addr>,
    pub address: Ipv4Addr,
    /// Its number for an unnumbered link. Then `address` is its router ID.
    pub interface: Option<u32>,
    /// With whether it is generalized.
    pub label: Option<(Label, bool)>,
    pub upstream_label: Option<Label>,
    pub delay: Option<HopDelay>,
    pub protection: ProtectionFlags,
}

impl Record {
    #[inline(always)]
    pub fn of(address: Ipv4Addr) -> Self {
        Self {
            node_id: None,
            address,
            interface: None,
            label: None,
            upstream_label: None,
            delay: None,
            protection: ProtectionFlags::NONE,
        }
    }
}

impl<'a> Route<'a> {
    /// `None` if the list is empty or some subobject is impossible.
    #[inline(always)]
    pub fn parse(object: Object<'a>) -> Option<Self> {
        if has_only_hosts(object.body()) { Some(Self(object.body())) } else { Self::parse_mixed(object.body()) }
    }

    /// Like [`Self::parse`], but a RECORD_ROUTE may be empty: some routers start their record that way.
    #[inline(always)]
    pub fn parse_recorded(object: Object<'a>) -> Option<Self> {
        Self::parse(object).or(object.body().is_empty().then_some(Self(&[])))
    }

    #[inline(never)]
    fn parse_mixed(all: &'a [u8]) -> Option<Self> {
        let mut rest = all;
        // A recorded route also has labels, which are as long as addresses.
        while let Some((&[kind, 8, .., prefix_length, _], later)) = rest.split_first_chunk::<8>()
            && (kind & !LOOSE != IPV4_PREFIX || prefix_length <= 32)
        {
            if later.is_empty() {
                return Some(Self(all));
            }
            rest = later;
        }
        loop {
            rest = match *rest {
                [kind, 8, _, _, _, _, ..=32, _, ref rest @ ..] if kind & !LOOSE == IPV4_PREFIX => rest,
                [kind, length @ (4..), ..] if kind & !LOOSE != IPV4_PREFIX && length % 4 == 0 => {
                    rest.get(length.into()..)?
                }
                _ => return None,
            };
            if rest.is_empty() {
                return Some(Self(all));
            }
        }
    }

    /// The subobjects of an object that [`Self::parse`] accepted before, from byte `offset` on.
    #[inline(always)]
    pub fn resume(object: Object<'a>, offset: usize) -> Self {
        Self(object.body().get(offset..).unwrap_or_default())
    }

    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    /// The address of the first subobject and the list after it, if that subobject names one host.
    #[inline(always)]
    pub fn split_host(self) -> Option<(Ipv4Addr, Self)> {
        let (first, rest) = self.0.split_first_chunk::<{ RouteHop::LENGTH }>()?;
        (departure_from_host(first) == 0).then_some((Ipv4Addr::from(*first[2..].first_chunk::<4>()?), Self(rest)))
    }

    #[inline(always)]
    pub fn split_first(self) -> Option<(Subobject, Self)> {
        if let [kind, 8, a, b, c, d, prefix_length, _, ref rest @ ..] = *self.0
            && kind & !LOOSE == IPV4_PREFIX
        {
            let hop = RouteHop { address: [a, b, c, d].into(), prefix_length, loose: kind & LOOSE != 0 };
            return Some((Subobject::Hop(hop), Self(rest)));
        }
        let (first, rest) = self.0.split_at_checked(usize::from(*self.0.get(1)?).max(4))?;
        let subobject = match *first {
            [LABEL, _, _, _, a, b, c, d] => Subobject::Label(Label(u32::from_be_bytes([a, b, c, d]))),
            [HopDelay::TYPE, 12, _, _, a, b, c, d, e, f, g, h] => Subobject::Delay(HopDelay {
                enterprise: Enterprise(u32::from_be_bytes([a, b, c, d])),
                microseconds: u32::from_be_bytes([e, f, g, h]),
            }),
            [kind, 12, _, _, a, b, c, d, e, f, g, h] if kind & !LOOSE == UNNUMBERED => Subobject::Unnumbered {
                interface: InterfaceId { node: [a, b, c, d].into(), id: u32::from_be_bytes([e, f, g, h]) },
                loose: kind & LOOSE != 0,
            },
            _ => Subobject::Other(first[0] & !LOOSE),
        };
        Some((subobject, Self(rest)))
    }

    /// The flags of the first subobject, if that records an address or a label.
    pub(super) fn first_flags(self) -> u8 {
        match *self.0 {
            [IPV4_PREFIX, 8, _, _, _, _, _, flags, ..] | [LABEL | UNNUMBERED, _, flags, ..] => flags,
            _ => 0,
        }
    }

    #[inline(always)]
    pub fn subobjects(mut self) -> impl Iterator<Item = Subobject> + use<'a> {
        std::iter::from_fn(move || {
            let first;
            (first, self) = self.split_first()?;
            Some(first)
        })
    }

    /// The [`Self::subobjects`] of a recorded route, without the node ID and the label of a node that goes on to record
    /// an interface with the same label.
    pub fn without_repeated_nodes(mut self) -> impl Iterator<Item = Subobject> + use<'a> {
        std::iter::from_fn(move || {
            if let [node @ [IPV4_PREFIX, 8, ..], label @ [LABEL, 8, ..], next @ [IPV4_PREFIX, 8, ..], again, ..] =
                self.0.as_chunks::<8>().0
                && (node[7] & NODE_ID, next[7] & NODE_ID, label) == (NODE_ID, 0, again)
            {
                self.0 = &self.0[16..];
            }
            let first;
            (first, self) = self.split_first()?;
            Some(first)
        })
    }

    #[inline(always)]
    pub fn addresses(self) -> impl Iterator<Item = Ipv4Addr> + use<'a> {
        self.subobjects().filter_map(Subobject::address)
    }

    /// Whether any of the [`Self::addresses`] is `wanted`. This search takes fewer instructions than the iterator.
    #[inline(always)]
    pub fn any_address(self, wanted: impl Fn(Ipv4Addr) -> bool) -> bool {
        let mut rest = self.0;
        while let Some((&[kind, 8, a, b, c, d, _, _], later)) = rest.split_first_chunk::<8>() {
            if wanted(Ipv4Addr::new(a, b, c, d)) && kind & !LOOSE == IPV4_PREFIX {
                return true;
            }
            rest = later;
        }
        !rest.is_empty() && Self(rest).addresses().any(wanted)
    }

    /// An EXPLICIT_ROUTE of `before` and then this list; nothing if both are empty.
    #[inline(always)]
    pub fn emit_explicit(self, before: &[RouteHop], out: &mut Writer<'_>) {
        Self::emit_explicit_start(before, self.0.len(), out);
        out.bytes(self.0);
    }

    /// The start of an EXPLICIT_ROUTE of the hops `before`, which so many bytes of subobjects are to follow.
    #[inline(always)]
    pub fn emit_explicit_start(before: &[RouteHop], following: usize, out: &mut Writer<'_>) {
        let length = before.len() * RouteHop::LENGTH + following;
        if length > 0 {
            out.object_header(Class::ExplicitRoute, 1, length);
            for hop in before {
                out.bytes(&hop.to_bytes());
            }
        }
    }

    /// A RECORD_ROUTE with `record` on top of this list.
    #[inline(always)]
    pub fn emit_recorded(
        self,
        Record { node_id, address, interface, label, upstream_label, delay, protection: ProtectionFlags(flags) }: Record,
        out: &mut Writer<'_>,
    ) {
        let label_length = 8 * usize::from(label.is_some());
        let has_address = node_id != Some(address) || interface.is_some();
        let added = usize::from(node_id.is_some()) * (RouteHop::LENGTH + label_length)
            + usize::from(has_address) * (if interface.is_some() { 12 } else { RouteHop::LENGTH } + label_length)
            + 8 * usize::from(upstream_label.is_some())
            + 12 * usize::from(delay.is_some());
        out.object_header(Class::RecordRoute, 1, added + self.0.len());
        if let Some(node_id) = node_id {
            let [start @ .., _] = RouteHop::strict(node_id).to_bytes();
            out.bytes(&start);
            out.bytes(&[NODE_ID | flags]);
            emit_label(label, out);
        }
        if has_address {
            match interface {
                None => {
                    let subobject = u64::from_le_bytes(RouteHop::strict(address).to_bytes());
                    out.bytes(&(subobject | u64::from(flags) << 56).to_le_bytes());
                }
                Some(id) => out.words([u32::from_be_bytes([UNNUMBERED, 12, flags, 0]), address.into(), id]),
            }
            emit_label(label, out);
        }
        if let Some(label) = upstream_label {
            out.words([u32::from_be_bytes([LABEL, 8, UPSTREAM, Label::c_type(true)]), label.0]);
        }
        if let Some(HopDelay { enterprise: Enterprise(enterprise), microseconds }) = delay {
            out.words([u32::from(HopDelay::TYPE) << 24 | 12 << 16, enterprise, microseconds]);
        }
        out.bytes(self.0);
    }
}

#[inline(always)]
fn emit_label(label: Option<(Label, bool)>, out: &mut Writer<'_>) {
    if let Some((label, generalized)) = label {
        // MPLS labels hold on every interface; a time slot belongs to its port.
        let flags = if generalized { 0 } else { GLOBAL_LABEL };
        out.words([u32::from_be_bytes([LABEL, 8, flags, Label::c_type(generalized)]), label.0]);
    }
}

/// Zero if the subobject is an IPv4 prefix of 32 bits, strict or loose.
#[inline(always)]
fn departure_from_host(subobject: &[u8; RouteHop::LENGTH]) -> u64 {
    const HOST: u64 = u64::from_ne_bytes([IPV4_PREFIX, 8, 0, 0, 0, 0, 32, 0]);
    const FIXED: u64 = u64::from_ne_bytes([!LOOSE, 0xff, 0, 0, 0, 0, 0xff, 0]);
    u64::from_ne_bytes(*subobject) & FIXED ^ HOST
}

/// Whether a list has hosts and nothing else, as nearly every explicit route has. Four hosts are checked at a time, and
/// the last four may overlap those before them.
#[inline(always)]
fn has_only_hosts(list: &[u8]) -> bool {
    let (hosts @ [first, .., last] | hosts @ [first @ last], []) = list.as_chunks() else { return false };
    let Some(last_four) = hosts.last_chunk::<4>() else {
        return departure_from_host(first) | departure_from_host(&hosts[hosts.len() / 2]) | departure_from_host(last)
            == 0;
    };
    for four in hosts[..hosts.len() - 1].as_chunks().0 {
        if !are_hosts(four) {
            return false;
        }
    }
    are_hosts(last_four)
}

#[inline(always)]
fn are_hosts(four: &[[u8; RouteHop::LENGTH]; 4]) -> bool {
    let mut departures = [0; 4];
    for n in 0..4 {
        departures[n] = departure_from_host(&four[n]);
    }
    departures == [0; 4]
}
