//! A port on an AF_XDP socket: one queue of an interface, with memory of its own that it shares with the kernel.
//!
//! A frame for receiving is on the fill ring, on the receive ring, or being handled. A frame for sending is free,
//! staged, on the transmit ring or on the completion ring. Each ring has room for all frames of its kind.

use std::error::Error;
use std::io::{self, Write};
use std::mem;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::socket::{self, MsgFlags, setsockopt};
use nix::{setsockopt_impl, sockopt_impl};
use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

use super::error::Cause;
use super::packet_sender::PacketSender;
use super::retry::retry_while_busy;
use super::rings::{Rings, TRANSMIT_FRAMES};
use super::tenancy::Tenancy;
use super::{BATCH, Hardware, Losses, MAX_FRAME, Port, Receipt};
use crate::prefetch::prefetch_frame;

sockopt_impl!(BusyPollMicroseconds, SetOnly, libc::SOL_SOCKET, libc::SO_BUSY_POLL, u32);
sockopt_impl!(PreferBusyPoll, SetOnly, libc::SOL_SOCKET, libc::SO_PREFER_BUSY_POLL, bool);
sockopt_impl!(BusyPollBudget, SetOnly, libc::SOL_SOCKET, libc::SO_BUSY_POLL_BUDGET, u32);

#[derive(Clone, Copy)]
pub(super) struct Binding {
    pub(super) queue: u32,
    pub(super) rings: Rings,
    pub(super) sends: bool,
    pub(super) busy_poll: bool,
}

pub(super) struct XskPort {
    umem: Umem,
    fill: FillQueue,
    receive: RxQueue,
    transmit: TxQueue,
    completion: CompQueue,
    binding: Binding,
    free: Vec<FrameDesc>,
    staged: Vec<FrameDesc>,
    /// The number of frames that were on the transmit ring at the last check.
    unsent: u32,
    /// The receipt of each transmit frame, by the frame's position. The transmit frames come first in the UMEM.
    receipts: Vec<Option<Receipt>>,
    losses: Losses,
    /// The packet socket for frames that are too long for AF_XDP. After the first such frame it sends all the traffic,
    /// so that short frames cannot overtake long ones.
    long_frames: Option<PacketSender>,
    has_had_a_long_frame: bool,
    tenancy: Arc<Tenancy>,
}

impl XskPort {
    pub(super) fn bind(nic: &Hardware, binding: Binding, tenancy: Arc<Tenancy>) -> Result<Self, Cause> {
        let Binding { queue, rings, sends, .. } = binding;
        let transmit_frames = if sends { TRANSMIT_FRAMES } else { 0 };
        let count = NonZeroU32::new(transmit_frames + rings.receive_frames).expect("every port receives");
        let (umem, mut free) = Umem::new(umem_config(rings), count, false)
            .map_err(|error| memory_cause(&error, rings.bytes(nic.interface.queues)))?;
        let interface = nic.name.parse().map_err(|_| Cause::NoInterface)?;
        // SAFETY: no other socket shares this UMEM, and the configuration keeps libxdp from loading a program.
        let bind = || unsafe { Socket::new(socket_config(rings), &umem, &interface, queue) };
        let is_busy = |error: &_| errno(error) == Errno::EBUSY;
        let (transmit, receive, queues) = retry_while_busy(bind, is_busy).map_err(|error| match errno(&error) {
            Errno::EBUSY => Cause::QueueTaken(queue),
            _ if rings.is_zero_copy => Cause::NoZeroCopy(nic.missing_zero_copy()),
            other => Cause::failed_to("bind an AF_XDP socket")(other),
        })?;
        let (mut fill, completion) = queues.expect("the first socket of a UMEM gets its rings");

        // SAFETY: the frames are this UMEM's, and nothing else refers to them.
        unsafe { fill.produce(&free.split_off(transmit_frames as usize)) };
        free.shrink_to_fit();
        let port = Self {
            umem,
            fill,
            receive,
            transmit,
            completion,
            binding,
            staged: Vec::with_capacity(free.len()),
            receipts: vec![None; free.len()],
            free,
            unsent: 0,
            losses: Losses::default(),
            long_frames: sends.then(|| PacketSender::open(nic.interface.index)).transpose()?,
            has_had_a_long_frame: false,
            tenancy,
        };
        port.configure().map_err(Cause::failed_to("set up an AF_XDP socket"))?;
        Ok(port)
    }

