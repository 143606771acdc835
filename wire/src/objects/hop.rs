use std::net::Ipv4Addr;
use std::time::Duration;

use crate::object::{object_header, words};
use crate::{Class, Object, Writer};

const IPV4: u8 = 1;
const IPV4_IF_ID: u8 = 3;
const IF_INDEX: u32 = 3;

/// RSVP_HOP: who sent this message, and with IF_ID (RFC 3473, 8.1) for which data channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop<'a> {
    pub address: Ipv4Addr,
    /// The logical interface handle, which a Resv returns as its Path gave it.
    pub handle: u32,
    pub tlvs: &'a [u8],
}

/// An IF_INDEX TLV (RFC 3471, 9.1.1): a data channel as the sender of the Path numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InterfaceId {
    pub node: Ipv4Addr,
    pub id: u32,
}

impl<'a> Hop<'a> {
    #[inline(always)]
    pub fn parse(object: Object<'a>) -> Option<Self> {
        let [address, handle] = object.words()?;
        let tlvs = &object.body()[8..];
        matches!(object.c_type(), IPV4 | IPV4_IF_ID).then_some(Self { address: address.into(), handle, tlvs })
    }

    #[inline(always)]
    pub fn emit(&self, out: &mut Writer<'_>) {
        if self.tlvs.is_empty() {
            return out.object(Class::RsvpHop, IPV4, [self.address.into(), self.handle]);
        }
        out.words([object_header(Class::RsvpHop, IPV4_IF_ID, 8 + self.tlvs.len()), self.address.into(), self.handle]);
        match self.tlvs.as_array::<12>() {
            Some(one) => out.bytes(one),
            None => out.bytes(self.tlvs),
        }
    }

    /// Like [`Self::emit`], with the TLV for `interface` in place of any others.
    #[inline(always)]
    pub fn emit_with(&self, InterfaceId { node, id }: InterfaceId, out: &mut Writer<'_>) {
        out.object(
            Class::RsvpHop,
            IPV4_IF_ID,
            [self.address.into(), self.handle, IF_INDEX << 16 | 12, node.into(), id],
        );
    }

    /// Whether every TLV has a possible length.
    #[inline(always)]
    pub fn is_well_formed(&self) -> bool {
        self.tlvs.is_empty()
            || self.lone_interface().is_some()
            || self.split_tlvs().map(<[u8]>::len).sum::<usize>() == self.tlvs.len()
    }

    /// The interface, if its TLV is the only one, as it nearly always is.
    #[inline(always)]
    fn lone_interface(&self) -> Option<InterfaceId> {
        let [header, node, id] = words(self.tlvs)?;
        (header == IF_INDEX << 16 | 12 && self.tlvs.len() == 12).then_some(InterfaceId { node: node.into(), id })
    }

    #[inline(always)]
    pub fn interface(&self) -> Option<InterfaceId> {
        if let Some(interface) = self.lone_interface() {
            return Some(interface);
        }
        std::hint::cold_path();
        self.split_tlvs().find_map(|tlv| match words(tlv)? {
            [header, node, id] if header >> 16 == IF_INDEX => Some(InterfaceId { node: node.into(), id }),
            _ => None,
        })
    }

    #[inline(always)]
    fn split_tlvs(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut rest = self.tlvs;
        std::iter::from_fn(move || {
            let [header] = words(rest)?;
            let length = usize::from(header as u16);
            if length < 4 { None } else { rest.split_off(..length.next_multiple_of(4)) }
        })
    }
}

impl InterfaceId {
    #[inline(always)]
    pub fn to_tlv(self) -> [u8; 12] {
        let mut tlv = [0; 12];
        Writer::new(&mut tlv).words([IF_INDEX << 16 | 12, self.node.into(), self.id]);
        tlv
    }
}

#[inline(always)]
pub fn emit_time_values(refresh_period: Duration, out: &mut Writer<'_>) {
    out.object(Class::TimeValues, 1, [refresh_period.as_millis() as u32]);
}
