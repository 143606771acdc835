//! A switch with one LSP across it, and labelled frames to send into it.

use etherparse::PacketBuilder;
use rsvpx_ports::Io;
use rsvpx_testkit::wait_until;

use crate::bed::Bed;
use crate::messages::{Call, FROM_HEAD, FROM_TAIL, Frame};
use crate::peer::{Peer, establish};

const MPLS: [u8; 2] = [0x88, 0x47];

/// A frame from the head to the switch, with a UDP packet of `length` bytes under the labels.
pub(crate) fn labelled(vlan: Option<u16>, labels: &[u32], length: usize) -> Frame {
    let mut frame = [FROM_HEAD.destination_mac.0, FROM_HEAD.source_mac.0].concat();
    frame.extend(vlan.into_iter().flat_map(|vlan| [0x8100, vlan]).flat_map(u16::to_be_bytes));
    frame.extend(MPLS);
    let entry = |(depth, label): (usize, &u32)| label << 12 | u32::from(depth + 1 == labels.len()) << 8 | 64;
    frame.extend(labels.iter().enumerate().map(entry).flat_map(u32::to_be_bytes));
    let packet = PacketBuilder::ipv4([198, 18, 1, 1], [198, 18, 2, 3], 64).udp(9, 9);
    packet.write(&mut frame, &vec![7; length - 28]).unwrap();
    frame
}

pub(crate) fn top_label(frame: &[u8]) -> Option<u32> {
    (frame[12..14] == MPLS).then(|| u32::from_be_bytes(frame[14..18].try_into().unwrap()) >> 12)
}

pub(crate) struct Ends {
    pub(crate) head: Peer,
    pub(crate) tail: Peer,
}

impl Ends {
    pub(crate) fn of(bed: &Bed) -> Self {
        // XDP forwards only to a neighbour that Linux knows.
        bed.ip("s", &format!("neighbour replace 198.18.2.3 dev t1 lladdr {}", FROM_TAIL.source_mac));
        Self { head: Peer::on(bed, "head", Io::Socket), tail: Peer::taking_labels(bed, "tail", "eth0") }
    }

    /// Sets the call up, and returns the label that the switch has given it.
    #[track_caller]
    pub(crate) fn establish(&mut self, bed: &Bed, id: u16) -> u32 {
        establish(&Call::numbered(id), &mut self.head, &mut self.tail);
        let all = bed.show("connections");
        let connection = all.as_array().unwrap().iter().find(|it| it["out_label"] == 1000 + id).unwrap();
        connection["in_label"].as_u64().unwrap() as u32
    }

    /// Sends frames with packets of these lengths into the LSP of call 1. All must arrive, in order and whole.
    #[track_caller]
    pub(crate) fn assert_carries(&mut self, label: u32, lengths: &[usize]) {
        self.tail.received.clear();
        lengths.iter().for_each(|&length| self.head.send(&labelled(None, &[label], length)));
        let carried = |received: &[Frame]| -> Vec<Frame> {
            received.iter().filter(|frame| top_label(frame) == Some(1001)).map(|frame| frame[18..].to_vec()).collect()
        };
        self.tail.wait_until("all packets have arrived", |received| carried(received).len() >= lengths.len());
        let sent: Vec<_> = lengths.iter().map(|&length| labelled(None, &[label], length)[18..].to_vec()).collect();
        assert!(carried(&self.tail.received) == sent, "other packets arrived");
    }
}

#[track_caller]
pub(crate) fn wait_for_drops(bed: &Bed, cause: &str, count: u64) {
    wait_until(&format!("{count} frames are dropped as {cause}"), || bed.show("counters")["drops"][cause] == count);
}
