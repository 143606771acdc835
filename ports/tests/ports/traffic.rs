//! What open ports carry, and what they leave to Linux.

use std::fs;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};

use rsvpx_ebpf::Program;
use rsvpx_ports::{Io, LONGEST_FRAME, Losses, MAX_FRAME, Mode, Nic, NicOptions, Receipt, SharedIo};
use rsvpx_wire::{Envelope, Mac, Vlan};
use socket2::{Domain, Protocol, Socket, Type};

use crate::cable::{Cable, linux_counter, run};
use crate::frames::{TO_NEAR, assert_crosses, collect, drain, frame, numbered, send, wait_until, wakes_a_sleeper};

const BOTH: [Io; 2] = [Io::Xdp, Io::Socket];

#[test]
fn frames_arrive_as_they_were_sent() {
    let Some(cable) = Cable::plain() else { return };
    let elsewhere = Envelope { destination_mac: Mac([2; 6]), destination: Ipv4Addr::new(198, 19, 0, 9), ..TO_NEAR };
    let mut fragment = frame(TO_NEAR, 98, 5);
    TO_NEAR.write_fragment(&mut fragment, 5, 1480, true);
    let frames = [
        frame(TO_NEAR, 60, 0),
        frame(Envelope { router_alert: true, ..elsewhere }, 178, 1),
        frame(Envelope { vlan: Vlan(10), ..TO_NEAR }, 178, 2),
        frame(Envelope { vlan: Vlan(4094), router_alert: true, ..TO_NEAR }, 1518, 3),
        frame(TO_NEAR, 1514, 4),
        fragment,
    ];
    for (near_io, far_io) in BOTH.into_iter().flat_map(|near| BOTH.map(|far| (near, far))) {
        let (mut near, mut far) = (cable.open_near(near_io), cable.open_far(far_io));
        assert_crosses(&mut far, &mut near, &frames);
        assert!(drain(far.ports[0].as_mut()).is_empty(), "{far_io} received its own frames");
    }
}

#[test]
fn other_frames_are_not_taken() {
    let Some(cable) = Cable::plain() else { return };
    let rsvp = frame(TO_NEAR, 100, 0);
    let tagged = |tags: &[u8]| [&rsvp[..12], tags, &rsvp[12..]].concat();
    let udp = [&rsvp[..23], &[17], &rsvp[24..]].concat();
    let arp = [&rsvp[..12], &[0x08, 0x06], &rsvp[14..]].concat();
    let frames = [udp, arp, tagged(&[0x88, 0xa8, 0, 10]), tagged(&[0x81, 0, 0, 10, 0x81, 0, 0, 20]), rsvp.clone()];
    for io in BOTH {
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(Io::Socket));
        send(far.ports[0].as_mut(), &frames);
        assert_eq!(collect(&mut near, 1), [rsvp.as_slice()], "{io}");
    }
}

#[test]
fn ping_still_works() {
    for io in BOTH {
        let Some(cable) = Cable::plain() else { return };
        let mut near = cable.open_near(io);
        assert!(cable.at_far_end(|| run("ping -c 1 -W 10 198.18.0.1")).contains("1 received"));
        assert!(drain(near.ports[0].as_mut()).is_empty(), "{io}");
    }
}

#[test]
fn arp_is_taken_when_asked() {
    for io in BOTH {
        let Some(cable) = Cable::plain() else { return };
        let mut near = Nic::open("near", NicOptions { io, take_arp: true, ..NicOptions::default() }).unwrap();
        cable.at_far_end(|| UdpSocket::bind("198.18.0.2:0").unwrap().send_to(&[], "198.18.0.1:9").unwrap());
        assert_eq!(collect(&mut near, 1)[0][12..14], [0x08, 0x06], "{io}");
    }
}

#[test]
fn a_burst_waits_for_its_reader_and_memory_is_reused() {
    let Some(cable) = Cable::plain() else { return };
    let burst = numbered(4000);
    for io in BOTH {
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(io));
        for _ in 0..3 {
            assert_crosses(&mut far, &mut near, &burst);
        }
        assert_eq!(near.ports[0].dropped(), 0, "{io}");
    }
}

