use std::net::Ipv4Addr;
use std::num::NonZeroU64;

use crate::{Class, Object, Writer};

const IPV4: u8 = 1;
const LSP_TUNNEL_IPV4: u8 = 7;

/// SESSION, for an LSP tunnel or a plain IPv4 flow. Two words in the byte order of the wire, so that
/// it is quick to read, hash, compare and write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Session {
    destination_and_id: u64,
    /// The extended tunnel ID, and above it the C-Type.
    rest: NonZeroU64,
}

impl Default for Session {
    fn default() -> Self {
        Self::tunnel(Ipv4Addr::UNSPECIFIED, 0, Ipv4Addr::UNSPECIFIED)
    }
}

impl Session {
    const FLOW: NonZeroU64 = NonZeroU64::new((IPV4 as u64) << 32).unwrap();
    const TUNNEL: NonZeroU64 = NonZeroU64::new((LSP_TUNNEL_IPV4 as u64) << 32).unwrap();

    #[inline(always)]
    fn of_tunnel(first: [u8; 8], extended_id: [u8; 4]) -> Self {
        Self {
            destination_and_id: u64::from_le_bytes(first),
            rest: Self::TUNNEL | u64::from(u32::from_le_bytes(extended_id)),
        }
    }

    #[inline(always)]
    pub fn tunnel(endpoint: Ipv4Addr, tunnel_id: u16, extended_id: Ipv4Addr) -> Self {
        Self::of_tunnel(
            (u64::from(endpoint.to_bits()) << 32 | u64::from(tunnel_id)).to_be_bytes(),
            extended_id.octets(),
        )
    }

    #[inline(always)]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        let (&first, rest) = object.body().split_first_chunk()?;
        match object.c_type() {
            LSP_TUNNEL_IPV4 => Some(Self::of_tunnel(first, *rest.first_chunk()?)),
            // The flags between protocol and port are no part of the session's identity.
            IPV4 => Some(Self { destination_and_id: u64::from_le_bytes(first) & !(0xff << 40), rest: Self::FLOW }),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn emit(self, out: &mut Writer<'_>) {
        let first = self.destination_and_id.to_le_bytes();
        if self.is_tunnel() {
            out.object_of(Class::Session, LSP_TUNNEL_IPV4, [&first, &self.extended_id().octets()]);
        } else {
            std::hint::cold_path();
            out.object_of(Class::Session, IPV4, [&first]);
        }
    }

    #[inline(always)]
    pub fn is_tunnel(self) -> bool {
        self.rest >= Self::TUNNEL
    }

    #[inline(always)]
    pub fn destination(self) -> Ipv4Addr {
        (self.destination_and_id as u32).to_le_bytes().into()
    }

    /// The tunnel ID, or a flow's destination port.
    #[inline(always)]
    pub fn id(self) -> u16 {
        self.destination_and_id.swap_bytes() as u16
    }

    #[inline(always)]
    pub fn extended_id(self) -> Ipv4Addr {
        (self.rest.get() as u32).to_le_bytes().into()
    }

    /// A flow's IP protocol.
    pub fn protocol(self) -> Option<u8> {
        (!self.is_tunnel()).then_some((self.destination_and_id >> 32) as u8)
    }
}

/// SENDER_TEMPLATE or FILTER_SPEC: the two have one format.
/// It is the object's body, with the C-Type in the first of its two reserved bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Sender(u64);

impl Sender {
    const RESERVED: u64 = 0xffff << 32;

    #[inline(always)]
    fn new(c_type: u8, body: [u8; 8]) -> Self {
        Self(u64::from_le_bytes(body) & !Self::RESERVED | u64::from(c_type) << 32)
    }

    #[inline(always)]
    pub fn lsp(address: Ipv4Addr, lsp_id: u16) -> Self {
        Self::new(LSP_TUNNEL_IPV4, (u64::from(address.to_bits()) << 32 | u64::from(lsp_id)).to_be_bytes())
    }

    #[inline(always)]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        let (c_type, body) = (object.c_type(), *object.body().first_chunk()?);
        (c_type == LSP_TUNNEL_IPV4 || c_type == IPV4).then_some(Self::new(c_type, body))
    }

    #[inline(always)]
    pub fn emit(self, class: Class, out: &mut Writer<'_>) {
        out.object_of(class, (self.0 >> 32) as u8, [&(self.0 & !Self::RESERVED).to_le_bytes()]);
    }

    #[inline(always)]
    pub fn address(self) -> Ipv4Addr {
        (self.0 as u32).to_le_bytes().into()
    }

    /// The LSP ID, or a flow's source port.
    #[inline(always)]
    pub fn id(self) -> u16 {
        self.0.swap_bytes() as u16
    }
}
