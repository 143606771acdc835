//! An AF_PACKET socket that takes the frames that the XDP program would steer.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::{array, io, mem, ptr};

use arrayvec::ArrayVec;
use nix::errno::Errno;
use nix::sys::socket::{getsockopt, setsockopt, sockopt};
use nix::{getsockopt_impl, setsockopt_impl, sockopt_impl};
use socket2::{Domain, Socket, Type};

use super::BATCH;
use super::packet_filter::Intake;
use super::packet_ring::{PacketRing, SlotSize};
use super::self_pings::SelfPingSources;

sockopt_impl!(IgnoreOutgoing, SetOnly, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, bool);
sockopt_impl!(Statistics, GetOnly, libc::SOL_PACKET, libc::PACKET_STATISTICS, libc::tpacket_stats);

// The first two counters of SO_MEMINFO: the bytes that wait to be received, and their limit.
sockopt_impl!(Memory, GetOnly, libc::SOL_SOCKET, libc::SO_MEMINFO, [u32; 2]);

/// The size of the queue for sending, and of the queue for frames too long for a slot. Linux doubles it.
const BUFFER_BYTES: usize = 8 << 20;

pub(super) struct PacketSocket(Arc<Socket>);

impl PacketSocket {
    pub(super) fn open(
        interface_index: u32,
        (intake, sources): (Intake, &SelfPingSources),
        slot_size: SlotSize,
    ) -> io::Result<(Self, PacketRing)> {
        // A socket without a protocol receives nothing until it is bound, so no frame gets in ahead of the filter.
        let socket = Arc::new(Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?);
        sources.filter(&socket, intake)?;
        setsockopt(&socket, IgnoreOutgoing, &true)?;
        // Only CAP_NET_ADMIN may exceed the system's limits.
        setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &BUFFER_BYTES))?;
        let ring = PacketRing::attach(&socket, slot_size)?;
        // The socket is bound to every protocol, because one for IPv4 alone would not learn the VLAN tags.
        Ok((Self::bind(socket, interface_index, libc::ETH_P_ALL as u16)?, ring))
    }

    /// Opens a socket that receives nothing.
    pub(super) fn for_sending(interface_index: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        setsockopt(&socket, sockopt::SndBufForce, &BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &BUFFER_BYTES))?;
        Self::bind(socket.into(), interface_index, 0)
    }

    fn bind(socket: Arc<Socket>, interface_index: u32, protocol: u16) -> io::Result<Self> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: protocol.to_be(),
            sll_ifindex: interface_index as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let length = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the pointer and the length describe `address`.
        Errno::result(unsafe { libc::bind(socket.as_raw_fd(), ptr::from_ref(&address).cast(), length) })?;
        Ok(Self(socket))
    }

    /// Moves a frame from the socket's queue into each of up to a batch of buffers. Returns the frames' true lengths,
    /// so a frame that was cut short has a length beyond its buffer.
    pub(super) fn receive_queued<'a>(&self, buffers: impl Iterator<Item = &'a mut [u8]>) -> ArrayVec<usize, BATCH> {
        let mut vectors: ArrayVec<_, BATCH> = buffers.map(|buffer| vector(buffer.as_mut_ptr(), buffer.len())).collect();
        let mut messages: ArrayVec<_, BATCH> = vectors.iter_mut().map(message).collect();
        let mut received = 0;
        while let rest @ [_, ..] = &mut messages[received..] {
            // SAFETY: each message points to a buffer of the length it gives, which is still alive.
            let count = unsafe {
                libc::recvmmsg(
                    self.0.as_raw_fd(),
                    rest.as_mut_ptr(),
                    rest.len() as _,
                    libc::MSG_TRUNC as _,
                    ptr::null_mut(),
                )
            };
            match Errno::result(count) {
                Ok(count) => received += count as usize,
                // Linux reports once that the link went down, ahead of the frames that still wait.
                Err(Errno::ENETDOWN) => {}
                Err(_) => break,
            }
        }
        messages[..received].iter().map(|message| message.msg_len as usize).collect()
    }

    /// Clears the error that Linux sets when the link goes down or away. While it is set, `poll` does not sleep.
    pub(super) fn clear_error(&self) {
        _ = self.0.take_error();
    }

    /// Sends up to a batch of frames and returns their number. An error means that the first frame was not sent.
    pub(super) fn send<'a>(&self, mut frames: impl ExactSizeIterator<Item = &'a [u8]>) -> Result<usize, Errno> {
        let count = frames.len().min(BATCH);
        let mut vectors: [_; BATCH] = array::from_fn(|_| {
            let frame = frames.next().unwrap_or_default();
            vector(frame.as_ptr().cast_mut(), frame.len())
        });
        let mut messages = vectors.each_mut().map(message);
        // SAFETY: each message points to a frame that is still alive, which the kernel only reads.
        let sent = unsafe { libc::sendmmsg(self.0.as_raw_fd(), messages.as_mut_ptr(), count as _, 0) };
        Ok(Errno::result(sent)? as usize)
    }

    /// The share of the socket's queue that is in use. Linux lets the last frame exceed the limit.
    pub(super) fn fill(&self) -> f32 {
        getsockopt(&self.0, Memory).map_or(0.0, |[used, limit]| used.min(limit) as f32 / limit as f32)
    }

    /// The frames that found the ring full since the last call.
    pub(super) fn take_dropped(&self) -> u64 {
        getsockopt(&self.0, Statistics).map_or(0, |statistics| statistics.tp_drops.into())
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn vector(start: *mut u8, length: usize) -> libc::iovec {
    libc::iovec { iov_base: start.cast(), iov_len: length }
}

fn message(vector: &mut libc::iovec) -> libc::mmsghdr {
    // SAFETY: all zeroes is a message with no address, data or control part.
    let mut message: libc::mmsghdr = unsafe { mem::zeroed() };
    message.msg_hdr.msg_iov = vector;
    message.msg_hdr.msg_iovlen = 1;
    message
}