#[test]
fn what_does_not_fit_is_counted() {
    let Some(cable) = Cable::plain() else { return };
    let flood = numbered(30_000);
    for io in BOTH {
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(io));
        send(far.ports[0].as_mut(), &flood);
        let (port, mut received) = (near.ports[0].as_mut(), 0);
        wait_until("each frame is received or counted", || {
            received += drain(port).len() as u64;
            received + port.dropped() == 30_000
        });
        assert!(port.dropped() > 0, "{io}");
    }
}

#[test]
fn a_port_polls_readable_only_while_frames_wait() {
    let Some(cable) = Cable::plain() else { return };
    for io in BOTH {
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(io));
        assert!(!wakes_a_sleeper(near.ports[0].as_ref()), "{io}");
        send(far.ports[0].as_mut(), &numbered(1));
        wait_until("the port is readable", || wakes_a_sleeper(near.ports[0].as_ref()));
        collect(&mut near, 1);
        assert!(!wakes_a_sleeper(near.ports[0].as_ref()), "{io}");
    }
}

#[test]
fn every_queue_has_its_port() {
    let Some(cable) = Cable::with("numrxqueues 4 numtxqueues 4") else { return };
    let (mut near, mut far) = (cable.open_near(Io::Xdp), cable.open_far(Io::Xdp));
    assert_eq!(near.ports.len(), 4);
    // A veth receives on the queue on which its peer sent.
    for (queue, (from, to)) in far.ports.iter_mut().zip(&mut near.ports).enumerate() {
        let frames = [frame(TO_NEAR, 100, queue as u16)];
        send(from.as_mut(), &frames);
        wait_until("the port of that queue is readable", || wakes_a_sleeper(to.as_ref()));
        assert_eq!(drain(to.as_mut()), frames);
    }
}

#[test]
fn long_frames_arrive_at_any_mtu() {
    for (mtu, mode) in [(3000, Mode::Copy), (9000, if Program::takes_fragments() { Mode::Copy } else { Mode::Generic })]
    {
        let Some(cable) = Cable::with(&format!("mtu {mtu}")) else { return };
        let (mut near, mut far) = (cable.open_near(Io::Xdp), cable.open_far(Io::Xdp));
        assert_eq!(near.mode, mode);

        let longest = frame(Envelope { vlan: Vlan(10), ..TO_NEAR }, MAX_FRAME, 0);
        send(far.ports[0].as_mut(), std::slice::from_ref(&longest));
        wait_until("the AF_XDP port is readable", || wakes_a_sleeper(near.ports[0].as_ref()));
        assert_eq!(collect(&mut near, 1), [longest]);

        let linux = cable.at_far_end(|| Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::from(46))).unwrap());
        linux.send_to(&vec![7; mtu - 20], &SocketAddrV4::new(TO_NEAR.destination, 0).into()).unwrap();
        assert_eq!(collect(&mut near, 1)[0][34..], vec![7; mtu - 20]);
    }
}

#[test]
fn a_frame_over_the_limit_is_refused_and_one_over_the_mtu_holds_up_nothing() {
    let Some(cable) = Cable::plain() else { return };
    for io in BOTH {
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(io));
        assert!(!far.ports[0].send(&frame(TO_NEAR, LONGEST_FRAME + 1, 0)), "{io}");
        assert!(far.ports[0].send(&frame(TO_NEAR, MAX_FRAME, 0)), "{io}");
        assert_crosses(&mut far, &mut near, &numbered(2));
    }
}

#[test]
fn traffic_of_mixed_lengths_keeps_its_order() {
    let Some(cable) = Cable::with("mtu 9000") else { return };
    let frames: Vec<_> =
        (0..100).map(|number| frame(TO_NEAR, [100, 1500, 9014][usize::from(number % 3)], number)).collect();
    for io in BOTH {
        let (mut near, mut far) = (cable.open_near(Io::Socket), cable.open_far(io));
        assert!(frames.iter().all(|frame| far.ports[0].send_traffic(frame, Receipt(1))) && far.ports[0].flush());
        assert!(collect(&mut near, frames.len()) == frames, "{io}");
    }
}

