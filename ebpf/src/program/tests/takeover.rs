//! A second program that goes on with the maps of the first.

use std::net::Ipv4Addr;
use std::sync::Arc;

use super::{INTERFACE, XDP_PASS, XDP_REDIRECT, load, run, steer};
use crate::program::lock;
use crate::{LinkSteering, PrefixTarget, Program, XdpError};

const LABELS: std::ops::Range<u32> = 16..1000;

/// Without the first program among the parts, the second loads its own, as after an upgrade.
fn upgrade(first: &Program) -> Arc<Program> {
    let mut parts = first.parts().clone();
    parts.retain(|name, _| !name.starts_with("program "));
    Program::take_over(LABELS, &parts).unwrap().into()
}

#[test]
fn the_mirrors_start_from_what_the_first_program_has_written() {
    let Some((first, _)) = load(LABELS, LinkSteering::default()) else { return };
    let prefixes = ["10.0.0.0/8", "10.0.0.0/24"].map(|prefix| (prefix.parse().unwrap(), PrefixTarget::Linux));
    first.set_prefixes(prefixes).unwrap();
    first.set_own_addresses([Ipv4Addr::new(192, 0, 2, 1)]).unwrap();
    first.fabric().unwrap()[999] = 7;

    let second = upgrade(&first);
    let sizes =
        |program: &Program| (lock(&program.prefixes).entries().count(), lock(&program.own_addresses).entries().count());
    assert_eq!((sizes(&second), second.fabric().unwrap()[999]), ((2, 1), 7));
    second.set_prefixes([prefixes[1]]).and(second.set_own_addresses([])).unwrap();
    assert_eq!(sizes(&upgrade(&first)), (1, 0));
}

#[test]
fn an_inherited_interface_keeps_its_entry_until_it_is_released() {
    let steering = LinkSteering { arp: true, ..LinkSteering::default() };
    let Some((first, slot)) = load(LABELS, steering) else { return };
    let _socket = steer(&first, slot, 0);
    let arp = [&[0; 12][..], &[0x08, 0x06], &[0; 46]].concat();

    let second = upgrade(&first);
    drop(second.register(INTERFACE, steering).unwrap());
    assert_eq!(run(&second, &arp).0, XDP_REDIRECT);
    let registration = second.register(INTERFACE, steering).unwrap();
    second.release_inherited();
    assert_eq!(run(&second, &arp).0, XDP_REDIRECT);

    let third = upgrade(&second);
    third.release_inherited();
    assert_eq!(run(&third, &arp).0, XDP_PASS);
    drop(registration);
}

#[test]
fn a_map_of_another_shape_is_refused() {
    let Some((first, _)) = load(LABELS, LinkSteering::default()) else { return };
    let refusal = Program::take_over(16..2000, first.parts()).err().unwrap();
    assert!(matches!(&refusal, XdpError::OtherLayout(name) if name == "fabric"), "{refusal}");
}
