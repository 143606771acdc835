use std::net::Ipv4Addr;

use crate::{Class, Object, Writer};

const IPV4: u8 = 1;
const LSP_TUNNEL_IPV4: u8 = 7;

/// SESSION, for an LSP tunnel or a plain IPv4 flow. Two words, so that it hashes and compares quickly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Session {
    destination_and_id: u64,
    c_type_and_extended_id: u64,
}

impl Session {
    #[inline]
    fn new(c_type: u8, destination: u32, id: u32, extended_id: u32) -> Self {
        Self {
            destination_and_id: u64::from(destination) << 32 | u64::from(id),
            c_type_and_extended_id: u64::from(c_type) << 32 | u64::from(extended_id),
        }
    }

    #[inline]
    pub fn tunnel(endpoint: Ipv4Addr, tunnel_id: u16, extended_id: Ipv4Addr) -> Self {
        Self::new(LSP_TUNNEL_IPV4, endpoint.into(), tunnel_id.into(), extended_id.into())
    }

    #[inline]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        match object.c_type() {
            LSP_TUNNEL_IPV4 => object.words().map(|[to, id, extended]| Self::new(LSP_TUNNEL_IPV4, to, id, extended)),
            // The flags between protocol and port are no part of the session's identity.
            IPV4 => object.words().map(|[to, id]| Self::new(IPV4, to, id & 0xff00_ffff, 0)),
            _ => None,
        }
    }

    #[inline]
    pub fn emit(self, out: &mut Writer<'_>) {
        let (destination, id) = (self.destination().into(), self.destination_and_id as u32);
        if self.is_tunnel() {
            out.object(Class::Session, LSP_TUNNEL_IPV4, [destination, id, self.extended_id().into()]);
        } else {
            out.object(Class::Session, IPV4, [destination, id]);
        }
    }

    #[inline]
    pub fn is_tunnel(self) -> bool {
        (self.c_type_and_extended_id >> 32) as u8 == LSP_TUNNEL_IPV4
    }

    #[inline]
    pub fn destination(self) -> Ipv4Addr {
        ((self.destination_and_id >> 32) as u32).into()
    }

    /// The tunnel ID, or a flow's destination port.
    #[inline]
    pub fn id(self) -> u16 {
        self.destination_and_id as u16
    }

    #[inline]
    pub fn extended_id(self) -> Ipv4Addr {
        (self.c_type_and_extended_id as u32).into()
    }

    /// A flow's IP protocol.
    pub fn protocol(self) -> Option<u8> {
        (!self.is_tunnel()).then_some((self.destination_and_id >> 24) as u8)
    }
}

/// SENDER_TEMPLATE or FILTER_SPEC: the two have one format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Sender(u64);

impl Sender {
    #[inline]
    fn new(c_type: u8, address: u32, id: u16) -> Self {
        Self(u64::from(address) << 32 | u64::from(c_type) << 16 | u64::from(id))
    }

    #[inline]
    pub fn lsp(address: Ipv4Addr, lsp_id: u16) -> Self {
        Self::new(LSP_TUNNEL_IPV4, address.into(), lsp_id)
    }

    #[inline]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        let [address, id] = object.words()?;
        let c_type = object.c_type();
        (c_type == LSP_TUNNEL_IPV4 || c_type == IPV4).then(|| Self::new(c_type, address, id as u16))
    }

    #[inline]
    pub fn emit(self, class: Class, out: &mut Writer<'_>) {
        out.object(class, (self.0 >> 16) as u8, [self.address().into(), self.id().into()]);
    }

    #[inline]
    pub fn address(self) -> Ipv4Addr {
        ((self.0 >> 32) as u32).into()
    }

    /// The LSP ID, or a flow's source port.
    #[inline]
    pub fn id(self) -> u16 {
        self.0 as u16
    }
}
