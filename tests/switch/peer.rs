//! The switch's neighbours, played by the test.

use rsvpx_ports::{Io, Nic, NicOptions};
use rsvpx_testkit::wait_until;
use rsvpx_wire::{Datagram, Header, MessageType};

use crate::bed::Bed;
use crate::messages::{Call, Frame, from_head, from_tail};

pub(crate) struct Peer {
    nic: Nic,
    /// In the order of their arrival, without the Hellos.
    pub(crate) received: Vec<Frame>,
    pub(crate) hellos: Vec<Frame>,
}

impl Peer {
    pub(crate) fn on(bed: &Bed, node: &str, io: Io) -> Self {
        Self {
            nic: bed.within(node, || Nic::open("eth0", NicOptions { io, ..<_>::default() }).unwrap()),
            received: Vec::new(),
            hellos: Vec::new(),
        }
    }

    /// It receives the labelled frames that are addressed to it as well as RSVP.
    pub(crate) fn taking_labels(bed: &Bed, node: &str, interface: &str) -> Self {
        Self {
            nic: bed.within(node, || Nic::open_for_labels(interface, Io::Socket).unwrap()),
            received: Vec::new(),
            hellos: Vec::new(),
        }
    }

    pub(crate) fn both(bed: &Bed, io: Io) -> [Self; 2] {
        ["head", "tail"].map(|node| Self::on(bed, node, io))
    }

    pub(crate) fn send(&mut self, frame: &[u8]) {
        self.send_on(0, frame);
    }

    /// With AF_XDP. A veth receives on the queue on which its peer sent.
    pub(crate) fn send_on(&mut self, queue: usize, frame: &[u8]) {
        let port = &mut self.nic.ports[queue];
        assert!(port.send(frame));
        wait_until("the frame has left", || port.flush());
    }

    /// Waits until it has received so many frames in all.
    #[track_caller]
    pub(crate) fn wait_for(&mut self, count: usize) {
        self.wait_until(&format!("{count} frames have come"), |received| received.len() >= count);
    }

    #[track_caller]
    pub(crate) fn wait_until(&mut self, what: &str, condition: impl Fn(&[Frame]) -> bool) {
        wait_until(what, || {
            self.receive();
            condition(&self.received)
        });
    }

    /// Whether any frame has come so far.
    pub(crate) fn has_received(&mut self) -> bool {
        self.receive();
        !self.received.is_empty()
    }

    fn receive(&mut self) {
        let mut keep = |frame: &&[u8]| {
            let header = Datagram::parse(frame).and_then(|datagram| Header::parse(datagram.payload));
            let is_hello = header.is_ok_and(|header| header.kind() == MessageType::Hello);
            if is_hello { &mut self.hellos } else { &mut self.received }.push(frame.to_vec());
        };
        for port in &mut self.nic.ports {
            while port.receive(&mut |frames| frames.iter().for_each(&mut keep)) > 0 {}
        }
    }
}

#[track_caller]
pub(crate) fn establish(call: &Call, head: &mut Peer, tail: &mut Peer) {
    head.send(&from_head(&call.path()));
    tail.wait_for(tail.received.len() + 1);
    tail.send(&from_tail(&call.resv()));
    head.wait_for(head.received.len() + 1);
}
