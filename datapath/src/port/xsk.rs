//! A port on an AF_XDP socket: one queue of an interface, with memory of its own that it shares with the kernel.
//!
//! A frame for receiving is on the fill ring, on the receive ring, or being handled. A frame for sending is free,
//! staged, on the transmit ring or on the completion ring. Each ring has room for all frames of its kind.

use std::error::Error;
use std::io::{self, Write};
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;

use arrayvec::ArrayVec;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::socket::{self, MsgFlags, getsockopt};
use nix::{getsockopt_impl, sockopt_impl};
use rsvpx_ebpf::{Attachment, Hook};
use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue, Umem};

use super::error::Cause;
use super::retry::retry_while_busy;
use super::{BATCH, MAX_FRAME, Mode, Port};
use crate::prefetch::prefetch;

sockopt_impl!(Options, GetOnly, libc::SOL_XDP, libc::XDP_OPTIONS, u32);

/// Deep enough for a burst to outlast a worker that is waking up.
const RECEIVE_FRAMES: u32 = 4096;
const TRANSMIT_FRAMES: u32 = 1024;
const FRAMES: NonZeroU32 = NonZeroU32::new(RECEIVE_FRAMES + TRANSMIT_FRAMES).unwrap();
const XDP_HEADROOM: usize = 256;
const FRAME_SIZE: usize = XDP_HEADROOM + MAX_FRAME;

pub const LOCKED_BYTES_PER_QUEUE: usize = FRAMES.get() as usize * FRAME_SIZE;

pub(super) struct XskPort {
    umem: Umem,
    fill: FillQueue,
    receive: RxQueue,
    transmit: TxQueue,
    completion: CompQueue,
    free: Vec<FrameDesc>,
    staged: Vec<FrameDesc>,
    /// The frames that were on the transmit ring when it was last looked at.
    unsent: u32,
    /// The program stays attached while any port of its interface lives.
    _attachment: Option<Arc<Attachment>>,
}

impl XskPort {
    pub(super) fn bind(interface: &str, queue: u32, hook: Hook) -> Result<Self, Cause> {
        let (umem, mut frames) = Umem::new(umem_config(), FRAMES, false).map_err(|error| memory_cause(&error))?;
        let interface = interface.parse().map_err(|_| Cause::NoInterface)?;
        // SAFETY: no other socket shares this UMEM, and the configuration keeps libxdp from loading a program.
        let bind = || unsafe { Socket::new(socket_config(hook), &umem, &interface, queue) };
        let is_busy = |error: &_| errno(error) == Errno::EBUSY;
        let (transmit, receive, rings) = retry_while_busy(bind, is_busy).map_err(|error| match errno(&error) {
            Errno::EBUSY => Cause::QueueTaken(queue),
            other => Cause::failed_to("bind an AF_XDP socket")(other),
        })?;
        let (mut fill, completion) = rings.expect("the first socket of a UMEM gets its rings");

        let free = frames.split_off(RECEIVE_FRAMES as usize);
        // SAFETY: the frames are this UMEM's, and nothing else refers to them.
        unsafe { fill.produce(&frames) };
        let staged = Vec::with_capacity(free.len());
        let port = Self { umem, fill, receive, transmit, completion, free, staged, unsent: 0, _attachment: None };
        // libxdp leaves this out, and a child process that inherited the socket would keep the queue taken.
        fcntl(&port, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).map_err(Cause::failed_to("set up an AF_XDP socket"))?;
        Ok(port)
    }

    /// The kernel falls back from zero-copy without a word, so it has to be asked.
    pub(super) fn mode(&self, hook: Hook) -> Mode {
        let zero_copy = getsockopt(self, Options).is_ok_and(|flags| flags & libc::XDP_OPTIONS_ZEROCOPY != 0);
        match hook {
            Hook::Generic => Mode::Generic,
            Hook::Driver if zero_copy => Mode::ZeroCopy,
            Hook::Driver => Mode::Copy,
        }
    }

