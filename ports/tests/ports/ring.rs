//! The receive ring of a packet socket, and the queue beside it for frames too long for a slot.

use std::fs;
use std::ops::Range;
use std::os::fd::AsRawFd;

use nix::ifaddrs::getifaddrs;
use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::socket::{bind, setsockopt};
use nix::sys::stat::fstat;
use nix::unistd::Pid;
use nix::{setsockopt_impl, sockopt_impl};
use rsvpx_ports::{BATCH, Io, LONGEST_FRAME, MAX_MTU, Nic, Port, SharedIo};
use rsvpx_wire::{Envelope, Vlan};
use socket2::{Domain, Socket, Type};

use crate::cable::{Cable, run};
use crate::frames::{TO_NEAR, assert_crosses, collect, drain, frame, numbered, send, wait_until, wakes_a_sleeper};

sockopt_impl!(VirtioHeader, SetOnly, libc::SOL_PACKET, libc::PACKET_VNET_HDR, bool);

const SLOTS: u16 = 8192;

/// A cable with the largest MTU, and a packet socket at each end.
fn sockets() -> Option<(Cable, Nic, Nic)> {
    // A veth keeps the order of frames only if one CPU sends them all.
    let mut cpus = CpuSet::new();
    cpus.set(sched_getcpu().unwrap()).unwrap();
    sched_setaffinity(Pid::from_raw(0), &cpus).unwrap();
    let cable = Cable::with(&format!("mtu {MAX_MTU}"))?;
    let (near, far) = (cable.open_near(Io::Socket), cable.open_far(Io::Socket));
    Some((cable, near, far))
}

fn jumbo(numbers: Range<u16>) -> Vec<Vec<u8>> {
    numbers.map(|number| frame(TO_NEAR, 9014, number)).collect()
}

/// The size of the ring that is mapped for the port's socket.
fn mapped_bytes(port: &dyn Port) -> usize {
    let name = format!("socket:[{}]", fstat(port.as_fd()).unwrap().st_ino);
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let line = maps.lines().find(|line| line.ends_with(&name)).expect("the socket should be mapped");
    let (start, end) = line.split(' ').next().unwrap().split_once('-').unwrap();
    usize::from_str_radix(end, 16).unwrap() - usize::from_str_radix(start, 16).unwrap()
}

#[test]
fn the_ring_wraps_around_and_a_slot_keeps_nothing_of_its_last_frame() {
    let Some((_cable, mut near, mut far)) = sockets() else { return };
    // No count here divides the ring, so batches straddle its end and each slot gets frames of different kinds.
    let mixed = |number: u16| {
        let vlan = if number.is_multiple_of(3) { Vlan(number % 4094 + 1) } else { Vlan::UNTAGGED };
        frame(Envelope { vlan, ..TO_NEAR }, [64, 178, 1514, 300, 2500][usize::from(number % 5)], number)
    };
    let frames: Vec<_> = (0..3 * SLOTS + 100).map(mixed).collect();
    for burst in frames.chunks(1001) {
        assert_crosses(&mut far, &mut near, burst);
    }
    assert_eq!(near.ports[0].dropped(), 0);
}

#[test]
fn a_full_ring_keeps_the_oldest_frames_and_counts_the_rest() {
    let Some((_cable, mut near, mut far)) = sockets() else { return };
    assert_crosses(&mut far, &mut near, &numbered(5));
    // The ring refuses the long frames too, and must leave none of them in the queue.
    let flood = [numbered(SLOTS + 90), jumbo(0..10)].concat();
    send(far.ports[0].as_mut(), &flood);
    let port = near.ports[0].as_mut();
    wait_until("the excess is counted", || port.dropped() == 100);
    assert_eq!(port.fill(), 1.0);
    assert!(drain(port) == flood[..SLOTS.into()]);
    assert!(!wakes_a_sleeper(port));
    assert_crosses(&mut far, &mut near, &jumbo(10..12));
    assert_eq!(near.ports[0].dropped(), 100);
}

#[test]
fn fill_is_the_share_of_slots_in_use_even_across_the_end_of_the_ring() {
    let Some((_cable, mut near, mut far)) = sockets() else { return };
    for count in [1, SLOTS / 8, SLOTS / 4 * 3, SLOTS / 2, SLOTS - 1] {
        let port = near.ports[0].as_mut();
        assert_eq!(port.fill(), 0.0);
        send(far.ports[0].as_mut(), &numbered(count));
        wait_until("the frames are in the ring", || port.fill() == f32::from(count) / f32::from(SLOTS));
        let left = usize::from(count) - port.receive(&mut |_| {});
        assert_eq!(port.fill(), left as f32 / f32::from(SLOTS));
        assert_eq!(drain(port).len(), left);
    }
}

