//! The TUN device between Linux and the workers.

use std::fs;
use std::net::UdpSocket;

use rsvpx_ports::{HostPort, Port};

use crate::cable::{Cable, run};
use crate::frames::{drain, receive_datagram, udp_packet, wait_until};

fn routed_port() -> HostPort {
    let port = HostPort::open().unwrap();
    run(&format!("ip route add 198.19.0.0/24 dev {}", port.name()));
    port
}

fn send_datagrams(count: usize, payload: &[u8]) {
    let socket = UdpSocket::bind("198.18.0.1:9").unwrap();
    for _ in 0..count {
        socket.send_to(payload, "198.19.0.9:9").unwrap();
    }
}

#[test]
fn each_port_has_a_device_for_as_long_as_it_lives() {
    let Some(_cable) = Cable::plain() else { return };
    let (first, second) = (HostPort::open().unwrap(), HostPort::open().unwrap());
    assert_eq!((first.name(), second.name()), ("rsvpx0", "rsvpx1"));
    let shown = run("ip link show dev rsvpx1");
    assert!(shown.starts_with(&format!("{}: ", second.index())), "{shown}");
    assert!([",UP", "mtu 15996", "qlen 4096"].iter().all(|part| shown.contains(part)), "{shown}");
    drop(second);
    wait_until("the device is gone", || !run("ip link show").contains("rsvpx1"));
}

#[test]
fn receives_whole_packets_that_linux_routes_to_it() {
    let Some(_cable) = Cable::plain() else { return };
    let mut port = routed_port();
    assert!(drain(&mut port).is_empty());
    send_datagrams(1, &[7; 8972]);
    let mut packets = Vec::new();
    wait_until("the packet has arrived", || {
        packets.extend(drain(&mut port));
        !packets.is_empty()
    });
    // From the addresses on, which takes in the UDP checksum.
    assert_eq!(packets[0][12..], udp_packet([198, 18, 0, 1], [198, 19, 0, 9], &[7; 8972])[12..]);
}

#[test]
fn linux_takes_a_packet_whose_source_is_routed_elsewhere() {
    let Some(_cable) = Cable::plain() else { return };
    fs::write("/proc/sys/net/ipv4/conf/all/rp_filter", "0").unwrap();
    fs::write("/proc/sys/net/ipv4/conf/default/rp_filter", "1").unwrap();
    let (mut port, listener) = (routed_port(), UdpSocket::bind("198.18.0.1:9").unwrap());
    assert!(!port.send(&[0x12; 40]));
    assert!(port.send(&udp_packet([198, 18, 0, 2], [198, 18, 0, 1], b"popped")) && port.flush());
    assert_eq!(receive_datagram(&listener), b"popped");
}

#[test]
fn a_burst_waits_and_what_does_not_fit_is_counted() {
    let Some(_cable) = Cable::plain() else { return };
    let (mut port, mut received) = (routed_port(), 0);
    send_datagrams(5000, &[]);
    wait_until("each packet is received or counted", || {
        received += drain(&mut port).len() as u64;
        received + port.dropped() == 5000
    });
    assert!((4096..5000).contains(&received), "{received}");
}
