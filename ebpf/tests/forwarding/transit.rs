//! Labelled frames that go on to a next hop, or nowhere.

use super::Cause::{BadLabelStack, UnknownLabel};
use super::Outcome::{Passed, Steered};
use super::frames::{
    IPV4, IPV6, MPLS, NOT_IP, UDP, addressed_to, arriving, bottom, ipv4, ipv4_of, ipv6, sent, tag, upper,
};
use super::{Case, JUMBO, PLAIN, TAGGED, case, dropped};

#[rustfmt::skip]
pub(super) fn swaps() -> Vec<Case> {
    let ip = &ipv4(99);
    let deep = &[upper(7, 1, 1); 8].concat();
    vec![
        case("a swap, spelt out", arriving(&[MPLS, &[0x00, 0x06, 0x4d, 0x40], ip]),
            sent(PLAIN, &[MPLS, &[0x00, 0x1f, 0x4d, 0x3f], ip]), &[100]),
        case("the least label to the greatest", arriving(&[MPLS, &bottom(50, 0, 255), ip]),
            sent(PLAIN, &[MPLS, &bottom(0xf_ffff, 0, 254), ip]), &[50]),
        case("the last entry, and the last TTL", arriving(&[MPLS, &bottom(999, 7, 2), ip]),
            sent(PLAIN, &[MPLS, &bottom(500, 7, 1), ip]), &[999]),
        case("a swap above a deep stack", arriving(&[MPLS, &upper(100, 2, 64), deep, &bottom(8, 3, 9), ip]),
            sent(PLAIN, &[MPLS, &upper(500, 2, 63), deep, &bottom(8, 3, 9), ip]), &[100]),
        case("a swap above what is not IP", arriving(&[MPLS, &bottom(100, 0, 64), NOT_IP]),
            sent(PLAIN, &[MPLS, &bottom(500, 0, 63), NOT_IP]), &[100]),
        case("a swap above nothing", arriving(&[MPLS, &upper(100, 0, 64)]),
            sent(PLAIN, &[MPLS, &upper(500, 0, 63)]), &[100]),
        case("a swap to IPv4 explicit null", arriving(&[MPLS, &bottom(102, 1, 64), ip]),
            sent(PLAIN, &[MPLS, &bottom(0, 1, 63), ip]), &[102]),
        case("a swap to IPv6 explicit null", arriving(&[MPLS, &bottom(103, 1, 64), &ipv6(9)]),
            sent(PLAIN, &[MPLS, &bottom(2, 1, 63), &ipv6(9)]), &[103]),
        case("a swap adds a tag", arriving(&[MPLS, &bottom(101, 6, 64), ip]),
            sent(TAGGED, &[&tag(6, 0x123), MPLS, &bottom(501, 6, 63), ip]), &[101]),
        case("a swap removes a tag", arriving(&[&tag(1, 10), MPLS, &bottom(100, 6, 64), ip]),
            sent(PLAIN, &[MPLS, &bottom(500, 6, 63), ip]), &[100]),
        case("a swap rewrites a tag", arriving(&[&tag(1, 10), MPLS, &bottom(101, 4, 64), ip]),
            sent(TAGGED, &[&tag(4, 0x123), MPLS, &bottom(501, 4, 63), ip]), &[101]),
        case("a swap that fills the MTU", arriving(&[&tag(0, 10), MPLS, &bottom(101, 0, 64), &ipv4_of(996, 9)]),
            sent(TAGGED, &[&tag(0, 0x123), MPLS, &bottom(501, 0, 63), &ipv4_of(996, 9)]), &[101]),
        case("a jumbo swap", arriving(&[MPLS, &bottom(104, 0, 64), &ipv4_of(9000, 9)]),
            sent(JUMBO, &[MPLS, &bottom(504, 0, 63), &ipv4_of(9000, 9)]), &[104]),
    ]
}

