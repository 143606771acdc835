//! IPv4 packets for the prefixes of LSPs.

use super::Cause::Oversize;
use super::Outcome::{Delivered, Passed, PassedInVain, Steered};
use super::frames::{IPV4, Ipv4, MPLS, UDP, addressed_to, arriving, bottom, ipv4, ipv4_of, sent, tag};
use super::{Case, JUMBO, PLAIN, TAGGED, case};

const DONT_FRAGMENT: u16 = 0x4000;

fn to(subnet: u8, host: u8) -> Ipv4 {
    Ipv4 { destination: [198, 19, subnet, host], ..UDP }
}

fn plain(packet: Ipv4) -> Vec<u8> {
    arriving(&[IPV4, &packet.with_ttl(64)])
}

#[rustfmt::skip]
pub(super) fn pushes() -> Vec<Case> {
    let fragment = Ipv4 { fragment: 0x2000 + 185, tos: 0, ..UDP };
    let longest = Ipv4 { length: 1496, fragment: DONT_FRAGMENT, ..UDP };
    let jumbo = Ipv4 { length: 9000, ..to(11, 9) };
    let longest_unlabelled = Ipv4 { length: 1500, ..to(2, 9) };
    vec![
        case("a push", plain(UDP), sent(PLAIN, &[MPLS, &bottom(600, 5, 63), &ipv4(63)]), &[300]),
        case("a push with the last TTL", arriving(&[IPV4, &ipv4(2)]),
            sent(PLAIN, &[MPLS, &bottom(600, 5, 1), &ipv4(1)]), &[300]),
        case("a push onto a fragment", plain(fragment),
            sent(PLAIN, &[MPLS, &bottom(600, 0, 63), &fragment.with_ttl(63)]), &[300]),
        case("a push that fills the MTU", plain(longest),
            sent(PLAIN, &[MPLS, &bottom(600, 5, 63), &longest.with_ttl(63)]), &[300]),
        case("a push leaves padding behind", arriving(&[IPV4, &ipv4_of(28, 64), &[0; 18]]),
            sent(PLAIN, &[MPLS, &bottom(600, 5, 63), &ipv4_of(28, 63)]), &[300]),
        case("a push removes a tag", arriving(&[&tag(1, 10), IPV4, &ipv4(64)]),
            sent(PLAIN, &[MPLS, &bottom(600, 5, 63), &ipv4(63)]), &[300]),
        case("a push adds a tag", plain(to(1, 9)),
            sent(TAGGED, &[&tag(5, 0x123), MPLS, &bottom(601, 5, 63), &to(1, 9).with_ttl(63)]), &[301]),
        case("a push rewrites a tag", arriving(&[&tag(1, 10), IPV4, &to(1, 9).with_ttl(64)]),
            sent(TAGGED, &[&tag(5, 0x123), MPLS, &bottom(601, 5, 63), &to(1, 9).with_ttl(63)]), &[301]),
        case("explicit null, for a host inside an exception", plain(to(0, 200)),
            sent(PLAIN, &[MPLS, &bottom(0, 5, 63), &to(0, 200).with_ttl(63)]), &[306]),
        case("implicit null pushes nothing", plain(longest_unlabelled),
            sent(PLAIN, &[IPV4, &longest_unlabelled.with_ttl(63)]), &[302]),
        case("implicit null adds a tag", plain(to(3, 9)),
            sent(TAGGED, &[&tag(5, 0x123), IPV4, &to(3, 9).with_ttl(63)]), &[303]),
        case("a jumbo push", plain(jumbo), sent(JUMBO, &[MPLS, &bottom(607, 5, 63), &jumbo.with_ttl(63)]), &[307]),
    ]
}

pub(super) fn exceptions() -> Vec<Case> {
    let passed = |description, frame| case(description, frame, Passed, &[]);
    let too_long = Ipv4 { length: 1497, ..UDP };
    let long_rsvp = Ipv4 { protocol: 46, length: 1779, ..UDP };
    let mut damaged = ipv4(64);
    damaged[11] ^= 1;
    vec![
        passed("no prefix", plain(to(99, 9))),
        passed("an exception", plain(to(0, 129))),
        passed("a packet for another station", addressed_to([2; 6], &[IPV4, &ipv4(64)])),
        passed("IP options", plain(Ipv4 { options: &[1, 1, 1, 0], ..UDP })),
        passed("options that leave the checksum alone", plain(Ipv4 { options: &[0; 4], ..UDP })),
        passed("another version", plain(Ipv4 { version: 5, ..UDP })),
        passed("a bad checksum", arriving(&[IPV4, &damaged])),
        passed("a length shorter than the header", plain(Ipv4 { length: 19, ..UDP })),
        passed("a packet cut short", arriving(&[IPV4, &ipv4(64)[..63]])),
        passed("a header cut short", arriving(&[IPV4, &ipv4(64)[..19]])),
        passed("a source in this network", plain(Ipv4 { source: [0, 1, 2, 3], ..UDP })),
        passed("a loopback source", plain(Ipv4 { source: [127, 0, 0, 1], ..UDP })),
        passed("a multicast source", plain(Ipv4 { source: [224, 0, 0, 5], ..UDP })),
        passed("TTL 1", arriving(&[IPV4, &ipv4(1)])),
        passed("TTL 0", arriving(&[IPV4, &ipv4(0)])),
        passed("a packet to be fragmented", plain(too_long)),
        case("one that may not be", plain(Ipv4 { fragment: DONT_FRAGMENT, ..too_long }), PassedInVain(Oversize), &[]),
        passed("a prefix with an unknown next hop", plain(to(4, 9))),
        passed("a prefix with a circuit's entry", plain(to(5, 9))),
        passed("a prefix with an absent entry", plain(to(6, 9))),
        passed("a prefix with an entry beyond the table", plain(to(7, 9))),
        passed("a prefix with an entry that is no head end's", plain(to(8, 9))),
        case("RSVP for a prefix", plain(Ipv4 { protocol: 46, ..UDP }), Steered, &[]),
        case(
            "RSVP that is too long to steer is hidden from Linux's IP stack",
            plain(long_rsvp),
            Delivered(addressed_to([0; 6], &[IPV4, &long_rsvp.with_ttl(64)])),
            &[],
        ),
        case("a worker's prefix", plain(Ipv4 { length: 1778, ..to(9, 9) }), Steered, &[]),
        passed("a worker's prefix, too long to steer", plain(Ipv4 { length: 1779, ..to(9, 9) })),
        passed("a worker's prefix, to be fragmented", plain(Ipv4 { length: 1001, ..to(10, 9) })),
        passed("a worker's prefix with TTL 1", arriving(&[IPV4, &to(9, 9).with_ttl(1)])),
        passed("a worker's prefix for another station", addressed_to([2; 6], &[IPV4, &to(9, 9).with_ttl(64)])),
    ]
}
