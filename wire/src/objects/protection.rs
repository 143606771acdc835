//! What a Path says of fast reroute (RFC 4090): whether it asks for protection, and whether it is a detour.

use std::net::Ipv4Addr;

use crate::object::FAST_REROUTE;
use crate::{Class, Message, Object, SessionAttribute, Writer};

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

impl Message<'_> {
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
