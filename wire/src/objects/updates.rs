//! What switches tell each other about the network. Lengths are in microseconds, and rates in bits a second.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::private::{Fields, Kind};
use crate::{Enterprise, Object, Writer};

/// What the two kinds of update start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    /// Its sender has only just begun, and wants all that its neighbour knows.
    pub is_first: bool,
    pub lifetime: Duration,
}

impl Validity {
    fn parse(fields: &mut Fields<'_>) -> Option<Self> {
        Some(Self { is_first: fields.word()? & 1 != 0, lifetime: Duration::from_millis(fields.word()?.into()) })
    }

    fn emit(self, out: &mut Writer<'_>) {
        out.words([self.is_first.into(), self.lifetime.as_millis().try_into().unwrap_or(u32::MAX)]);
    }
}

/// The links of one switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advert {
    pub validity: Validity,
    pub origin: Ipv4Addr,
    pub sequence: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AdvertisedLink {
    pub to: Step,
    pub length: u32,
    pub total: u64,
    pub free: u64,
}

/// The far end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Step {
    pub router_id: Ipv4Addr,
    pub address: Ipv4Addr,
}

impl Step {
    pub(super) fn parse(fields: &mut Fields<'_>) -> Option<Self> {
        Some(Self { router_id: fields.address()?, address: fields.address()? })
    }

    pub(super) fn emit(self, out: &mut Writer<'_>) {
        out.words([self.router_id, self.address].map(u32::from));
    }
}

impl Advert {
    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<(Self, impl Iterator<Item = AdvertisedLink>)> {
        let mut fields = Kind::ADVERT.open(object, own)?;
        let advert =
            Self { validity: Validity::parse(&mut fields)?, origin: fields.address()?, sequence: fields.long()? };
        Some((
            advert,
            fields.list(|it| {
                Some(AdvertisedLink { to: Step::parse(it)?, length: it.word()?, total: it.long()?, free: it.long()? })
            }),
        ))
    }

    pub fn length(links: usize) -> usize {
        28 + 28 * links
    }

    pub fn emit(self, links: impl Iterator<Item = AdvertisedLink>, own: Enterprise, out: &mut Writer<'_>) {
        Kind::ADVERT.emit(own, out, |out| {
            self.validity.emit(out);
            out.words([self.origin.into()]);
            out.bytes(&self.sequence.to_be_bytes());
            for AdvertisedLink { to, length, total, free } in links {
                to.emit(out);
                out.words([length]);
                out.bytes([total, free].map(u64::to_be_bytes).as_flattened());
            }
        });
    }
}

/// What constrained path computation needs to know of an advertised link. These attributes travel in an optional
/// object beside the advert, which a switch that does not know the object ignores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TeAttributes {
    pub local_address: Ipv4Addr,
    pub te_metric: u32,
    pub delay: u32,
    pub admin_groups: u32,
    /// By set-up priority.
    pub unreserved: [u64; 8],
}

impl TeAttributes {
    /// The attributes of an advert's links, in the advert's order. `None` for an object about another advert.
    pub fn parse_list(object: Object<'_>, advert: Advert, own: Enterprise) -> Option<impl Iterator<Item = Self>> {
        let mut fields = Kind::TE_ATTRIBUTES.open(object, own)?;
        ((fields.address()?, fields.long()?) == (advert.origin, advert.sequence)).then(|| fields.list(Self::parse))
    }

    fn parse(fields: &mut Fields<'_>) -> Option<Self> {
        let (local_address, te_metric, delay, admin_groups) =
            (fields.address()?, fields.word()?, fields.word()?, fields.word()?);
        let mut unreserved = [0; 8];
        for rate in &mut unreserved {
            *rate = fields.long()?;
        }
        Some(Self { local_address, te_metric, delay, admin_groups, unreserved })
    }

    pub fn list_length(links: usize) -> usize {
        20 + 80 * links
    }

    pub fn emit_list(links: &[Self], advert: Advert, own: Enterprise, out: &mut Writer<'_>) {
        Kind::TE_ATTRIBUTES.emit(own, out, |out| {
            out.words([advert.origin.into()]);
            out.bytes(&advert.sequence.to_be_bytes());
            for link in links {
                out.words([link.local_address.into(), link.te_metric, link.delay, link.admin_groups]);
                out.bytes(link.unreserved.map(u64::to_be_bytes).as_flattened());
            }
        });
    }
}

/// A path from the sender of a distance vector. Those to one destination stand together, and replace the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuple {
    pub destination: Ipv4Addr,
    pub hops: u32,
    pub length: u32,
    pub bottleneck: u64,
}

impl Tuple {
    pub const LENGTH: usize = 20;

    /// Says that there is no path.
    pub fn none(destination: Ipv4Addr) -> Self {
        Self { destination, hops: u32::MAX, length: u32::MAX, bottleneck: 0 }
    }

    pub fn parse_vector(object: Object<'_>, own: Enterprise) -> Option<(Validity, impl Iterator<Item = Self>)> {
        let mut fields = Kind::VECTOR.open(object, own)?;
        let validity = Validity::parse(&mut fields)?;
        Some((
            validity,
            fields.list(|it| {
                Some(Self { destination: it.address()?, hops: it.word()?, length: it.word()?, bottleneck: it.long()? })
            }),
        ))
    }

    pub fn emit_vector(validity: Validity, tuples: &[Self], own: Enterprise, out: &mut Writer<'_>) {
        Kind::VECTOR.emit(own, out, |out| {
            validity.emit(out);
            for tuple in tuples {
                out.words([tuple.destination.into(), tuple.hops, tuple.length]);
                out.bytes(&tuple.bottleneck.to_be_bytes());
            }
        });
    }
}
