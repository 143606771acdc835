//! Labelled frames that are Linux's to switch, or that nobody may send on their VLAN.

use super::Cause::{LabelRefused, UnknownLabel};
use super::Outcome::{Passed, PassedInVain};
use super::frames::{MPLS, arriving, bottom, delivered, ipv4, tag, upper};
use super::{Case, case, dropped};

#[rustfmt::skip]
pub(super) fn linuxs_labels() -> Vec<Case> {
    let ip = &ipv4(99);
    let with = |label| arriving(&[MPLS, &bottom(label, 0, 64), ip]);
    vec![
        case("the least label that is not reserved", with(16), Passed, &[]),
        case("the last label before the range", with(49), Passed, &[]),
        case("the first label after the range", with(1000), Passed, &[]),
        case("the last label that Linux has room for", with(1999), Passed, &[]),
        case("the first label that Linux has no room for", with(2000), PassedInVain(UnknownLabel), &[]),
        case("the greatest label", with(0xf_ffff), PassedInVain(UnknownLabel), &[]),
        case("Linux's label above the switch's", arriving(&[MPLS, &upper(49, 0, 64), &bottom(100, 0, 9), ip]),
            Passed, &[]),
        case("an end, then Linux's label", arriving(&[MPLS, &upper(200, 1, 64), &bottom(49, 2, 99), ip]),
            delivered(&[MPLS, &bottom(49, 2, 64), ip]), &[200]),
        case("two ends, then Linux's stack",
            arriving(&[&tag(3, 10), MPLS, &upper(200, 1, 64), &upper(201, 0, 70), &upper(49, 2, 9), &bottom(8, 0, 7), ip]),
            delivered(&[&tag(3, 10), MPLS, &upper(49, 2, 9), &bottom(8, 0, 7), ip]), &[200, 201]),
    ]
}

pub(super) fn shut_vlans() -> Vec<Case> {
    let with = |label| arriving(&[&tag(0, 999), MPLS, &bottom(label, 0, 64), &ipv4(99)]);
    vec![
        dropped("a swap on a VLAN that is shut", with(100), LabelRefused),
        dropped("an end on a VLAN that is shut", with(200), LabelRefused),
        dropped("explicit null on a VLAN that is shut", with(0), LabelRefused),
        case("Linux's label on a VLAN that is shut", with(49), Passed, &[]),
    ]
}