#[test]
fn a_frame_that_the_kernel_refuses_is_reported_with_its_receipt() {
    for io in BOTH {
        let Some(cable) = Cable::plain() else { return };
        let mut near = cable.open_near(io);
        let port = near.ports[0].as_mut();
        // A packet socket refuses a frame over the MTU. AF_XDP refuses every frame while there is no carrier.
        let length = if io == Io::Socket { MAX_FRAME } else { 100 };
        assert!(port.send_traffic(&frame(TO_NEAR, 100, 0), Receipt(1)) && port.flush());
        assert_eq!(port.take_losses(), Losses::default(), "{io}");
        cable.at_far_end(|| run("ip link set dev far down"));
        let frame = frame(TO_NEAR, length, 0);
        assert!(port.send_traffic(&frame, Receipt(2)) && port.send(&frame) && port.send_traffic(&frame, Receipt(3)));
        assert!(port.flush());
        assert_eq!(port.take_losses(), Losses { frames: 3, receipts: vec![Receipt(2), Receipt(3)] }, "{io}");
    }
}

#[test]
fn rsvp_on_a_queue_without_a_socket_reaches_the_switch_and_not_linux() {
    let Some(cable) = Cable::with("numrxqueues 2 numtxqueues 2") else { return };
    fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
    run("ip route add 198.19.0.0/24 via 198.18.0.2");
    let mut near = Nic::open_forwarding("near", 0, &SharedIo::load(Io::Xdp.into(), 0..0)).unwrap();
    let mut far = cable.open_far(Io::Xdp);
    near.ports.remove(1);
    // Without Router Alert, nothing but the XDP program can keep Linux from forwarding it.
    let in_transit = [frame(Envelope { destination: Ipv4Addr::new(198, 19, 0, 9), ..TO_NEAR }, 178, 0)];
    send(far.ports[1].as_mut(), &in_transit);
    assert_eq!(collect(&mut near, 1), in_transit);
    assert_eq!(linux_counter("Ip", "ForwDatagrams"), 0);
}

#[test]
fn a_port_outlasts_an_outage_at_either_end() {
    for (io, failing) in BOTH.into_iter().flat_map(|io| [(io, "near"), (io, "far")]) {
        let Some(cable) = Cable::plain() else { return };
        let set = |state| match format!("ip link set dev {failing} {state}") {
            line if failing == "near" => run(&line),
            line => cable.at_far_end(|| run(&line)),
        };
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(io));
        set("down");
        let port = near.ports[0].as_mut();
        for frame in numbered(3000) {
            port.send(&frame);
        }
        assert!(port.flush(), "{io} asks for flushes while {failing} is down");
        assert!(drain(port).is_empty() && !wakes_a_sleeper(port), "{io} keeps a worker awake");

        set("up");
        cable.wait_until_up();
        let last = frame(TO_NEAR, 99, 0);
        send(port, std::slice::from_ref(&last));
        wait_until("a new frame arrives", || drain(far.ports[0].as_mut()).contains(&last));
        assert_crosses(&mut far, &mut near, &numbered(100));
    }
}

#[test]
fn a_port_goes_quiet_when_its_interface_is_removed() {
    for io in BOTH {
        let Some(cable) = Cable::plain() else { return };
        let mut near = cable.open_near(io);
        run("ip link delete dev near");
        let port = near.ports[0].as_mut();
        assert!(port.send(&frame(TO_NEAR, 100, 0)) && port.flush(), "{io}");
        assert!(drain(port).is_empty() && !wakes_a_sleeper(port), "{io}");
    }
}

#[test]
fn linux_neither_forwards_nor_rejects_what_a_port_takes() {
    let in_transit = Envelope { destination: Ipv4Addr::new(198, 19, 0, 9), router_alert: true, ..TO_NEAR };
    let frames = [frame(in_transit, 178, 0), frame(TO_NEAR, 178, 1)];
    let reactions = || (linux_counter("Ip", "ForwDatagrams"), linux_counter("Icmp", "OutDestUnreachs"));
    for io in BOTH {
        let Some(cable) = Cable::plain() else { return };
        fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
        run("ip route add 198.19.0.0/24 via 198.18.0.2");
        let (mut near, mut far) = (cable.open_near(io), cable.open_far(Io::Socket));
        assert_crosses(&mut far, &mut near, &frames);
        assert_eq!(reactions(), (0, 0), "{io}");

        drop(near);
        wait_until("Linux has RSVP back, and does both", || {
            send(far.ports[0].as_mut(), &frames);
            matches!(reactions(), (1.., 1..))
        });
    }
}
