//! Which frames go to the sockets.

use self::Verdict::{Passed, Steered};
use super::{INTERFACE, XDP_PASS, XDP_REDIRECT, load, run, steer};
use crate::{LinkSteering, Program};

const IPV4: &[u8] = &[0x08, 0x00];
const ARP: &[u8] = &[0x08, 0x06];
const IPV6: &[u8] = &[0x86, 0xdd];
const MPLS: &[u8] = &[0x88, 0x47, 0x00, 0x01, 0x01, 0x40];
const TAG: &[u8] = &[0x81, 0x00, 0xc0, 0x0a];
const SERVICE_TAG: &[u8] = &[0x88, 0xa8, 0x00, 0x0a];
const ARP_REQUEST: &[u8] = &[0; 28];
const ROUTER_ALERT: &[u8] = &[0x94, 0x04, 0, 0];
const RSVP: u8 = 46;

#[derive(Debug, PartialEq)]
enum Verdict {
    Passed,
    Steered,
}

fn frame(parts: &[&[u8]]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1], parts.concat().as_slice()].concat()
}

fn ip(protocol: u8, fragment: u16, options: &[u8]) -> Vec<u8> {
    let header_length = 20 + options.len() as u8;
    let [flags, offset] = fragment.to_be_bytes();
    let start = [0x40 | (header_length / 4), 0, 0, header_length + 8, 0, 0, flags, offset, 64, protocol, 0, 0];
    [&start[..], &[198, 18, 0, 1, 198, 18, 0, 2], options, &[0; 8]].concat()
}

fn rsvp() -> Vec<u8> {
    ip(RSVP, 0, &[])
}

fn rsvp_frame_of(length: usize) -> Vec<u8> {
    let mut frame = frame(&[IPV4, &rsvp()]);
    frame.resize(length, 0);
    frame
}

fn verdict(program: &Program, frame: &[u8]) -> Verdict {
    match run(program, frame) {
        (XDP_PASS, after) if after == frame => Passed,
        (XDP_REDIRECT, after) if after == frame => Steered,
        other => panic!("the frame was neither passed nor steered as it was: {other:02x?}"),
    }
}

fn check(steering: LinkSteering, table: &[(&str, Vec<u8>, Verdict)]) {
    let Some((program, slot)) = load(0..0, steering) else { return };
    let _socket = steer(&program, slot, 0);
    for (description, frame, expected) in table {
        assert_eq!(&verdict(&program, frame), expected, "{description}");
    }
}

#[test]
fn steers_rsvp_and_passes_the_rest() {
    let table = [
        ("RSVP", frame(&[IPV4, &rsvp()]), Steered),
        ("RSVP with Router Alert", frame(&[IPV4, &ip(RSVP, 0, ROUTER_ALERT)]), Steered),
        ("RSVP with the most options", frame(&[IPV4, &ip(RSVP, 0, &[1; 40])]), Steered),
        ("a first fragment", frame(&[IPV4, &ip(RSVP, 0x2000, &[])]), Steered),
        ("a last fragment", frame(&[IPV4, &ip(RSVP, 185, &[])]), Steered),
        ("tagged RSVP", frame(&[TAG, IPV4, &rsvp()]), Steered),
        ("tagged RSVP with Router Alert", frame(&[TAG, IPV4, &ip(RSVP, 0, ROUTER_ALERT)]), Steered),
        ("an IP header and no message", frame(&[IPV4, &rsvp()[..20]]), Steered),
        ("a long frame", rsvp_frame_of(3000), Steered),
        ("ICMP", frame(&[IPV4, &ip(1, 0, &[])]), Passed),
        ("IGMP with Router Alert", frame(&[IPV4, &ip(2, 0, ROUTER_ALERT)]), Passed),
        ("tagged TCP", frame(&[TAG, IPV4, &ip(6, 0, &[])]), Passed),
        ("ARP", frame(&[ARP, ARP_REQUEST]), Passed),
        ("IPv6 with 46 where IPv4 has its protocol", frame(&[IPV6, &rsvp()]), Passed),
        ("labelled RSVP", frame(&[MPLS, &rsvp()]), Passed),
        ("two tags", frame(&[TAG, TAG, IPV4, &rsvp()]), Passed),
        ("an 802.1ad tag", frame(&[SERVICE_TAG, IPV4, &rsvp()]), Passed),
        ("part of an IP header", frame(&[IPV4, &rsvp()[..19]]), Passed),
        ("part of a tag", frame(&[TAG]), Passed),
        ("an Ethernet header alone", frame(&[IPV4]), Passed),
    ];
    check(LinkSteering::default(), &table);
}

#[test]
fn steers_arp_when_asked() {
    let table = [
        ("ARP", frame(&[ARP, ARP_REQUEST]), Steered),
        ("tagged ARP", frame(&[TAG, ARP, ARP_REQUEST]), Steered),
        ("RSVP", frame(&[IPV4, &rsvp()]), Steered),
        ("ICMP", frame(&[IPV4, &ip(1, 0, &[])]), Passed),
    ];
    check(LinkSteering { arp: true, ..LinkSteering::default() }, &table);
}

#[test]
fn passes_frames_over_the_limit() {
    let table = [("at the limit", rsvp_frame_of(1792), Steered), ("one byte more", rsvp_frame_of(1793), Passed)];
    check(LinkSteering { longest_frame: Some(1792), ..LinkSteering::default() }, &table);
}

#[test]
fn passes_rsvp_while_its_queue_has_no_socket() {
    let rsvp = frame(&[IPV4, &rsvp()]);
    let Some((program, slot)) = load(0..0, LinkSteering::default()) else { return };
    let _other_queue = steer(&program, slot, 1);
    assert_eq!(verdict(&program, &rsvp), Passed);

    let socket = steer(&program, slot, 0);
    assert_eq!(verdict(&program, &rsvp), Steered);

    drop(socket);
    assert_eq!(verdict(&program, &rsvp), Passed);
}

#[test]
fn finds_its_interface_in_the_last_free_slot_and_not_once_it_is_removed() {
    let rsvp = frame(&[IPV4, &rsvp()]);
    let Some((program, first)) = load(0..0, LinkSteering::default()) else { return };
    let add = |index| program.interfaces().add(index, LinkSteering::default());
    let _old_socket = steer(&program, first, 0);
    program.interfaces().remove(first);
    assert_eq!(verdict(&program, &rsvp), Passed);

    let again = add(INTERFACE).unwrap();
    assert_eq!(verdict(&program, &rsvp), Passed, "the old socket is still in the map");
    program.interfaces().remove(again);

    for rival in 1..256 {
        add(INTERFACE + rival * 256).unwrap();
    }
    let _socket = steer(&program, add(INTERFACE).unwrap(), 0);
    assert_eq!(verdict(&program, &rsvp), Steered);
    assert_eq!(add(2).err().unwrap().to_string(), "the XDP program has room for only 256 interfaces");
}
