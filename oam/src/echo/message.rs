//! What requests and replies have in common (RFC 8029, section 3).

use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_wire::{Sender, Session};

/// The UDP port to which requests go, and from which replies come.
pub const PORT: u16 = 3503;

pub(super) const VERSION: u16 = 1;
// The global flags.
pub(super) const VALIDATE_FEC: u16 = 1 << 0;
pub(super) const ONLY_IF_TTL_EXPIRED: u16 = 1 << 1;
// The message types.
pub(super) const REQUEST: u8 = 1;
pub(super) const REPLY: u8 = 2;
// The reply modes.
pub(super) const DO_NOT_REPLY: u8 = 1;
pub(super) const REPLY_BY_UDP: u8 = 2;
pub(super) const REPLY_WITH_ROUTER_ALERT: u8 = 3;
pub(super) const REPLY_BY_CONTROL_CHANNEL: u8 = 4;

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) version: u16,
    pub(super) flags: u16,
    pub(super) kind: u8,
    pub(super) reply_mode: u8,
    pub(super) code: ReturnCode,
    pub(super) subcode: u8,
    pub(super) handle: u32,
    pub(super) sequence: u32,
    pub(super) sent: [u8; 8],
    pub(super) received: [u8; 8],
}

impl Header {
    /// The header, and the bytes of the TLVs.
    pub(super) fn split(mut message: &[u8]) -> Option<(Self, &[u8])> {
        let rest = &mut message;
        let (version, flags) = (u16::from_be_bytes(take(rest)?), u16::from_be_bytes(take(rest)?));
        let [kind, reply_mode, code, subcode] = take(rest)?;
        let (handle, sequence) = (u32::from_be_bytes(take(rest)?), u32::from_be_bytes(take(rest)?));
        let (code, sent, received) = (ReturnCode(code), take(rest)?, take(rest)?);
        Some((Self { version, flags, kind, reply_mode, code, subcode, handle, sequence, sent, received }, message))
    }

    pub(super) fn followed_by(self, tlvs: &[u8]) -> Vec<u8> {
        let Self { version, flags, kind, reply_mode, code, subcode, handle, sequence, sent, received } = self;
        let (first, second) = ([version, flags].map(u16::to_be_bytes), [kind, reply_mode, code.0, subcode]);
        [first.as_flattened(), &second, &handle.to_be_bytes(), &sequence.to_be_bytes(), &sent, &received, tlvs].concat()
    }
}

/// Takes a field off the front of `bytes`.
pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// A time since 1970 in NTP's format, which counts from 1900 and wraps in 2036.
pub(super) fn timestamp(time: Duration) -> [u8; 8] {
    const SECONDS_BEFORE_1970: u64 = 2_208_988_800;
    let fraction = (u64::from(time.subsec_nanos()) << 32) / 1_000_000_000;
    ((time.as_secs() + SECONDS_BEFORE_1970) << 32 | fraction).to_be_bytes()
}

/// A TLV or a sub-TLV.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tlv<'a> {
    pub(super) kind: u16,
    pub(super) value: &'a [u8],
}

impl<'a> Tlv<'a> {
    pub(super) const HEADER: usize = 4;

    pub(super) const TARGET_FEC_STACK: u16 = 1;
    pub(super) const DOWNSTREAM_MAPPING: u16 = 2;
    pub(super) const PAD: u16 = 3;
    pub(super) const VENDOR_ENTERPRISE_NUMBER: u16 = 5;
    pub(super) const INTERFACE_AND_LABEL_STACK: u16 = 7;
    pub(super) const ERRORED_TLVS: u16 = 9;
    pub(super) const REPLY_TOS: u16 = 10;
    pub(super) const DOWNSTREAM_DETAILED_MAPPING: u16 = 20;

    /// `None` if one of them is cut short. The last may lack its padding.
    pub(super) fn parse_all(mut bytes: &'a [u8]) -> Option<Vec<Self>> {
        let mut all = Vec::new();
        while !bytes.is_empty() {
            let kind = u16::from_be_bytes(take(&mut bytes)?);
            let length = usize::from(u16::from_be_bytes(take(&mut bytes)?));
            all.push(Self { kind, value: bytes.get(..length)? });
            bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Some(all)
    }

    pub(super) fn is_mandatory(self) -> bool {
        self.kind < 0x8000
    }

    pub(super) fn emit(self, out: &mut Vec<u8>) {
        out.extend([self.kind, self.value.len() as u16].map(u16::to_be_bytes).as_flattened());
        out.extend(self.value);
        out.resize(out.len().next_multiple_of(4), 0);
    }
}

/// Why a TLV cannot be used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    Malformed,
    NotUnderstood,
}

/// The RSVP IPv4 LSP that a request is about (RFC 8029, 3.2.3).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fec {
    pub session: Session,
    pub sender: Sender,
}

impl Fec {
    pub(super) const SUB_TYPE: u16 = 3;

    pub(super) fn parse(value: &[u8]) -> Option<Self> {
        let (&[endpoint, tunnel, extended_id, sender, lsp], []) = value.as_chunks::<4>() else { return None };
        let id = |word| u32::from_be_bytes(word) as u16;
        Some(Self {
            session: Session::tunnel(endpoint.into(), id(tunnel), extended_id.into()),
            sender: Sender::lsp(Ipv4Addr::from(sender), id(lsp)),
        })
    }

    pub(super) fn emit(self, out: &mut Vec<u8>) {
        let Self { session, sender } = self;
        let words: [u32; 5] = [
            session.destination().into(),
            session.id().into(),
            session.extended_id().into(),
            sender.address().into(),
            sender.id().into(),
        ];
        Tlv { kind: Self::SUB_TYPE, value: words.map(u32::to_be_bytes).as_flattened() }.emit(out);
    }
}

/// RFC 8029, 3.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReturnCode(pub u8);

impl ReturnCode {
    pub const MALFORMED: Self = Self(1);
    pub const TLV_NOT_UNDERSTOOD: Self = Self(2);
    pub const EGRESS: Self = Self(3);
    pub const NO_MAPPING: Self = Self(4);
    pub const MAPPING_MISMATCH: Self = Self(5);
    pub const UPSTREAM_INTERFACE_UNKNOWN: Self = Self(6);
    pub const LABEL_SWITCHED: Self = Self(8);
    pub const OTHER_LABEL: Self = Self(10);
    pub const NO_LABEL_ENTRY: Self = Self(11);
    pub const SEE_MAPPING: Self = Self(14);
    pub const SWITCHED_WITH_FEC_CHANGE: Self = Self(15);

    /// Whether the node would have sent the packet on, so that a traceroute has a next hop to ask.
    pub fn is_transit(self) -> bool {
        matches!(self, Self::LABEL_SWITCHED | Self::SWITCHED_WITH_FEC_CHANGE | Self::UPSTREAM_INTERFACE_UNKNOWN)
    }
}

impl fmt::Display for ReturnCode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self.0 {
            0 => "no return code",
            1 => "malformed request",
            2 => "TLV not understood",
            3 => "egress",
            4 => "no such LSP",
            5 => "downstream mapping mismatch",
            6 => "upstream interface unknown",
            8 => "label switched",
            9 => "label switched to a link without MPLS",
            10 => "the LSP has another label",
            11 => "unknown label",
            12 => "no RSVP on the interface",
            13 => "premature termination",
            14 => "see the downstream mapping",
            15 => "label switched with FEC change",
            _ => "unknown return code",
        })
    }
}