    pub(super) fn keeping(self, attachment: Arc<Attachment>) -> Self {
        Self { _attachment: Some(attachment), ..self }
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

    /// Asks the kernel to send. Returns false if the link is down or gone, which `TxQueue::wakeup` would hide.
    fn kick(&self) -> bool {
        let result = socket::send(self.as_fd().as_raw_fd(), &[], MsgFlags::MSG_DONTWAIT);
        !matches!(result, Err(Errno::ENETDOWN | Errno::ENXIO))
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
            // A NIC or another core wrote them, so every line would be a miss of its own.
            frames.iter().for_each(|frame| (0..frame.len()).step_by(64).for_each(|offset| prefetch(*frame, offset)));
            handle(&frames);
            // SAFETY: the frames are this UMEM's, and `handle` can have kept no reference to them.
            unsafe { self.fill.produce(arrived) };
        }
        if self.fill.needs_wakeup() {
            // A zero-copy driver ran out of frames and stopped. If this fails, it still asks at the next call.
            _ = self.fill.wakeup(self.receive.fd_mut(), 0);
        }
        count
    }

    fn send(&mut self, frame: &[u8]) -> bool {
        if self.free.is_empty() && self.reclaim() == 0 {
            self.flush();
        }
        let Some(mut slot) = self.free.pop_if(|_| frame.len() <= MAX_FRAME) else { return false };
        // SAFETY: a free frame is this UMEM's, and on no ring.
        let mut contents = unsafe { self.umem.data_mut(&mut slot) };
        contents.cursor().write_all(frame).expect("a free frame is empty and holds MAX_FRAME bytes");
        self.staged.push(slot);
        true
    }

    fn flush(&mut self) -> bool {
        // SAFETY: staged frames are this UMEM's, and are not touched again until they complete.
        self.unsent += unsafe { self.transmit.produce(&self.staged) } as u32;
        self.staged.clear();
        // In copy mode one kick sends only a few dozen frames.
        while self.unsent > 0 {
            if !self.transmit.needs_wakeup() {
                // A zero-copy driver is at work and will find them.
                self.unsent = self.on_transmit_ring();
                return true;
            }
            if !self.kick() {
                return true;
            }
            let before = self.unsent;
            self.unsent = self.on_transmit_ring();
            // Older kernels show their progress only on the completion ring until they have taken every frame.
            if self.reclaim() == 0 && self.unsent == before {
                return false;
            }
        }
        true
    }

    fn fill(&mut self) -> f32 {
        self.receive.nb_avail_exact() as f32 / RECEIVE_FRAMES as f32
    }

    fn frames_out(&mut self) -> usize {
        self.reclaim();
        TRANSMIT_FRAMES as usize - self.free.len()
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

fn umem_config() -> UmemConfig {
    UmemConfig::builder()
        .frame_size(FrameSize::new(FRAME_SIZE as u32).expect("this is the smallest size allowed"))
        .fill_queue_size(ring(RECEIVE_FRAMES))
        .comp_queue_size(ring(TRANSMIT_FRAMES))
        .build()
        .expect("the frame size is a power of two")
}

fn socket_config(hook: Hook) -> SocketConfig {
    // Left to itself the kernel tries zero-copy first, which is of no use behind a generic program.
    let copy = if hook == Hook::Generic { BindFlags::XDP_COPY } else { BindFlags::empty() };
    SocketConfig::builder()
        .rx_queue_size(ring(RECEIVE_FRAMES))
        .tx_queue_size(ring(TRANSMIT_FRAMES))
        .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
        .bind_flags(BindFlags::XDP_USE_NEED_WAKEUP | copy)
        .build()
}

fn errno(error: &impl Error) -> Errno {
    let code = error.source().and_then(|source| source.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or(Errno::UnknownErrno, Errno::from_raw)
}

fn memory_cause(error: &impl Error) -> Cause {
    match errno(error) {
        Errno::ENOBUFS => Cause::LockedMemory,
        Errno::EAFNOSUPPORT => Cause::NoAfXdp,
        other => Cause::failed_to("set up the memory of an AF_XDP socket")(other),
    }
}
