//! Making, sending and collecting frames.

use std::net::{Ipv4Addr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use etherparse::PacketBuilder;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rsvpx_ports::{BATCH, Nic, Port};
use rsvpx_wire::{Envelope, Mac, Vlan};

use crate::cable::{FAR_MAC, NEAR_MAC};

const PATIENCE: Duration = Duration::from_secs(20);

pub(crate) const TO_NEAR: Envelope = Envelope {
    destination_mac: Mac(NEAR_MAC),
    source_mac: Mac(FAR_MAC),
    vlan: Vlan::UNTAGGED,
    source: Ipv4Addr::new(198, 18, 0, 2),
    destination: Ipv4Addr::new(198, 18, 0, 1),
    ttl: 64,
    router_alert: false,
};

/// A frame of protocol 46 that `number` tells from others.
pub(crate) fn frame(envelope: Envelope, length: usize, number: u16) -> Vec<u8> {
    let mut frame = vec![number as u8; length];
    envelope.write(&mut frame, number);
    frame
}

pub(crate) fn numbered(count: u16) -> Vec<Vec<u8>> {
    (0..count).map(|number| frame(TO_NEAR, 178, number)).collect()
}

/// An IP packet from and to port 9.
pub(crate) fn udp_packet(source: [u8; 4], destination: [u8; 4], payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(source, destination, 64).udp(9, 9).write(&mut packet, payload).unwrap();
    packet
}

pub(crate) fn receive_datagram(socket: &UdpSocket) -> Vec<u8> {
    let mut payload = [0; 100];
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let length = socket.recv(&mut payload).expect("Linux should deliver a datagram");
    payload[..length].to_vec()
}

pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

pub(crate) fn wakes_a_sleeper(port: &dyn Port) -> bool {
    poll(&mut [PollFd::new(port.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO).unwrap() > 0
}

pub(crate) fn send(port: &mut dyn Port, frames: &[Vec<u8>]) {
    for frame in frames {
        wait_until("there is room to send", || port.send(frame));
    }
    wait_until("all is flushed", || port.flush());
}

/// The frames that wait now.
pub(crate) fn drain(port: &mut dyn Port) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    let mut keep = |batch: &[&[u8]]| {
        assert!((1..=BATCH).contains(&batch.len()));
        frames.extend(batch.iter().map(|frame| frame.to_vec()));
    };
    while port.receive(&mut keep) > 0 {}
    frames
}

/// At least `count` frames, from whichever ports they come.
pub(crate) fn collect(nic: &mut Nic, count: usize) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    wait_until("all frames have arrived", || {
        frames.extend(nic.ports.iter_mut().flat_map(|port| drain(port.as_mut())));
        frames.len() >= count
    });
    frames
}

#[track_caller]
pub(crate) fn assert_crosses(from: &mut Nic, to: &mut Nic, frames: &[Vec<u8>]) {
    send(from.ports[0].as_mut(), frames);
    assert!(collect(to, frames.len()) == frames, "other frames arrived, from {} to {}", from.mode, to.mode);
}