    fn configure(&self) -> nix::Result<()> {
        // libxdp does not set close-on-exec, and a child process that inherited the socket would keep the queue taken.
        fcntl(self, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        if self.binding.rings.is_zero_copy {
            // The fill ring was empty when the socket was bound, so the queue stalls until the driver is kicked.
            _ = self.kick();
        }
        if self.binding.busy_poll {
            setsockopt(self, PreferBusyPoll, &true)?;
            // A call that does not wait polls the driver once, however many microseconds are set here.
            setsockopt(self, BusyPollMicroseconds, &20)?;
            setsockopt(self, BusyPollBudget, &(2 * BATCH as u32))?;
        }
        Ok(())
    }

    #[inline]
    fn stage(&mut self, frame: &[u8], receipt: Option<Receipt>) -> bool {
        if self.free.is_empty() && self.reclaim() == 0 {
            self.flush_ring();
        }
        let Some(mut slot) = self.free.pop_if(|_| frame.len() <= MAX_FRAME) else { return false };
        // SAFETY: a free frame is this UMEM's, and on no ring.
        let mut contents = unsafe { self.umem.data_mut(&mut slot) };
        contents.cursor().write_all(frame).expect("a free frame is empty and holds MAX_FRAME bytes");
        *self.receipt_of(slot) = receipt;
        self.staged.push(slot);
        true
    }

    #[inline]
    fn receipt_of(&mut self, frame: FrameDesc) -> &mut Option<Receipt> {
        &mut self.receipts[frame.addr() >> self.binding.rings.frame_size.trailing_zeros()]
    }

    fn flush_ring(&mut self) -> bool {
        // SAFETY: staged frames are this UMEM's, and are not touched again until they complete.
        self.unsent += unsafe { self.transmit.produce(&self.staged) } as u32;
        self.staged.clear();
        // In copy mode one kick sends only a few dozen frames.
        while self.unsent > 0 {
            let (kicked, before) = (self.kick(), self.unsent);
            if matches!(kicked, Err(Errno::ENETDOWN | Errno::ENXIO)) {
                return true;
            }
            self.unsent = self.on_transmit_ring();
            let reclaimed = self.reclaim();
            if self.binding.rings.is_zero_copy {
                if self.binding.busy_poll && reclaimed == 0 && self.unsent == before {
                    // With busy polling the kernel ignores the kick, but after a reset of the NIC busy polling finds no
                    // queue. A poll wakes the driver in that case.
                    _ = self.transmit.poll(0);
                }
                // The driver is at work now, and will find the frames.
                return true;
            }
            if kicked == Err(Errno::EBUSY) {
                // The driver has dropped a frame. That frame is the last one that the kernel gave back.
                let receipt = self.free.last().copied().and_then(|frame| self.receipt_of(frame).take());
                self.losses.add(receipt);
            }
            // Older kernels show their progress only on the completion ring until they have taken every frame.
            if reclaimed == 0 && self.unsent == before {
                return false;
            }
        }
        true
    }

    /// Frees the frames that the kernel has finished sending, and returns their number.
    fn reclaim(&mut self) -> usize {
        let before = self.free.len();
        let mut done = [FrameDesc::default(); BATCH];
        loop {
            // SAFETY: the descriptors are only written to, and then describe frames that the kernel has given back.
            let count = unsafe { self.completion.consume(&mut done) };
            self.free.extend_from_slice(&done[..count]);
            if count < BATCH {
                return self.free.len() - before;
            }
        }
    }

    fn on_transmit_ring(&mut self) -> u32 {
        TRANSMIT_FRAMES - self.transmit.nb_free_exact()
    }

    /// Asks the kernel to send. `TxQueue::wakeup` would hide that the link is down, or that a frame was dropped.
    fn kick(&self) -> nix::Result<()> {
        socket::send(self.as_fd().as_raw_fd(), &[], MsgFlags::MSG_DONTWAIT).map(drop)
    }
}

impl Port for XskPort {
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize {
        let mut count = 0;
        if self.receive.nb_avail(1) > 0 {
            let mut arrived = [FrameDesc::default(); BATCH];
            // SAFETY: the descriptors are only written to.
            count = unsafe { self.receive.consume(&mut arrived) };
            let arrived = &arrived[..count];
            // SAFETY: the kernel has handed these frames over, and leaves them alone until they are on the fill ring.
            let contents = arrived.iter().map(|frame| unsafe { self.umem.data(frame) }.contents());
            let frames: ArrayVec<_, BATCH> = contents.collect();
            // A NIC or another core wrote these frames, so without a prefetch every cache line would be a miss.
            frames.iter().for_each(|frame| prefetch_frame(frame));
            handle(&frames);
            // SAFETY: the frames are this UMEM's, and `handle` can have kept no reference to them.
            unsafe { self.fill.produce(arrived) };
        }
        if self.binding.busy_poll && count < BATCH {
            // This call runs the driver on this core. The next `receive` finds the new frames on the ring.
            _ = socket::recv(self.as_fd().as_raw_fd(), &mut [], MsgFlags::MSG_DONTWAIT);
        }
        count
    }

