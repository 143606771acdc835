//! Copies of the frames that the workers receive and send, for a capture.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, UNIX_EPOCH};

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;
use rsvpx_datapath::LinkId;
use rsvpx_ports::MAX_FRAME;

const FRAMES: usize = 8192;

pub struct TappedFrame {
    pub link: LinkId,
    pub is_sent: bool,
    /// Since 1970.
    pub time: Duration,
    /// Before it was cut to fit.
    pub length: usize,
    pub bytes: ArrayVec<u8, MAX_FRAME>,
}

/// No worker waits for its reader.
pub struct Tap {
    only: Option<LinkId>,
    frames: ArrayQueue<TappedFrame>,
    missed: AtomicU64,
}

impl Tap {
    pub(super) fn new(only: Option<LinkId>) -> Self {
        Self { only, frames: ArrayQueue::new(FRAMES), missed: AtomicU64::new(0) }
    }

    #[cold]
    pub(super) fn copy(&self, link: LinkId, is_sent: bool, frame: &[u8]) {
        let copy = || {
            let bytes = frame[..frame.len().min(MAX_FRAME)].try_into().expect("it is cut to fit");
            TappedFrame { link, is_sent, time: UNIX_EPOCH.elapsed().unwrap_or_default(), length: frame.len(), bytes }
        };
        let is_wanted = self.only.map_or(link != LinkId::HOST, |only| link == only);
        if is_wanted && (self.frames.is_full() || self.frames.push(copy()).is_err()) {
            self.missed.fetch_add(1, Relaxed);
        }
    }

    /// Those that wait now.
    pub fn frames(&self) -> impl Iterator<Item = TappedFrame> {
        (0..self.frames.len()).map_while(|_| self.frames.pop())
    }

    /// The frames that found no room.
    pub fn missed(&self) -> u64 {
        self.missed.load(Relaxed)
    }
}
