//! An input as a series of events at one switch.
//!
//! Its first byte chooses the switch. Each event then has a byte for its kind, two for a length, and so many bytes.

use std::time::Duration;

use rsvpx_admission::{Bandwidth, Extent, Priorities};
use rsvpx_control::MemorySwitch;
use rsvpx_control::report::Counts;
use rsvpx_datapath::{LinkId, Method};
use rsvpx_te::{Request, Schedule, TunnelSelector};
use rsvpx_wire::{Class, Datagram, Envelope, Header, Mac, Objects, Vlan};

use crate::network::{self, KINDS, MIDDLE, address, far_end, router_id};
use crate::parser::with_sound_header;

/// The kinds of event. The lowest bit of each names a link.
pub(crate) const TO_THE_SWITCH: u8 = 0;
pub(crate) const TO_THE_FAR_SIDE: u8 = 2;
const TO_THE_ROUTER_ID: u8 = 4;
pub(crate) const FRAME: u8 = 6;
pub(crate) const WAIT: u8 = 8;
const FLAP: u8 = 10;
pub(crate) const CONNECT: u8 = 12;

pub(crate) const TICK: Duration = Duration::from_millis(20);
const MAX_EVENTS: usize = 100;
/// State with a longer period would outlast the silence.
const LONGEST_REFRESH_MILLISECONDS: u32 = 30_000;
const SILENCE: Duration = Duration::from_secs(300);
/// The switch keeps a neighbour's state for up to ten minutes of Restart Time, and as much Recovery Time.
const LONGEST_GRACEFUL_RESTART: Duration = Duration::from_mins(20);

/// Panics if the switch does, if it sends a frame with bad headers, or if it holds anything after a long silence.
pub fn switch(input: &[u8]) -> Counts {
    let Some((&choice, mut rest)) = input.split_first() else { return Counts::default() };
    let (mut switch, mut network) =
        network::start(usize::from(choice & 0x7f) % KINDS, MIDDLE, usize::from(choice >> 7) + 1);
    let (mut must_empty, mut silence) = (true, SILENCE);
    for number in 0..MAX_EVENTS {
        let Some(&[kind, high, low]) = rest.split_off(..3) else { break };
        let bytes = rest.split_off(..rest.len().min(u16::from_be_bytes([high, low]).into())).unwrap_or_default();
        let (link, parameter) = (usize::from(kind & 1), bytes.first().copied().unwrap_or(0));
        let frame = match kind & 0x0e {
            TO_THE_SWITCH => framed(bytes, link, address(link, MIDDLE), false),
            TO_THE_FAR_SIDE => framed(bytes, link, router_id(far_end(1 - link)), true),
            TO_THE_ROUTER_ID => framed(bytes, link, router_id(MIDDLE), true),
            FRAME => bytes.to_vec(),
            other => {
                match other {
                    WAIT => switch.advance_to(switch.now() + TICK * u32::from(parameter), check),
                    FLAP => {
                        network.links[link].up ^= true;
                        switch.set_network(&network, check);
                    }
                    CONNECT => switch.connect(request(parameter, far_end(link)), Box::new(drop), check),
                    _ => switch.disconnect(&TunnelSelector::Id(parameter.into()), Box::new(drop), check),
                }
                continue;
            }
        };
        must_empty &= !may_last_long(&frame);
        if may_have_restart_cap(&frame) {
            silence = SILENCE + LONGEST_GRACEFUL_RESTART;
        }
        switch.receive(LinkId(link as u8), number, &[&frame], check);
    }
    switch.disconnect(&TunnelSelector::All, Box::new(drop), check);
    switch.advance_to(switch.now() + silence, check);
    if must_empty {
        assert_empty(&mut switch);
    }
    switch.counts()
}