    fn send(&mut self, frame: &[u8]) -> bool {
        self.stage(frame, None)
    }

    fn send_traffic(&mut self, frame: &[u8], receipt: Receipt) -> bool {
        if frame.len() > MAX_FRAME && !mem::replace(&mut self.has_had_a_long_frame, true) {
            self.flush_ring();
        }
        match &mut self.long_frames {
            Some(sender) if self.has_had_a_long_frame => sender.send(frame, Some(receipt), &mut self.losses),
            _ => self.stage(frame, Some(receipt)),
        }
    }

    fn flush(&mut self) -> bool {
        self.flush_ring() & self.long_frames.as_mut().is_none_or(|sender| sender.flush(&mut self.losses))
    }

    fn sends(&self) -> bool {
        self.binding.sends
    }

    fn take_losses(&mut self) -> Losses {
        mem::take(&mut self.losses)
    }

    fn fill(&mut self) -> f32 {
        self.receive.nb_avail_exact() as f32 / self.binding.rings.receive_ring as f32
    }

    fn frames_out(&mut self) -> usize {
        self.reclaim();
        self.receipts.len() - self.free.len() + self.long_frames.as_ref().map_or(0, PacketSender::frames_out)
    }

    fn is_lost(&self) -> bool {
        self.tenancy.has_ended.load(Relaxed)
    }

    fn dropped(&mut self) -> u64 {
        self.receive.fd().xdp_statistics().map_or(0, |counts| counts.rx_dropped() + counts.rx_ring_full())
    }
}

impl AsFd for XskPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the receive queue keeps the socket open for as long as `self` is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.receive.fd().as_raw_fd()) }
    }
}

fn ring(frames: u32) -> QueueSize {
    QueueSize::new(frames).expect("the rings' sizes are powers of two")
}

fn umem_config(rings: Rings) -> UmemConfig {
    UmemConfig::builder()
        .frame_size(FrameSize::new(rings.frame_size as u32).expect("no frame is below the smallest size"))
        .fill_queue_size(ring(rings.receive_frames.next_power_of_two()))
        .comp_queue_size(ring(TRANSMIT_FRAMES))
        .build()
        .expect("the frame size is a power of two")
}

fn socket_config(rings: Rings) -> SocketConfig {
    // In zero-copy mode the driver must never wait for a worker to wake it, since Linux's own frames would wait too.
    let flags =
        if rings.is_zero_copy { BindFlags::XDP_ZEROCOPY } else { BindFlags::XDP_COPY | BindFlags::XDP_USE_NEED_WAKEUP };
    SocketConfig::builder()
        .rx_queue_size(ring(rings.receive_ring))
        .tx_queue_size(ring(TRANSMIT_FRAMES))
        .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
        .bind_flags(flags)
        .build()
}

fn errno(error: &impl Error) -> Errno {
    let code = error.source().and_then(|source| source.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or(Errno::UnknownErrno, Errno::from_raw)
}

fn memory_cause(error: &impl Error, bytes: usize) -> Cause {
    match errno(error) {
        Errno::ENOBUFS => Cause::LockedMemory { bytes },
        Errno::EAFNOSUPPORT => Cause::NoAfXdp,
        other => Cause::failed_to("set up the memory of an AF_XDP socket")(other),
    }
}
