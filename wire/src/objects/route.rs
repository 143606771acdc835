//! EXPLICIT_ROUTE and RECORD_ROUTE (RFC 3209, 4.3 and 4.4).

use std::net::Ipv4Addr;

use crate::{Class, Enterprise, HopDelay, InterfaceId, Label, Object, Writer};

const IPV4_PREFIX: u8 = 1;
const LABEL: u8 = 3;
const UNNUMBERED: u8 = 4;
const UPSTREAM: u8 = 0x80;
const LOOSE: u8 = 0x80;
const GLOBAL_LABEL: u8 = 0x01;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouteHop {
    pub address: Ipv4Addr,
    pub prefix_length: u8,
    pub loose: bool,
}

impl RouteHop {
    pub const LENGTH: usize = 8;

    #[inline]
    pub const fn strict(address: Ipv4Addr) -> Self {
        Self { address, prefix_length: 32, loose: false }
    }

    /// Whether `address` belongs to the abstract node that this names.
    #[inline]
    pub fn contains(self, address: Ipv4Addr) -> bool {
        (self.address.to_bits() ^ address.to_bits()).leading_zeros() >= self.prefix_length.into()
    }

    #[inline]
    fn to_bytes(self) -> [u8; Self::LENGTH] {
        let [a, b, c, d] = self.address.octets();
        [IPV4_PREFIX | if self.loose { LOOSE } else { 0 }, 8, a, b, c, d, self.prefix_length, 0]
    }
}

/// What one node adds to a recorded route.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub address: Ipv4Addr,
    /// Its number for an unnumbered link. Then `address` is its router ID.
    pub interface: Option<u32>,
    /// With whether it is generalized.
    pub label: Option<(Label, bool)>,
    pub upstream_label: Option<Label>,
    pub delay: Option<HopDelay>,
}

impl Record {
    #[inline(always)]
    pub fn of(address: Ipv4Addr) -> Self {
        Self { address, interface: None, label: None, upstream_label: None, delay: None }
    }
}

impl<'a> Route<'a> {
    /// `None` if the list is empty or some subobject is impossible.
    #[inline(always)]
    pub fn parse(object: Object<'a>) -> Option<Self> {
        // Nearly always these are all that a route has.
        const HOST: u64 = u64::from_ne_bytes([IPV4_PREFIX, 8, 0, 0, 0, 0, 32, 0]);
        const FIXED: u64 = u64::from_ne_bytes([!LOOSE, 0xff, 0, 0, 0, 0, 0xff, 0]);
        let mut rest = object.body();
        if let (hosts @ [_, ..], []) = rest.as_chunks()
            && hosts.iter().all(|&host| u64::from_ne_bytes(host) & FIXED == HOST)
        {
            return Some(Self(rest));
        }
        // A recorded route also has labels, which are as long as addresses.
        while let Some((&[kind, 8, .., prefix_length, _], later)) = rest.split_first_chunk::<8>()
            && (kind & !LOOSE != IPV4_PREFIX || prefix_length <= 32)
        {
            if later.is_empty() {
                return Some(Self(object.body()));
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
                return Some(Self(object.body()));
            }
        }
    }

    /// The subobjects of an object that [`Self::parse`] accepted before, from byte `offset` on.
    #[inline]
    pub fn resume(object: Object<'a>, offset: usize) -> Self {
        Self(object.body().get(offset..).unwrap_or_default())
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.0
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

    #[inline]
    pub fn subobjects(mut self) -> impl Iterator<Item = Subobject> + use<'a> {
        std::iter::from_fn(move || {
            let first;
            (first, self) = self.split_first()?;
            Some(first)
        })
    }

    #[inline]
    pub fn addresses(self) -> impl Iterator<Item = Ipv4Addr> + use<'a> {
        self.subobjects().filter_map(|subobject| match subobject {
            Subobject::Hop(hop) => Some(hop.address),
            Subobject::Unnumbered { interface, .. } => Some(interface.node),
            _ => None,
        })
    }

    /// Whether any of the [`Self::addresses`] is `wanted`. This search takes fewer instructions than the iterator.
    #[inline]
    pub fn any_address(self, wanted: impl Fn(Ipv4Addr) -> bool) -> bool {
        let mut rest = self.0;
        while let Some((&[kind, 8, a, b, c, d, _, _], later)) = rest.split_first_chunk::<8>() {
            if kind & !LOOSE == IPV4_PREFIX && wanted(Ipv4Addr::new(a, b, c, d)) {
                return true;
            }
            rest = later;
        }
        !rest.is_empty() && Self(rest).addresses().any(wanted)
    }

    /// An EXPLICIT_ROUTE of `before` and then this list; nothing if both are empty.
    #[inline]
    pub fn emit_explicit(self, before: &[RouteHop], out: &mut Writer<'_>) {
        let length = before.len() * RouteHop::LENGTH + self.0.len();
        if length > 0 {
            out.object_header(Class::ExplicitRoute, 1, length);
            before.iter().for_each(|hop| out.bytes(&hop.to_bytes()));
            out.bytes(self.0);
        }
    }

    /// A RECORD_ROUTE with `record` on top of this list.
    #[inline(always)]
    pub fn emit_recorded(
        self,
        Record { address, interface, label, upstream_label, delay }: Record,
        out: &mut Writer<'_>,
    ) {
        let labels = label.map_or(0, |_| 8) + upstream_label.map_or(0, |_| 8);
        let added = interface.map_or(RouteHop::LENGTH, |_| 12) + labels + delay.map_or(0, |_| 12);
        out.object_header(Class::RecordRoute, 1, added + self.0.len());
        match interface {
            None => out.bytes(&RouteHop::strict(address).to_bytes()),
            Some(id) => out.words([u32::from_be_bytes([UNNUMBERED, 12, 0, 0]), address.into(), id]),
        }
        if let Some((label, generalized)) = label {
            // MPLS labels hold on every interface; a time slot belongs to its port.
            out.bytes(&[LABEL, 8, if generalized { 0 } else { GLOBAL_LABEL }, Label::c_type(generalized)]);
            out.words([label.0]);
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