/// The bits choose the service and the routing method.
pub(crate) fn request(choice: u8, to: usize) -> Request {
    let milliseconds = |count: u64| Some(Duration::from_millis(count));
    let methods = [Method::Ip, Method::MinHop, Method::Spf(3), Method::Lcc, Method::Bdp, Method::Probe, Method::Flood];
    let rate = Bandwidth::from_bits_per_second(if choice & 0x40 == 0 { 2_000_000 } else { 70_000_000 });
    let plain = Request {
        bandwidth: rate,
        routing: methods.get(usize::from(choice >> 3 & 7)).copied(),
        ..Request::to(router_id(to))
    };
    let schedule = Schedule {
        extent: Extent::Duration(Duration::from_secs(2)),
        start: milliseconds(500),
        wait: Duration::from_secs(3),
        least_bandwidth: None,
    };
    let plain = if choice & 0x80 == 0 { plain } else { Request { routing: Some(Method::Cspf), ..plain } };
    match choice & 7 {
        1 => Request { max_delay: milliseconds(400), ..plain },
        2 => Request { max_delay: milliseconds(400), interval: milliseconds(30), bandwidth: Bandwidth::ZERO, ..plain },
        3 => Request { schedule: Some(schedule), ..plain },
        4 => Request { defer: milliseconds(900), ..plain },
        5 => {
            Request { priorities: Priorities { setup: 2, ..Priorities::NEUTRAL }, name: Some("urgent".into()), ..plain }
        }
        6 => Request { prefixes: vec![router_id(to).into()], ..plain },
        _ => plain,
    }
}

pub(crate) fn framed(bytes: &[u8], link: usize, destination: std::net::Ipv4Addr, router_alert: bool) -> Vec<u8> {
    let (message, source) = (with_sound_header(bytes), address(link, far_end(link)));
    let [destination_mac, source_mac] = [address(link, MIDDLE), source].map(Mac::derived_from);
    let send_ttl = message.get(4).copied().unwrap_or(0);
    let envelope = Envelope {
        destination_mac,
        source_mac,
        vlan: Vlan::UNTAGGED,
        source,
        destination,
        ttl: send_ttl,
        router_alert,
    };
    let mut frame = [&vec![0; envelope.length()], &message[..]].concat();
    envelope.write(&mut frame, 0);
    frame
}

/// Looks for TIME_VALUES at every offset, so that Bundles need no taking apart.
fn may_last_long(frame: &[u8]) -> bool {
    let is_long = |bytes: &[u8; 8]| {
        let [_, _, class, _, period @ ..] = *bytes;
        class == Class::TimeValues.number()
            && bytes[..2] == [0, 8]
            && u32::from_be_bytes(period) > LONGEST_REFRESH_MILLISECONDS
    };
    Datagram::parse(frame).is_ok_and(|it| it.is_fragment || it.payload.array_windows().any(is_long))
}

/// Looks for the header of RESTART_CAP (RFC 3473, 9.1) at every offset of the frame.
fn may_have_restart_cap(frame: &[u8]) -> bool {
    const OBJECT_HEADER: [u8; 4] = [0, 12, 131, 1];
    frame.array_windows().any(|bytes| *bytes == OBJECT_HEADER)
}

/// What the switch only passes on may be as bad inside as it came.
fn check(_: Duration, _: LinkId, frame: &[u8]) {
    let datagram = match Datagram::parse(frame) {
        Err(rsvpx_wire::Malformed::NotRsvp) => return,
        parsed => parsed.expect("the switch has sent a bad IP header"),
    };
    if !datagram.is_fragment {
        let header = Header::parse_whole(datagram.payload).expect("the switch has sent a bad common header");
        header.verify_checksum().expect("the switch has sent a bad checksum");
        let length: usize = Objects::new(header.body()).map(|object| object.bytes().len()).sum();
        assert!(
            length == header.body().len() || header.kind() == rsvpx_wire::MessageType::Bundle,
            "the switch has sent a bad object"
        );
    }
}

fn assert_empty(switch: &mut MemorySwitch) {
    assert_eq!((switch.connections(), switch.counts().connections), (vec![], 0));
    assert_eq!((switch.labels_and_entries_in_use(), switch.crossconnects()), ((0, 0), vec![]));
    assert!(switch.links().iter().all(|link| link.reserved == Bandwidth::ZERO), "bandwidth is held");
    assert!(switch.fabric_ports().iter().all(|port| port.in_slots_used + port.out_slots_used == 0), "slots are held");
    assert!(switch.queues().iter().all(|queue| (queue.flows, queue.booked.0) == (0, 0)), "a queue is booked");
}
