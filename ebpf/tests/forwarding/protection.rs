//! Frames of protected LSPs, before and during a local repair.

use super::frames::{IPV4, IPV6, Ipv4, MPLS, UDP, arriving, bottom, ipv4, ipv4_of, ipv6, sent, tag, upper};
use super::{Case, PLAIN, TAGGED, case};

#[rustfmt::skip]
pub(super) fn bypasses() -> Vec<Case> {
    let ip = &ipv4(99);
    let tagged = |priority, parts: &[&[u8]]| sent(TAGGED, &[&tag(priority, 0x123), &parts.concat()]);
    let to = |subnet| Ipv4 { destination: [198, 19, subnet, 9], ..UDP };
    vec![
        case("a next hop that works", arriving(&[MPLS, &bottom(140, 2, 64), ip]),
            sent(PLAIN, &[MPLS, &bottom(500, 2, 63), ip]), &[140]),
        case("a next hop that has failed", arriving(&[MPLS, &bottom(141, 2, 64), ip]),
            tagged(2, &[MPLS, &upper(601, 2, 63), &bottom(700, 2, 63), ip]), &[141, 301]),
        case("a next hop that is back before its Resv", arriving(&[MPLS, &upper(142, 2, 64), &bottom(8, 1, 9), ip]),
            tagged(2, &[MPLS, &upper(601, 2, 63), &upper(0xf_ffff, 2, 63), &bottom(8, 1, 9), ip]), &[142, 301]),
        case("a next hop whose link is down", arriving(&[MPLS, &bottom(147, 0, 64), ip]),
            tagged(0, &[MPLS, &upper(601, 0, 63), &bottom(700, 0, 63), ip]), &[147, 301]),
        case("the longest packet that fits a bypass", arriving(&[MPLS, &bottom(141, 0, 64), &ipv4_of(992, 9)]),
            tagged(0, &[MPLS, &upper(601, 0, 63), &bottom(700, 0, 63), &ipv4_of(992, 9)]), &[141, 301]),
        case("an end, then a repair", arriving(&[MPLS, &upper(200, 1, 64), &bottom(141, 2, 99), ip]),
            tagged(2, &[MPLS, &upper(601, 2, 63), &bottom(700, 2, 63), ip]), &[141, 200, 301]),
        case("a merge point that is the egress", arriving(&[MPLS, &bottom(143, 0, 64), ip]),
            tagged(5, &[MPLS, &bottom(601, 5, 63), &ipv4(63)]), &[143, 301]),
        case("such a merge point, above a stack", arriving(&[MPLS, &upper(143, 0, 64), &bottom(8, 1, 9), ip]),
            tagged(1, &[MPLS, &upper(601, 1, 63), &bottom(8, 1, 9), ip]), &[143, 301]),
        case("a bypass of one hop", arriving(&[MPLS, &bottom(144, 2, 64), ip]),
            tagged(2, &[MPLS, &bottom(700, 2, 63), ip]), &[144, 303]),
        case("a bypass of one hop to the egress", arriving(&[MPLS, &bottom(145, 0, 64), &ipv6(99)]),
            tagged(3, &[IPV6, &ipv6(63)]), &[145, 303]),
        case("a bypass that has ended", arriving(&[MPLS, &bottom(146, 0, 64), ip]),
            sent(PLAIN, &[MPLS, &bottom(500, 0, 63), ip]), &[146]),
        case("a repair at the head end", arriving(&[IPV4, &to(40).with_ttl(64)]),
            tagged(5, &[MPLS, &upper(601, 5, 63), &bottom(700, 5, 63), &to(40).with_ttl(63)]), &[301, 340]),
        case("such a repair, to the egress", arriving(&[IPV4, &to(41).with_ttl(64)]),
            tagged(5, &[MPLS, &bottom(601, 5, 63), &to(41).with_ttl(63)]), &[301, 341]),
    ]
}
