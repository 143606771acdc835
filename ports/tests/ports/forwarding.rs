//! Links that share one program, and the labelled frames that their ports receive.

use std::net::{Ipv4Addr, UdpSocket};
use std::ops::Range;
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use etherparse::PacketBuilder;
use rsvpx_ebpf::{BareRedirect, FabricEntry, FabricWord, FrameTraits, LabelGate, ResolvedNextHop};
use rsvpx_ports::{Interface, Io, Mode, Nic, NicOptions, SharedIo};
use rsvpx_wire::Vlan;

use crate::cable::{Cable, FAR_MAC, NEAR_MAC, run};
use crate::frames::{
    TO_NEAR, assert_crosses, collect, frame, numbered, receive_datagram, send, udp_packet, wait_until,
};

const LABELS: Range<u32> = 16..100;
const NEXT_HOP: Ipv4Addr = Ipv4Addr::new(198, 18, 1, 2);
const SWAP: FabricWord = FabricWord { onward: true, link: 1, label: 77, next_hop: NEXT_HOP, ..FabricWord::EGRESS };
/// A veth refuses XDP in its driver while it has fewer receive queues than its peer has transmit queues.
const HOOKS: [(&str, Mode); 2] = [("", Mode::Copy), ("numrxqueues 1 numtxqueues 2", Mode::Generic)];
const UNTAGGED: &[u8] = &[];
const PRIORITY_TAG: &[u8] = &[0x81, 0x00, 0xa0, 0x00];

fn labelled(to: [u8; 6], from: [u8; 6], tag: &[u8], label: u32, ttl: u8) -> Vec<u8> {
    let entry = (label << 12 | 0x100 | u32::from(ttl)).to_be_bytes();
    [&to[..], &from, tag, &[0x88, 0x47], &entry, &udp_packet([198, 18, 0, 2], [198, 18, 0, 1], b"carried")].concat()
}

fn to_near(tag: &[u8], label: u32) -> Vec<u8> {
    labelled(NEAR_MAC, FAR_MAC, tag, label, 64)
}

fn switch_with(label: usize, cross_connect: FabricWord) -> SharedIo {
    let io = SharedIo::load(Io::Xdp.into(), LABELS);
    let fabric = io.program().unwrap().fabric().unwrap();
    // SAFETY: the mapping is aligned to a page, and holds this many entries, which are atomic throughout.
    let entries: &[FabricEntry] = unsafe { slice::from_raw_parts(fabric.as_ptr().cast(), LABELS.end as usize) };
    entries[label].word.store(cross_connect.to_word(), Relaxed);
    let gates = io.program().unwrap().label_gates().unwrap();
    // SAFETY: the same holds for this mapping, which has a gate for each of many links.
    let gates: &[LabelGate] = unsafe { slice::from_raw_parts(gates.as_ptr().cast(), 2) };
    gates.iter().for_each(|gate| gate.vlans[0].store(1, Relaxed));
    io
}

/// The packets that an entry of the fabric has counted.
fn forwarded(io: &SharedIo, label: usize) -> u64 {
    let fabric = io.program().unwrap().fabric().unwrap();
    // SAFETY: as in `switch_with`.
    unsafe { &*fabric.as_ptr().cast::<FabricEntry>().add(label) }.packets.load(Relaxed)
}

/// The next hop of [`SWAP`] is `sink`, on this VLAN.
fn route_to_sink(io: &SharedIo, vlan: Vlan) {
    let (from, to) = (Interface::query("out").unwrap(), Interface::query("sink").unwrap());
    let next_hop = ResolvedNextHop {
        link: 1,
        address: NEXT_HOP,
        destination_mac: to.mac,
        source_mac: from.mac,
        vlan,
        interface_index: from.index,
        mtu: 1500,
        frame_traits: FrameTraits::FROM_DRIVER,
        cpus: u16::MAX,
    };
    io.program().unwrap().set_next_hops([next_hop]).unwrap();
}

/// A second veth pair, from `out` to `sink`, in the calling thread's namespace.
fn add_pair(settings: &str) {
    run(&format!("ip link add name out {settings} up type veth peer name sink"));
    run("ip link set dev sink up");
    wait_until("the pair is up", || run("ip link show dev out").contains("state UP"));
}

