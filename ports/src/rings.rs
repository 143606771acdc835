//! How much memory each AF_XDP socket of an interface gets.

use super::MAX_FRAME;

const XDP_HEADROOM: usize = 256;
/// The memory budget for all the sockets of an interface. An interface with more queues gets shorter rings.
pub(super) const BYTES_PER_INTERFACE: usize = 112 << 20;
/// The lengths that a receive ring may have. The longest ring holds a burst while a worker wakes up.
const RECEIVE_RINGS: [u32; 4] = [4096, 2048, 1024, 512];
pub(super) const TRANSMIT_FRAMES: u32 = 1024;
/// Only this many queues of an interface can send. A worker without such a queue sends through another worker.
pub(super) const SENDING_QUEUES: usize = 16;
/// The frames that a worker or a driver may have in hand, outside any ring.
const IN_HAND: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rings {
    pub(super) is_zero_copy: bool,
    pub(super) frame_size: usize,
    pub(super) receive_ring: u32,
    pub(super) receive_frames: u32,
}

impl Rings {
    /// An interface with very many queues gets the shortest rings, even if they exceed [`BYTES_PER_INTERFACE`].
    pub(super) fn for_copying(queues: usize) -> Self {
        let frame_size = XDP_HEADROOM + MAX_FRAME;
        let choices = RECEIVE_RINGS.map(|frames| Self {
            is_zero_copy: false,
            frame_size,
            receive_ring: frames,
            receive_frames: frames,
        });
        choices.into_iter().find(|rings| rings.fit(queues)).unwrap_or(choices[choices.len() - 1])
    }

    /// In zero-copy mode the NIC receives into nothing but the socket's frames. There are enough to fill the NIC's own
    /// ring while the socket's ring is full, so a backlog of RSVP cannot stop the frames that XDP passes or redirects.
    ///
    /// `None` if even the shortest rings would exceed [`BYTES_PER_INTERFACE`].
    pub(super) fn for_zero_copy(queues: usize, nic_ring: u32) -> Option<Self> {
        // Intel's drivers round a frame's room down to whole KiB, which would leave a frame of 2,048 bytes only 1,024.
        let frame_size = 4096;
        let with = |receive_ring| Self {
            is_zero_copy: true,
            frame_size,
            receive_ring,
            receive_frames: receive_ring + nic_ring + IN_HAND,
        };
        RECEIVE_RINGS.map(with).into_iter().find(|rings| rings.fit(queues))
    }

    /// The memory that the sockets of `queues` queues lock.
    pub(super) fn bytes(self, queues: usize) -> usize {
        let frames = queues * self.receive_frames as usize + queues.min(SENDING_QUEUES) * TRANSMIT_FRAMES as usize;
        frames * self.frame_size
    }

    fn fit(self, queues: usize) -> bool {
        self.bytes(queues) <= BYTES_PER_INTERFACE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rings_get_shorter_as_queues_get_more() {
        let sizes = [1, 8, 16, 32, 64, 256].map(|queues| {
            let rings = Rings::for_copying(queues);
            (rings.receive_ring, rings.bytes(queues) >> 20)
        });
        assert_eq!(sizes, [(4096, 10), (4096, 80), (2048, 96), (1024, 96), (512, 96), (512, 288)]);
    }

    #[test]
    fn zero_copy_leaves_the_nic_its_frames_or_is_not_offered() {
        let rings = Rings::for_zero_copy(4, 2048).unwrap();
        assert!(rings.receive_frames > rings.receive_ring + 2048);
        assert_eq!(Rings::for_zero_copy(64, 512), None);
    }
}