#[rustfmt::skip]
pub(super) fn penultimate_pops() -> Vec<Case> {
    let ip = &ipv4(99);
    let (to_zero, from_zero) = (UDP.summing_to(0, 63), UDP.summing_to(0, 99));
    vec![
        case("a pop onto IPv4", arriving(&[MPLS, &bottom(110, 1, 64), ip]), sent(PLAIN, &[IPV4, &ipv4(63)]), &[110]),
        case("a pop never raises a TTL", arriving(&[MPLS, &bottom(110, 1, 255), &ipv4(1)]),
            sent(PLAIN, &[IPV4, &ipv4(1)]), &[110]),
        case("a pop never raises a hop limit", arriving(&[MPLS, &bottom(110, 1, 255), &ipv6(2)]),
            sent(PLAIN, &[IPV6, &ipv6(2)]), &[110]),
        case("a pop never raises a label's TTL", arriving(&[MPLS, &upper(110, 1, 255), &bottom(777, 2, 1), ip]),
            sent(PLAIN, &[MPLS, &bottom(777, 2, 1), ip]), &[110]),
        case("a pop that makes the checksum 0", arriving(&[MPLS, &bottom(110, 1, 64), &to_zero.with_ttl(99)]),
            sent(PLAIN, &[IPV4, &to_zero.with_ttl(63)]), &[110]),
        case("a pop onto a checksum of 0", arriving(&[MPLS, &bottom(110, 1, 64), &from_zero.with_ttl(99)]),
            sent(PLAIN, &[IPV4, &from_zero.with_ttl(63)]), &[110]),
        case("a pop onto IPv6", arriving(&[MPLS, &bottom(110, 1, 64), &ipv6(99)]),
            sent(PLAIN, &[IPV6, &ipv6(63)]), &[110]),
        case("a pop onto a label", arriving(&[MPLS, &upper(110, 1, 64), &bottom(777, 2, 99), ip]),
            sent(PLAIN, &[MPLS, &bottom(777, 2, 63), ip]), &[110]),
        case("a pop removes a tag", arriving(&[&tag(1, 10), MPLS, &bottom(110, 1, 64), ip]),
            sent(PLAIN, &[IPV4, &ipv4(63)]), &[110]),
        case("a pop tags by IPv4's precedence", arriving(&[MPLS, &bottom(111, 1, 64), ip]),
            sent(TAGGED, &[&tag(5, 0x123), IPV4, &ipv4(63)]), &[111]),
        case("a pop tags by IPv6's precedence", arriving(&[&tag(7, 10), MPLS, &bottom(111, 1, 64), &ipv6(99)]),
            sent(TAGGED, &[&tag(3, 0x123), IPV6, &ipv6(63)]), &[111]),
        case("a pop tags by the exposed label", arriving(&[MPLS, &upper(111, 1, 64), &bottom(777, 2, 99), ip]),
            sent(TAGGED, &[&tag(2, 0x123), MPLS, &bottom(777, 2, 63), ip]), &[111]),
        case("a pop that fills the MTU", arriving(&[MPLS, &bottom(110, 0, 64), &ipv4_of(1500, 99)]),
            sent(PLAIN, &[IPV4, &ipv4_of(1500, 63)]), &[110]),
        case("a jumbo pop", arriving(&[MPLS, &bottom(112, 0, 64), &ipv4_of(9000, 99)]),
            sent(JUMBO, &[IPV4, &ipv4_of(9000, 63)]), &[112]),
        dropped("a pop onto what is not IP", arriving(&[MPLS, &bottom(110, 0, 64), NOT_IP]), BadLabelStack),
        dropped("a pop onto part of IPv4", arriving(&[MPLS, &bottom(110, 0, 64), &ip[..19]]), BadLabelStack),
        dropped("a pop onto part of IPv6", arriving(&[MPLS, &bottom(110, 0, 64), &ipv6(9)[..39]]), BadLabelStack),
        dropped("a pop onto part of a label", arriving(&[MPLS, &upper(110, 0, 64), &[0; 3]]), BadLabelStack),
    ]
}

pub(super) fn refusals() -> Vec<Case> {
    let ip = &ipv4(99);
    let with = |label| arriving(&[MPLS, &bottom(label, 0, 64), ip]);
    let known = &bottom(100, 0, 64);
    let unresolved = |length: u16| arriving(&[MPLS, &bottom(120, 0, 64), &ipv4_of(length - 18, 9)]);
    vec![
        dropped("an absent entry", with(99), UnknownLabel),
        dropped("implicit null on the wire", with(3), UnknownLabel),
        dropped("the last reserved label", with(15), UnknownLabel),
        dropped("a circuit's label", with(130), UnknownLabel),
        dropped("a head end's entry", with(300), UnknownLabel),
        dropped("no label", arriving(&[MPLS]), BadLabelStack),
        dropped("part of a label", arriving(&[MPLS, &known[..3]]), BadLabelStack),
        case("an unknown next hop", with(120), Steered, &[]),
        case("a next hop that is known on another link", with(121), Steered, &[]),
        case("a pop to an unknown next hop", with(122), Steered, &[]),
        case("the longest frame for an unknown next hop", unresolved(1792), Steered, &[]),
        case("a longer frame for an unknown next hop", unresolved(1793), Passed, &[]),
        case("a label for another station", addressed_to([2, 0, 0, 0, 0, 9], &[MPLS, known, ip]), Passed, &[]),
        case("a label for every station", addressed_to([0xff; 6], &[MPLS, known, ip]), Passed, &[]),
        case("MPLS multicast", arriving(&[&[0x88, 0x48], known, ip]), Passed, &[]),
        case("a label under two tags", arriving(&[&tag(0, 1), &tag(0, 2), MPLS, known, ip]), Passed, &[]),
        case("a label under an 802.1ad tag", arriving(&[&[0x88, 0xa8, 0, 1], MPLS, known, ip]), Passed, &[]),
    ]
}