#[test]
fn a_frame_is_steered_until_its_next_hop_is_known_and_then_redirected() {
    for (settings, mode) in HOOKS {
        let Some(cable) = Cable::with(settings) else { return };
        add_pair("");
        let io = switch_with(20, SWAP);
        let (mut near, _out) =
            (Nic::open_forwarding("near", 0, &io).unwrap(), Nic::open_forwarding("out", 1, &io).unwrap());
        assert_eq!(near.mode, mode);
        let mut far = cable.open_far(Io::Socket);
        assert_crosses(&mut far, &mut near, &[to_near(UNTAGGED, 20)]);

        // A veth takes redirected frames only behind a program. This one leaves labelled frames to the socket.
        let _program = Nic::open("sink", NicOptions::default()).unwrap();
        let mut sink = Nic::open_for_labels("sink", Io::Socket).unwrap();
        let (from, to) = (Interface::query("out").unwrap(), Interface::query("sink").unwrap());
        route_to_sink(&io, Vlan(10));
        send(far.ports[0].as_mut(), &[to_near(UNTAGGED, 20)]);
        assert_eq!(collect(&mut sink, 1), [labelled(to.mac.0, from.mac.0, &[0x81, 0, 0, 10], 77, 63)], "{mode}");
    }
}

#[test]
fn a_frame_that_is_lost_after_its_redirect_counts_as_lost_and_not_as_forwarded() {
    for (settings, mode) in HOOKS {
        let Some(cable) = Cable::with(settings) else { return };
        add_pair("");
        let io = switch_with(20, SWAP);
        let program = io.program().unwrap();
        program.watch_redirects().unwrap();
        let _links = (Nic::open_forwarding("near", 0, &io).unwrap(), Nic::open_forwarding("out", 1, &io).unwrap());
        let _program = Nic::open("sink", NicOptions::default()).unwrap();
        let (mut far, mut sink) = (cable.open_far(Io::Socket), Nic::open_for_labels("sink", Io::Socket).unwrap());
        route_to_sink(&io, Vlan::UNTAGGED);
        let mut send_40 = || send(far.ports[0].as_mut(), &vec![to_near(UNTAGGED, 20); 40]);
        let counts = || (forwarded(&io, 20), program.drops().unwrap().redirect_failed);
        send_40();
        assert_eq!((collect(&mut sink, 40).len(), counts()), (40, (40, 0)), "{mode}");

        // Here the driver refuses the frames. Generic XDP does not show what a driver drops, so it is left out.
        let mut lost = 0;
        if mode == Mode::Copy {
            run("ip link set dev sink mtu 68");
            let long = [to_near(UNTAGGED, 20), vec![0; 100]].concat();
            send(cable.open_far(Io::Socket).ports[0].as_mut(), &vec![long; 40]);
            lost += 40;
            wait_until("the driver's refusals are counted", || counts() == (40, lost));
        }
        // Here the kernel refuses them before the driver sees them.
        run("ip link set dev out down");
        send_40();
        wait_until("the kernel's refusals are counted", || counts() == (40, lost + 40));
    }
}

#[test]
fn linux_takes_a_popped_frame_as_ip() {
    for (settings, mode) in HOOKS {
        let Some(cable) = Cable::with(settings) else { return };
        let near = Nic::open_forwarding("near", 0, &switch_with(20, FabricWord::EGRESS)).unwrap();
        assert_eq!(near.mode, mode);
        let (mut far, listener) = (cable.open_far(Io::Socket), UdpSocket::bind("198.18.0.1:9").unwrap());
        for tag in [UNTAGGED, PRIORITY_TAG] {
            send(far.ports[0].as_mut(), &[to_near(tag, 20)]);
            assert_eq!(receive_datagram(&listener), b"carried", "{mode}, {tag:?}");
        }
    }
}