#[test]
fn frames_of_any_length_arrive_whole_with_or_without_a_tag() {
    let Some((_cable, mut near, mut far)) = sockets() else { return };
    // The range covers the longest frame that fits a slot.
    for (vlan, longest) in [(Vlan::UNTAGGED, LONGEST_FRAME - 4), (Vlan(10), LONGEST_FRAME)] {
        let lengths = (1950..2060).chain([60, 9014, longest, 64]);
        let frames: Vec<_> = lengths.map(|length| frame(Envelope { vlan, ..TO_NEAR }, length, length as u16)).collect();
        assert_crosses(&mut far, &mut near, &frames);
    }
    assert_eq!(near.ports[0].dropped(), 0);
}

#[test]
fn a_tag_comes_back_with_its_priority_even_if_it_is_all_zeroes() {
    let Some((_cable, mut near, mut far)) = sockets() else { return };
    for length in [100, 9014] {
        let plain = frame(TO_NEAR, length, 0);
        let tagged = |control: u16| [&plain[..12], &[0x81, 0], &control.to_be_bytes(), &plain[12..]].concat();
        assert_crosses(&mut far, &mut near, &[0, 0xe000, 0x1001, 0xaffe].map(tagged));
    }
}

#[test]
fn long_frames_that_overflow_the_queue_are_counted_and_not_cut_short() {
    let Some((_cable, mut near, mut far)) = sockets() else { return };
    let (long, short) = (jumbo(0..3000), numbered(100));
    send(far.ports[0].as_mut(), &long);
    send(far.ports[0].as_mut(), &short);
    let port = near.ports[0].as_mut();
    wait_until("the queue is full", || port.fill() == 1.0);

    let mut frames = Vec::new();
    wait_until("the last frame has come", || {
        frames.extend(drain(port));
        frames.last() == short.last()
    });
    let kept = frames.len() - short.len();
    assert!((BATCH..long.len()).contains(&kept), "{kept} long frames were kept");
    assert!(frames == [&long[..kept], &short].concat());
    assert_eq!(port.dropped(), (long.len() - kept) as u64);
    assert_eq!(port.fill(), 0.0);
    assert_crosses(&mut far, &mut near, &jumbo(3000..3002));
}

#[test]
fn frames_that_wait_when_the_interface_goes_down_or_away_are_delivered() {
    for command in ["ip link set dev near down", "ip link delete dev near"] {
        for frames in [numbered(4), [jumbo(0..2), numbered(1), jumbo(2..3)].concat()] {
            let Some((_cable, mut near, mut far)) = sockets() else { return };
            send(far.ports[0].as_mut(), &frames);
            let port = near.ports[0].as_mut();
            wait_until("the frames wait", || port.fill() >= 4.0 / f32::from(SLOTS));
            run(command);
            assert!(drain(port) == frames, "{command}");
            assert!(!wakes_a_sleeper(port), "{command}");
            assert_eq!(port.dropped(), 0);
        }
    }
}

#[test]
fn a_frame_with_an_unfinished_checksum_arrives_as_it_is() {
    let Some((cable, mut near, _far)) = sockets() else { return };
    let sender = cable.at_far_end(|| {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
        let addresses = getifaddrs().unwrap().filter(|it| it.interface_name == "far");
        let address = addresses.filter_map(|it| it.address?.as_link_addr().copied()).next().unwrap();
        bind(socket.as_raw_fd(), &address).unwrap();
        setsockopt(&socket, VirtioHeader, &true).unwrap();
        socket
    });
    // This virtio header leaves the device to sum from byte 34 on, and to put the sum 2 bytes further.
    let needs_checksum = [[1, 0], [0; 2], [0; 2], 34u16.to_ne_bytes(), 2u16.to_ne_bytes()];
    for frame in [frame(TO_NEAR, 178, 1), frame(TO_NEAR, 9014, 2)] {
        sender.send(&[needs_checksum.as_flattened(), &frame].concat()).unwrap();
        assert!(collect(&mut near, 1) == [frame]);
    }
}

#[test]
fn the_socket_beside_af_xdp_has_a_small_ring_that_still_holds_a_burst() {
    let Some((_cable, near, mut far)) = sockets() else { return };
    assert_eq!(mapped_bytes(near.ports[0].as_ref()), 16 << 20);
    drop(near);

    let mut near = Nic::open_forwarding("near", 0, &SharedIo::load(Io::Xdp.into(), 0..0)).unwrap();
    near.ports.retain(|port| port.is_seldom_used());
    assert_eq!(mapped_bytes(near.ports[0].as_ref()), 1 << 20);
    // XDP leaves frames of this length to the packet socket.
    let burst: Vec<_> = (0..1000).map(|number| frame(TO_NEAR, 1900, number)).collect();
    assert_crosses(&mut far, &mut near, &burst);
}
