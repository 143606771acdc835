//! Traffic as bytes: reading a frame, and writing the one that follows from it.

use rsvpx_oam::StackEntry;
use rsvpx_ports::HostPort;
use rsvpx_wire::{Label, Mac, Vlan, checksum};

use crate::assemble::LinkHeader;
use crate::counters::DropCause;

pub const LABEL_LENGTH: usize = StackEntry::LENGTH;
pub(super) const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;
/// Ethernet pads a shorter payload.
const LEAST_PAYLOAD: usize = 46;
const ETHERTYPE_VLAN: [u8; 2] = [0x81, 0x00];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub(super) enum Protocol {
    Ipv4 = 0x0800,
    Ipv6 = 0x86dd,
    Mpls = 0x8847,
}

impl Protocol {
    /// What follows the last label. Only its version tells.
    #[inline]
    pub(super) fn under_labels(payload: &[u8]) -> Result<Self, DropCause> {
        match (payload.first().map(|first| first >> 4), payload.len()) {
            (Some(4), IPV4_HEADER..) => Ok(Self::Ipv4),
            (Some(6), IPV6_HEADER..) => Ok(Self::Ipv6),
            _ => Err(DropCause::BadLabelStack),
        }
    }
}

/// The VLAN and the payload of an IPv4 or MPLS frame that is addressed to `own`.
#[inline]
pub(super) fn open(frame: &[u8], own: Mac) -> Option<(Vlan, Protocol, &[u8])> {
    let rest = frame.strip_prefix(&own.0)?.get(own.0.len()..)?;
    let (vlan, rest) = match rest.strip_prefix(&ETHERTYPE_VLAN) {
        Some(tag) => {
            tag.split_first_chunk().map(|(&control, rest)| (Vlan(u16::from_be_bytes(control) & 0xfff), rest))?
        }
        None => (Vlan::UNTAGGED, rest),
    };
    let (&ethertype, payload) = rest.split_first_chunk()?;
    let protocol = [Protocol::Mpls, Protocol::Ipv4].into_iter().find(|&it| it as u16 == u16::from_be_bytes(ethertype));
    Some((vlan, protocol?, payload))
}

/// The top entry of a stack, and what lies under it.
#[inline]
pub(super) fn split_stack(stack: &[u8]) -> Result<(StackEntry, &[u8]), DropCause> {
    let (&entry, rest) = stack.split_first_chunk().ok_or(DropCause::BadLabelStack)?;
    Ok((StackEntry::from_bytes(entry), rest))
}

/// What is to leave: perhaps a new label, and then bytes that arrived.
#[derive(Clone, Copy, Debug)]
pub(super) struct Packet<'a> {
    pub(super) label: Option<StackEntry>,
    pub(super) body: &'a [u8],
    /// What the body starts with, and the most that its TTL may be. Without this, it goes on as it is under the label.
    pub(super) exposed: Option<(Protocol, u8)>,
}

impl Packet<'_> {
    #[inline]
    pub(super) fn length(&self) -> usize {
        self.body.len() + if self.label.is_some() { LABEL_LENGTH } else { 0 }
    }

    /// What it counts as in a scheduler: the IP packet, without its top label or the padding of a short frame.
    #[inline]
    pub(super) fn size(&self) -> u32 {
        let size = match *self.body {
            [0x45..=0x4f, _, high, low, ..] if self.body.len() <= LEAST_PAYLOAD => {
                usize::from(u16::from_be_bytes([high, low])).min(self.body.len())
            }
            _ => self.body.len(),
        };
        size.max(IPV4_HEADER) as u32
    }

    /// Returns the length of the frame, if it fits. The label of a `bypass` goes on top, with the packet's TTL.
    #[inline]
    pub(super) fn write_frame(&self, header: LinkHeader, bypass: Option<Label>, frame: &mut [u8]) -> Option<usize> {
        let (protocol, priority) = match (self.label, self.exposed, self.body) {
            (Some(label), ..) => (Protocol::Mpls, label.traffic_class),
            (None, Some((Protocol::Ipv4, _)), [_, service, ..]) => (Protocol::Ipv4, service >> 5),
            (None, Some((Protocol::Ipv6, _)), [first, ..]) => (Protocol::Ipv6, first >> 1 & 7),
            (None, _, body) => (Protocol::Mpls, split_stack(body).ok()?.0.traffic_class),
        };
        frame[..6].copy_from_slice(&header.destination.0);
        frame[6..12].copy_from_slice(&header.source.0);
        let mut at = 12;
        if header.vlan != Vlan::UNTAGGED {
            let control = u16::from(priority) << 13 | header.vlan.0;
            frame[at..at + 4].copy_from_slice([ETHERTYPE_VLAN, control.to_be_bytes()].as_flattened());
            at += 4;
        }
        let outermost = if bypass.is_some() { Protocol::Mpls } else { protocol };
        frame[at..at + 2].copy_from_slice(&(outermost as u16).to_be_bytes());
        at += 2;
        if let Some(label) = bypass {
            let ttl = self.label.map(|inner| inner.ttl).or(self.exposed.map(|(_, ttl)| ttl)).unwrap_or(u8::MAX);
            let entry = StackEntry { label, traffic_class: priority, is_bottom: protocol != Protocol::Mpls, ttl };
            frame[at..at + LABEL_LENGTH].copy_from_slice(&entry.to_bytes());
            at += LABEL_LENGTH;
        }
        Some(at + self.write(&mut frame[at..])?)
    }

    /// Returns the length of what the TUN device takes, if it fits.
    pub(super) fn write_for_host(&self, room: &mut [u8]) -> Option<usize> {
        let is_labelled = matches!(self.exposed, Some((Protocol::Mpls, _)));
        let header: &[u8] = if is_labelled { &HostPort::LABELS_FOLLOW } else { &[] };
        room[..header.len()].copy_from_slice(header);
        Some(header.len() + self.write(&mut room[header.len()..])?)
    }

    pub(super) fn to_vec(self) -> Vec<u8> {
        let mut bytes = vec![0; self.length()];
        self.write(&mut bytes);
        bytes
    }

    /// Returns the length, if it fits.
    #[inline]
    fn write(&self, room: &mut [u8]) -> Option<usize> {
        let (label, body) = room.get_mut(..self.length())?.split_at_mut(self.length() - self.body.len());
        if let Some(entry) = self.label {
            label.copy_from_slice(&entry.to_bytes());
        }
        body.copy_from_slice(self.body);
        match (self.exposed, body) {
            (Some((Protocol::Mpls, ttl)), [_, _, _, field, ..]) => *field = ttl.min(*field),
            (Some((Protocol::Ipv6, ttl)), [_, _, _, _, _, _, _, field, ..]) => *field = ttl.min(*field),
            (Some((Protocol::Ipv4, ttl)), [_, _, _, _, _, _, _, _, field, _, high, low, ..]) => {
                let ttl = ttl.min(*field);
                // RFC 1624, equation 3: a header that was damaged stays so.
                let [before, after] = [std::mem::replace(field, ttl), ttl].map(|ttl| u16::from(ttl) << 8);
                let sum = [!u16::from_be_bytes([*high, *low]), !before, after].map(u64::from).iter().sum();
                [*high, *low] = (!checksum::fold(sum)).to_be_bytes();
            }
            _ => {}
        }
        Some(self.length())
    }
}
