//! Labels that end here.

use super::Cause::{BadLabelStack, UnknownLabel};
use super::Outcome::{Passed, Steered};
use super::frames::{
    IPV4, IPV6, MPLS, NOT_IP, addressed_to, arriving, bottom, delivered, ipv4, ipv4_of, ipv6, sent, tag, upper,
};
use super::{Case, PLAIN, TAGGED, case, dropped};

#[rustfmt::skip]
pub(super) fn pops() -> Vec<Case> {
    let ip = &ipv4(99);
    vec![
        case("the end of an LSP", arriving(&[MPLS, &bottom(200, 1, 64), ip]), delivered(&[IPV4, &ipv4(64)]), &[200]),
        case("the end with TTL 1", arriving(&[MPLS, &bottom(200, 1, 1), ip]), delivered(&[IPV4, &ipv4(1)]), &[200]),
        case("the end with equal TTLs", arriving(&[MPLS, &bottom(200, 1, 99), ip]), delivered(&[IPV4, ip]), &[200]),
        case("the end never raises a TTL", arriving(&[MPLS, &bottom(200, 1, 255), ip]), delivered(&[IPV4, ip]), &[200]),
        case("the end for IPv6", arriving(&[MPLS, &bottom(200, 1, 64), &ipv6(99)]),
            delivered(&[IPV6, &ipv6(64)]), &[200]),
        case("the end keeps a tag", arriving(&[&tag(2, 10), MPLS, &bottom(200, 1, 64), ip]),
            delivered(&[&tag(2, 10), IPV4, &ipv4(64)]), &[200]),
        case("the end keeps a tag of zeroes", arriving(&[&tag(0, 0), MPLS, &bottom(200, 1, 64), ip]),
            delivered(&[&tag(0, 0), IPV4, &ipv4(64)]), &[200]),
        case("the end for a long frame", arriving(&[MPLS, &bottom(200, 1, 64), &ipv4_of(9000, 99)]),
            delivered(&[IPV4, &ipv4_of(9000, 64)]), &[200]),
        case("IPv4 explicit null", arriving(&[MPLS, &bottom(0, 1, 64), ip]), delivered(&[IPV4, &ipv4(64)]), &[]),
        case("IPv6 explicit null", arriving(&[MPLS, &bottom(2, 1, 64), &ipv6(99)]), delivered(&[IPV6, &ipv6(64)]), &[]),
        case("explicit null for another station", addressed_to([2; 6], &[MPLS, &bottom(0, 1, 64), ip]), Passed, &[]),
        dropped("the end for what is not IP", arriving(&[MPLS, &bottom(200, 1, 64), NOT_IP]), BadLabelStack),
        dropped("the end for nothing", arriving(&[MPLS, &bottom(200, 1, 64)]), BadLabelStack),
    ]
}

#[rustfmt::skip]
pub(super) fn stacks() -> Vec<Case> {
    let ip = &ipv4(99);
    let top = &upper(200, 1, 64);
    let three = &[upper(200, 1, 64), upper(0, 2, 70), upper(201, 3, 255)].concat();
    vec![
        case("two ends", arriving(&[MPLS, top, &bottom(201, 2, 7), ip]), delivered(&[IPV4, &ipv4(7)]), &[200, 201]),
        case("an end, then a swap", arriving(&[MPLS, top, &bottom(101, 2, 99), ip]),
            sent(TAGGED, &[&tag(2, 0x123), MPLS, &bottom(501, 2, 63), ip]), &[101, 200]),
        case("explicit null, then a swap", arriving(&[MPLS, &upper(0, 1, 64), &bottom(100, 2, 9), ip]),
            sent(PLAIN, &[MPLS, &bottom(500, 2, 8), ip]), &[100]),
        case("an end, then a pop", arriving(&[&tag(0, 10), MPLS, top, &bottom(110, 2, 99), ip]),
            sent(PLAIN, &[IPV4, &ipv4(63)]), &[110, 200]),
        case("four ends", arriving(&[MPLS, three, &bottom(200, 0, 99), ip]),
            delivered(&[IPV4, &ipv4(64)]), &[200, 200, 201]),
        case("three ends, then a swap", arriving(&[MPLS, three, &upper(100, 4, 99), &bottom(7, 0, 9), ip]),
            sent(PLAIN, &[MPLS, &upper(500, 4, 63), &bottom(7, 0, 9), ip]), &[100, 200, 201]),
        case("an end, then a swap that fills the MTU", arriving(&[MPLS, top, &bottom(100, 0, 99), &ipv4_of(1496, 9)]),
            sent(PLAIN, &[MPLS, &bottom(500, 0, 63), &ipv4_of(1496, 9)]), &[100, 200]),
        case("an end, then an unknown next hop", arriving(&[MPLS, top, &bottom(120, 2, 9), ip]), Steered, &[]),
        dropped("an end, then an unknown label", arriving(&[MPLS, top, &bottom(99, 2, 9), ip]), UnknownLabel),
        dropped("an end, then part of a label", arriving(&[MPLS, top, &[0; 3]]), BadLabelStack),
        dropped("four ends, then a swap", arriving(&[MPLS, three, top, &bottom(100, 0, 9), ip]), BadLabelStack),
    ]
}
