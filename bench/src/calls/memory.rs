//! A switch behind ports in memory, for a generator that may not have real ones.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use std::{io, mem};

use nix::sys::eventfd::{EfdFlags, EventFd};
use rsvpx_control::MemorySwitch;
use rsvpx_control::report::Counts;
use rsvpx_datapath::LinkId;
use rsvpx_ports::{BATCH, Port};

use super::Ports;

/// A [`MemorySwitch`] in real time, with the head on its first link and the tail on its second. It works on the
/// generator's thread, whenever that uses a port.
#[derive(Clone)]
pub struct MemoryDevice(Arc<Mutex<Cabled>>);

struct Cabled {
    switch: MemorySwitch,
    started: Instant,
    /// For each link, the frames that the switch has sent.
    sent: [VecDeque<Vec<u8>>; 2],
}

struct MemoryPort {
    device: MemoryDevice,
    link: LinkId,
    staged: Vec<Vec<u8>>,
    /// Never readable: frames come only of the generator's own use of the ports, after which it looks again.
    silence: EventFd,
}

impl MemoryDevice {
    pub fn new(switch: MemorySwitch) -> Self {
        Self(Arc::new(Mutex::new(Cabled { switch, started: Instant::now(), sent: Default::default() })))
    }

    pub fn ports(&self) -> io::Result<Ports> {
        let port = |link| {
            let silence = EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?;
            io::Result::<Box<dyn Port>>::Ok(Box::new(MemoryPort {
                device: self.clone(),
                link,
                staged: vec![],
                silence,
            }))
        };
        Ok(Ports { head: vec![port(LinkId(0))?], tail: vec![port(LinkId(1))?] })
    }

    pub fn counts(&self) -> Counts {
        self.lock().switch.counts()
    }

    /// The packets that the switch has counted for the connections that it holds.
    pub fn packets_switched(&self) -> u64 {
        self.lock().switch.connections().iter().filter_map(|connection| connection.packets).sum()
    }

    fn lock(&self) -> MutexGuard<'_, Cabled> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Port for MemoryPort {
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize {
        let Cabled { switch, started, sent } = &mut *self.device.lock();
        switch.advance_to(started.elapsed(), |_, link, frame| sent[link.index()].push_back(frame.into()));
        let waiting = &mut sent[self.link.index()];
        let count = waiting.len().min(BATCH);
        if count > 0 {
            handle(&waiting.iter().take(count).map(Vec::as_slice).collect::<Vec<_>>());
            waiting.drain(..count);
        }
        count
    }

    fn send(&mut self, frame: &[u8]) -> bool {
        self.staged.push(frame.into());
        true
    }

    fn flush(&mut self) -> bool {
        let Cabled { switch, sent, .. } = &mut *self.device.lock();
        let staged = mem::take(&mut self.staged);
        let frames: Vec<_> = staged.iter().map(Vec::as_slice).collect();
        switch.receive(self.link, 0, &frames, |_, link, frame| sent[link.index()].push_back(frame.into()));
        true
    }

    fn dropped(&mut self) -> u64 {
        0
    }
}

impl AsFd for MemoryPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.silence.as_fd()
    }
}
