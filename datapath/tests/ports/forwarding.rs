//! Links that share one program, and the labelled frames that their ports receive.

use std::net::{Ipv4Addr, UdpSocket};
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use rsvpx_datapath::port::{Interface, Io, Mode, Nic, NicOptions, SharedIo};
use rsvpx_ebpf::{BareRedirect, CrossConnect, FabricEntry, NextHop};
use rsvpx_wire::Vlan;

use crate::cable::{Cable, FAR_MAC, NEAR_MAC, run};
use crate::frames::{assert_crosses, collect, numbered, receive_datagram, send, udp_packet, wait_until};

const LABELS: usize = 100;
const NEXT_HOP: Ipv4Addr = Ipv4Addr::new(198, 18, 1, 2);
const SWAP: CrossConnect =
    CrossConnect { onward: true, link: 1, label: 77, next_hop: NEXT_HOP, ..CrossConnect::EGRESS };
/// The MTUs at which a veth runs XDP in its driver and does not.
const HOOKS: [(u32, Mode); 2] = [(1500, Mode::Copy), (9000, Mode::Generic)];
const UNTAGGED: &[u8] = &[];
const PRIORITY_TAG: &[u8] = &[0x81, 0x00, 0xa0, 0x00];

fn labelled(to: [u8; 6], from: [u8; 6], tag: &[u8], label: u32, ttl: u8) -> Vec<u8> {
    let entry = (label << 12 | 0x100 | u32::from(ttl)).to_be_bytes();
    [&to[..], &from, tag, &[0x88, 0x47], &entry, &udp_packet([198, 18, 0, 2], [198, 18, 0, 1], b"carried")].concat()
}

fn to_near(tag: &[u8], label: u32) -> Vec<u8> {
    labelled(NEAR_MAC, FAR_MAC, tag, label, 64)
}

fn switch_with(label: usize, cross_connect: CrossConnect) -> SharedIo {
    let io = SharedIo::load(Io::Xdp, LABELS);
    let fabric = io.program().unwrap().fabric().unwrap();
    // SAFETY: the mapping is aligned to a page, and holds this many entries, which are atomic throughout.
    let entries: &[FabricEntry] = unsafe { slice::from_raw_parts(fabric.as_ptr().cast(), LABELS) };
    entries[label].word.store(cross_connect.to_word(), Relaxed);
    io
}

/// A second veth pair, from `out` to `sink`, in the calling thread's namespace.
fn add_pair(settings: &str) {
    run(&format!("ip link add name out {settings} up type veth peer name sink"));
    run("ip link set dev sink up");
    wait_until("the pair is up", || run("ip link show dev out").contains("state UP"));
}

#[test]
fn a_frame_is_steered_until_its_next_hop_is_known_and_then_redirected() {
    for (mtu, mode) in HOOKS {
        let Some(cable) = Cable::with(&format!("mtu {mtu}")) else { return };
        add_pair("");
        let io = switch_with(20, SWAP);
        let (mut near, _out) = (Nic::open_forwarding("near", &io).unwrap(), Nic::open_forwarding("out", &io).unwrap());
        assert_eq!(near.mode, mode);
        let mut far = cable.open_far(Io::Socket);
        assert_crosses(&mut far, &mut near, &[to_near(UNTAGGED, 20)]);

        // A veth takes redirected frames only behind a program. This one leaves labelled frames to the socket.
        let _program = Nic::open("sink", NicOptions::default()).unwrap();
        let mut sink = Nic::open_forwarding("sink", &SharedIo::load(Io::Socket, 0)).unwrap();
        let (from, to) = (Interface::query("out").unwrap(), Interface::query("sink").unwrap());
        let next_hop = NextHop {
            link: 1,
            address: NEXT_HOP,
            destination_mac: to.mac,
            source_mac: from.mac,
            vlan: Vlan(10),
            interface_index: from.index,
            mtu: 1500,
        };
        io.program().unwrap().set_next_hops([next_hop]).unwrap();
        send(far.ports[0].as_mut(), &[to_near(UNTAGGED, 20)]);
        assert_eq!(collect(&mut sink, 1), [labelled(to.mac.0, from.mac.0, &[0x81, 0, 0, 10], 77, 63)], "{mode}");
    }
}

#[test]
fn linux_takes_a_popped_frame_as_ip() {
    for (mtu, mode) in HOOKS {
        let Some(cable) = Cable::with(&format!("mtu {mtu}")) else { return };
        let near = Nic::open_forwarding("near", &switch_with(20, CrossConnect::EGRESS)).unwrap();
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
    let mut near = Nic::open_forwarding("near", &SharedIo::load(Io::Socket, LABELS)).unwrap();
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
        let mut out = Nic::open_forwarding("out", &io).unwrap();
        drop(previous.take());
        let mut sink = Nic::open_forwarding("sink", &SharedIo::load(Io::Socket, 0)).unwrap();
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
