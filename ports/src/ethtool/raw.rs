//! The two messages that the `ethtool` crate lacks: setting a feature, and reading a driver's private flags.

use ethtool::{EthtoolHeader, EthtoolMessage};
use netlink_packet_core::{DecodeError, DefaultNla, Emitable, NLA_F_NESTED, Nla, NlasIterator, ParseableParametrized};
use netlink_packet_generic::{GenlFamily, GenlHeader};

// From <linux/ethtool_netlink.h>.
const ETHTOOL_MSG_FEATURES_SET: u8 = 12;
const ETHTOOL_MSG_PRIVFLAGS_GET: u8 = 13;
const ETHTOOL_FLAG_COMPACT_BITSETS: u32 = 1 << 0;
const ETHTOOL_FLAG_OMIT_REPLY: u32 = 1 << 1;
const ETHTOOL_A_FEATURES_HEADER: u16 = 1;
const ETHTOOL_A_FEATURES_WANTED: u16 = 3;
const ETHTOOL_A_PRIVFLAGS_HEADER: u16 = 1;
const ETHTOOL_A_PRIVFLAGS_FLAGS: u16 = 2;
const ETHTOOL_A_BITSET_BITS: u16 = 3;
const ETHTOOL_A_BITSET_VALUE: u16 = 4;
const ETHTOOL_A_BITSET_BITS_BIT: u16 = 1;
const ETHTOOL_A_BITSET_BIT_NAME: u16 = 2;
const ETHTOOL_A_BITSET_BIT_VALUE: u16 = 3;

/// A message of ethtool's family, with its attributes as bytes.
#[derive(Debug)]
pub(super) struct EthtoolRawMessage {
    command: u8,
    attributes: Vec<u8>,
}

impl EthtoolRawMessage {
    /// A request that turns one feature on or off, and leaves the other features as they are.
    pub(super) fn set_feature(interface: &str, feature: &str, is_on: bool) -> Self {
        let mut bit = vec![DefaultNla::new(ETHTOOL_A_BITSET_BIT_NAME, format!("{feature}\0").into_bytes())];
        if is_on {
            bit.push(DefaultNla::new(ETHTOOL_A_BITSET_BIT_VALUE, Vec::new()));
        }
        let bits = nest(ETHTOOL_A_BITSET_BITS, &[nest(ETHTOOL_A_BITSET_BITS_BIT, &bit)]);
        let header = header(ETHTOOL_A_FEATURES_HEADER, interface, ETHTOOL_FLAG_OMIT_REPLY);
        let wanted = nest(ETHTOOL_A_FEATURES_WANTED, &[bits]);
        Self { command: ETHTOOL_MSG_FEATURES_SET, attributes: encode(&[header, wanted]) }
    }

    pub(super) fn get_private_flags(interface: &str) -> Self {
        let header = header(ETHTOOL_A_PRIVFLAGS_HEADER, interface, ETHTOOL_FLAG_COMPACT_BITSETS);
        Self { command: ETHTOOL_MSG_PRIVFLAGS_GET, attributes: encode(&[header]) }
    }

    /// Reads the flags from the reply to [`Self::get_private_flags`].
    pub(super) fn private_flags(&self) -> Option<u32> {
        let bitset = find(&self.attributes, ETHTOOL_A_PRIVFLAGS_FLAGS)?;
        find(&bitset, ETHTOOL_A_BITSET_VALUE)?.first_chunk().copied().map(u32::from_ne_bytes)
    }
}

fn header(kind: u16, interface: &str, flags: u32) -> DefaultNla {
    nest(kind, &[EthtoolHeader::DevName(interface.into()), EthtoolHeader::Flags(flags)])
}

fn nest(kind: u16, attributes: &[impl Nla]) -> DefaultNla {
    DefaultNla::new(kind | NLA_F_NESTED, encode(attributes))
}

fn encode(attributes: &[impl Nla]) -> Vec<u8> {
    let mut bytes = vec![0; attributes.buffer_len()];
    attributes.emit(&mut bytes);
    bytes
}

/// The value of the first attribute of this kind.
fn find(attributes: &[u8], kind: u16) -> Option<Vec<u8>> {
    NlasIterator::new(attributes).map_while(Result::ok).find(|it| it.kind() == kind).map(|it| it.value().to_vec())
}

impl GenlFamily for EthtoolRawMessage {
    fn family_name() -> &'static str {
        EthtoolMessage::family_name()
    }

    fn command(&self) -> u8 {
        self.command
    }

    fn version(&self) -> u8 {
        1
    }
}

impl Emitable for EthtoolRawMessage {
    fn buffer_len(&self) -> usize {
        self.attributes.len()
    }

    fn emit(&self, buffer: &mut [u8]) {
        buffer[..self.attributes.len()].copy_from_slice(&self.attributes);
    }
}

impl ParseableParametrized<[u8], GenlHeader> for EthtoolRawMessage {
    fn parse_with_param(attributes: &[u8], header: GenlHeader) -> Result<Self, DecodeError> {
        Ok(Self { command: header.cmd, attributes: attributes.to_vec() })
    }
}
