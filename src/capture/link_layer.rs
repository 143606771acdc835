//! Every supported link type, as Ethernet.

use etherparse::EtherType;
use pcap_file::DataLink;
use rsvpx_wire::Mac;

/// `None` for a link type that is not supported.
pub(super) fn as_ethernet(link_type: DataLink, packet: &[u8]) -> Option<Vec<u8>> {
    // The upper bits of a pcap file's link type describe the frame check sequence.
    let frame = match DataLink::from(u32::from(link_type) & 0xffff) {
        DataLink::ETHERNET => Some(packet.to_vec()),
        DataLink::LINUX_SLL => packet.split_first_chunk::<16>().map(|(header, payload)| {
            let [_, _, _, _, _, length, ref sender @ .., high, low] = *header;
            ethernet(sender_mac(length, sender), [high, low], payload)
        }),
        DataLink::LINUX_SLL2 => packet.split_first_chunk::<20>().map(|(header, payload)| {
            let [high, low, _, _, _, _, _, _, _, _, _, length, ref sender @ ..] = *header;
            ethernet(sender_mac(length, sender), [high, low], payload)
        }),
        DataLink::RAW | DataLink::IPV4 => packet.first().map(|first| {
            let ether_type = if first >> 4 == 6 { EtherType::IPV6 } else { EtherType::IPV4 };
            ethernet(Mac::UNKNOWN, ether_type.0.to_be_bytes(), packet)
        }),
        _ => return None,
    };
    // A packet too short for its link header is an empty frame, which nothing takes for RSVP.
    Some(frame.unwrap_or_default())
}

fn sender_mac(length: u8, &[mac @ .., _, _]: &[u8; 8]) -> Mac {
    if usize::from(length) == mac.len() { Mac(mac) } else { Mac::UNKNOWN }
}

fn ethernet(source: Mac, ether_type: [u8; 2], payload: &[u8]) -> Vec<u8> {
    [&Mac::UNKNOWN.0[..], &source.0, &ether_type, payload].concat()
}
