//! RSVP messages that are written out from the RFCs, so that they do not change with the code under test.

use std::time::Duration;

use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapPacket, PcapWriter};

/// An object's class, C-Type and body. The body is hexadecimal, in 32-bit words.
type Object = (u8, u8, &'static str);

const PATH: u8 = 1;
const BUNDLE: u8 = 12;
pub(crate) const IP_PROTOCOL: u8 = 46;

/// UDP from port 5000 of 198.18.1.1 to port 5001 of 198.19.0.3.
const PLAIN_FLOW: &[Object] = &[
    (1, 1, "c6130003 11001389"),
    (3, 1, "c6120101 00000001"),
    (5, 1, "00007530"),
    (11, 1, "c6120101 00001388"),
    (12, 2, "00000007 01000006 7f000005 447a0000 447a0000 447a0000 00000000 000005dc"),
];

/// With those of [`PLAIN_FLOW`], every form of object that `decode` takes apart, and one that it does not know.
const OTHER_FORMS: &[Object] = &[
    (1, 7, "c6130003 00000007 c6120101"),
    (3, 3, "c6120101 00000001 0003000c c6130001 00000005"),
    (3, 3, "c6120101 00000001 00010008 c6130001"),
    (4, 1, "00000000"),
    (6, 1, "c6130002 00010002"),
    (8, 1, "00000012"),
    (9, 2, "0000000a 02000009 7f000005 447a0000 447a0000 447a0000 00000000 000005dc 82000002 447a0000 00000064"),
    (9, 4, "05000000 00000001 00000000 00000000"),
    (10, 7, "c6120101 00000009"),
    (12, 4, "05000000 00000001 00000000 00000000"),
    (13, 2, "0000000a 01000008 04000001 00000001 06000001 49989680 08000001 00000000 0a000001 000005dc 05000000"),
    (15, 1, "c6130003"),
    (16, 1, "00000010"),
    (16, 2, "00010000"),
    (19, 1, "00000800"),
    (19, 4, "05640000"),
    (20, 1, "0108c612 01022000 040c0000 c6130002 00000007 2004fde8"),
    (21, 1, "0108c612 01022000 03080101 00000010"),
    (22, 1, "00000001 00000002"),
    (23, 1, "01000001 00000002"),
    (24, 1, "00000001 00000002"),
    (25, 1, "00000001 00000002 00000003"),
    (35, 2, "00010000"),
    (129, 2, "00010000"),
    (207, 7, "07000404 65617374"),
    (250, 1, "00000000"),
];

/// A checksum of zero means that none was sent.
fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0x10, kind, 0, 0, 64, 0], &(8 + body.len() as u16).to_be_bytes()[..], body].concat()
}

fn body_of(objects: &[Object]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &(class, c_type, body) in objects {
        let words: Vec<_> = body.split(' ').map(|word| u32::from_str_radix(word, 16).unwrap().to_be_bytes()).collect();
        bytes.extend((4 + 4 * words.len() as u16).to_be_bytes());
        bytes.extend([class, c_type]);
        bytes.extend(words.concat());
    }
    bytes
}

pub(crate) fn plain_path() -> Vec<u8> {
    message(PATH, &body_of(PLAIN_FLOW))
}

/// A pcap file with a sound Path, a Bundle of it, and a malformed message that has all the other forms.
pub(crate) fn pcap_of_every_form() -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut file = PcapWriter::new(&mut bytes).unwrap();
    for payload in [plain_path(), message(BUNDLE, &plain_path()), message(PATH, &body_of(OTHER_FORMS))] {
        let headers = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([198, 18, 1, 1], [198, 19, 0, 3], 64);
        let mut frame = Vec::new();
        headers.write(&mut frame, IP_PROTOCOL.into(), &payload).unwrap();
        let packet = PcapPacket::new(Duration::ZERO, frame.len() as u32, &frame).unwrap();
        file.write_packet(&packet).unwrap();
    }
    bytes
}