#[test]
fn a_links_socket_takes_the_labelled_frames_that_are_addressed_to_it() {
    let Some(cable) = Cable::plain() else { return };
    let mut near = Nic::open_forwarding("near", 0, &SharedIo::load(Io::Socket.into(), LABELS)).unwrap();
    let mut far = cable.open_far(Io::Socket);
    let others = [
        labelled([2; 6], FAR_MAC, UNTAGGED, 20, 64),
        labelled([0xff; 6], FAR_MAC, UNTAGGED, 20, 64),
        to_near(&[0x88, 0xa8, 0, 10], 20),
        to_near(&[0x81, 0, 0, 10, 0x81, 0, 0, 20], 20),
    ];
    send(far.ports[0].as_mut(), &others);
    assert_crosses(&mut far, &mut near, &[to_near(UNTAGGED, 20), to_near(&[0x81, 0, 0x20, 10], 21)]);
    assert_crosses(&mut far, &mut near, &numbered(1));
}

#[test]
fn a_links_socket_takes_self_pings_only_from_the_hosts_own_addresses() {
    let self_ping = |source: u32| {
        let (headers, mut frame) = (PacketBuilder::ethernet2(FAR_MAC, NEAR_MAC), Vec::new());
        headers.ipv4(source.to_be_bytes(), [198, 18, 0, 1], 255).udp(50_000, 8503).write(&mut frame, &[1; 8]).unwrap();
        frame
    };
    let first = Ipv4Addr::new(198, 19, 0, 0).to_bits();
    for io in [Io::Xdp, Io::Socket] {
        let Some(cable) = Cable::plain() else { return };
        let io = SharedIo::load(io.into(), LABELS);
        let (mut near, mut far) = (Nic::open_forwarding("near", 0, &io).unwrap(), cable.open_far(Io::Socket));
        for own in [first..first + 1, first + 1..first + 251] {
            io.set_self_ping_sources(own.clone().map(Ipv4Addr::from_bits)).unwrap();
            send(far.ports[0].as_mut(), &[own.start - 1, own.end].map(self_ping));
            assert_crosses(&mut far, &mut near, &[own.start, own.end - 1].map(self_ping));
        }
    }
}

#[test]
fn labelled_rsvp_that_is_too_long_for_af_xdp_arrives_as_it_was_sent() {
    let Some(cable) = Cable::with("mtu 3000") else { return };
    let mut near = Nic::open_forwarding("near", 0, &switch_with(20, FabricWord::EGRESS)).unwrap();
    let plain = frame(TO_NEAR, 2500, 1);
    let under_null = [&plain[..12], &[0x88, 0x47, 0, 0, 1, 64], &plain[14..]].concat();
    assert_crosses(&mut cable.open_far(Io::Socket), &mut near, &[under_null]);
}

#[test]
fn ports_that_do_not_forward_take_no_labelled_frames() {
    let Some(cable) = Cable::plain() else { return };
    for io in [Io::Xdp, Io::Socket] {
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(Io::Socket));
        send(far.ports[0].as_mut(), &[to_near(UNTAGGED, 20)]);
        assert_crosses(&mut far, &mut near, &numbered(1));
    }
}

#[test]
fn an_interface_is_made_again_while_its_old_ports_live() {
    let Some(_cable) = Cable::plain() else { return };
    let io = switch_with(20, SWAP);
    let mut previous = None;
    // These indices compete for one place in the program's table.
    for index in [300, 300, 556, 300] {
        add_pair(&format!("index {index} address 02:00:00:00:00:01"));
        let mut out = Nic::open_forwarding("out", 1, &io).unwrap();
        drop(previous.take());
        let mut sink = Nic::open_for_labels("sink", Io::Socket).unwrap();
        assert_crosses(&mut sink, &mut out, &[to_near(UNTAGGED, 20)]);
        run("ip link delete dev out");
        previous = Some(out);
    }
}

#[test]
fn a_bare_redirect_passes_frames_on_until_it_is_dropped() {
    let Some(cable) = Cable::plain() else { return };
    add_pair("");
    let index = |name| Interface::query(name).unwrap().index;
    let redirect = BareRedirect::attach(index("near"), index("out")).unwrap();
    let (mut far, mut sink) = (cable.open_far(Io::Socket), Nic::open("sink", NicOptions::default()).unwrap());
    assert_crosses(&mut far, &mut sink, &numbered(3));
    drop(redirect);
    assert_crosses(&mut far, &mut cable.open_near(Io::Xdp), &numbered(3));
}
