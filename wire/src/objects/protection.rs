//! What a Path says of fast reroute (RFC 4090): which protection it asks for, and whether it is a detour or a backup.

use std::net::Ipv4Addr;

use crate::object::FAST_REROUTE;
use crate::{Affinities, Class, Message, Object, Sender, SessionAttribute, Traffic, Writer};

const DETOUR_IPV4: u8 = 7;

/// One entry of a DETOUR object (RFC 4090, 4.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Detour {
    /// The point of local repair at which the detour starts.
    pub plr: Ipv4Addr,
    pub avoided_node: Ipv4Addr,
}

impl Detour {
    const LENGTH: usize = 8;

    /// The entries of a Path's DETOUR. A Path that is no detour has none.
    pub fn all_of<'a>(path: &Message<'a>) -> impl Iterator<Item = Self> + use<'a> {
        path.object(Class::Detour).into_iter().flat_map(Self::entries)
    }

    pub fn entries(object: Object<'_>) -> impl Iterator<Item = Self> {
        object.body().as_chunks().0.iter().map(|&[a, b, c, d, e, f, g, h]| Self {
            plr: Ipv4Addr::new(a, b, c, d),
            avoided_node: Ipv4Addr::new(e, f, g, h),
        })
    }

    pub fn emit_all(detours: &[Self], out: &mut Writer<'_>) {
        out.object_header(Class::Detour, DETOUR_IPV4, detours.len() * Self::LENGTH);
        for detour in detours {
            out.words([detour.plr.into(), detour.avoided_node.into()]);
        }
    }
}

/// What a protected LSP asks of its backups (RFC 4090, 6.2).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ProtectionRequest {
    pub wants_node: bool,
    /// The rate in bytes a second, if the backup is to guarantee one.
    pub bandwidth: Option<f32>,
    pub affinities: Affinities,
    /// The most nodes between a point of local repair and its merge point.
    pub hop_limit: Option<u8>,
}

impl ProtectionRequest {
    /// `None` if the Path asks for no protection.
    pub fn of(path: &Message<'_>) -> Option<Self> {
        let flags = path.asks_for_protection().then(|| path.attribute().map_or(0, |attribute| attribute.flags))?;
        let (wants_node, wants_bandwidth) =
            (flags & SessionAttribute::NODE_PROTECTION != 0, flags & SessionAttribute::BANDWIDTH_PROTECTION != 0);
        let fast_reroute = path.objects().find(|object| object.class_number() == FAST_REROUTE);
        if let Some((hop_limit, rate, affinities)) = fast_reroute.and_then(parse_fast_reroute) {
            let bandwidth = (wants_bandwidth || rate > 0.0).then_some(rate);
            return Some(Self { wants_node, bandwidth, affinities, hop_limit: Some(hop_limit) });
        }
        let bandwidth = match path.sender_traffic() {
            Some(Traffic::Packets(bucket)) if wants_bandwidth => Some(bucket.rate),
            _ => None,
        };
        let affinities = path.object(Class::SessionAttribute).and_then(Affinities::parse).unwrap_or_default();
        Some(Self { wants_node, bandwidth, affinities, hop_limit: None })
    }
}

/// The hop limit, the rate and the affinities of a FAST_REROUTE object (RFC 4090, 4.1). C-Type 7 has no "include all".
fn parse_fast_reroute(object: Object<'_>) -> Option<(u8, f32, Affinities)> {
    let [first, rate, include_any, exclude_any] = object.words()?;
    let include_all = match object.c_type() {
        1 => object.words::<5>()?[4],
        7 => 0,
        _ => return None,
    };
    let rate = Some(f32::from_bits(rate)).filter(|rate| rate.is_finite() && *rate >= 0.0)?;
    Some((first.to_be_bytes()[2], rate, Affinities { exclude_any, include_any, include_all }))
}

/// What a node says of its backup in a recorded route (RFC 4090, 4.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProtectionFlags(pub(crate) u8);

impl ProtectionFlags {
    pub const NONE: Self = Self(0);
    pub const AVAILABLE: Self = Self(0x01);
    pub const IN_USE: Self = Self(0x02);
    pub const BANDWIDTH: Self = Self(0x04);
    pub const NODE: Self = Self(0x08);

    pub(crate) fn in_subobject(flags: u8) -> Self {
        Self(flags & 0x0f)
    }

    #[inline(always)]
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn with(self, flag: Self, is_set: bool) -> Self {
        Self(if is_set { self.0 | flag.0 } else { self.0 & !flag.0 })
    }
}

impl Message<'_> {
    /// Writes this Path's objects as those of its backup, which has another sender and asks for no protection itself
    /// (RFC 4090, 6.4.3).
    pub fn write_as_backup(&self, sender: Sender, out: &mut Writer<'_>) {
        const WISHES: u8 = SessionAttribute::LOCAL_PROTECTION
            | SessionAttribute::BANDWIDTH_PROTECTION
            | SessionAttribute::NODE_PROTECTION;
        for object in self.objects().filter(|object| object.class_number() != FAST_REROUTE) {
            match (object.class(), SessionAttribute::parse(object)) {
                (Some(Class::SenderTemplate), _) => sender.emit(Class::SenderTemplate, out),
                (Some(Class::SessionAttribute), Some(_)) => {
                    if let Some(copy) = out.splice(object.bytes()) {
                        copy[SessionAttribute::offset_of_flags(object)] &= !WISHES;
                    }
                }
                _ => out.bytes(object.bytes()),
            }
        }
    }

    /// Whether this is the Path of a protected LSP (RFC 4090, 7.1.1).
    pub fn asks_for_protection(&self) -> bool {
        let flags = self.attribute().map_or(0, |attribute| attribute.flags);
        flags & SessionAttribute::LOCAL_PROTECTION != 0 || self.has_fast_reroute()
    }

    #[inline(always)]
    pub fn has_fast_reroute(&self) -> bool {
        self.has_unknown() && self.objects().has_class_number(FAST_REROUTE)
    }
}
