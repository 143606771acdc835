//! The baseline for a switch on real ports: the same I/O, and no RSVP work.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use anyhow::Context;
use rsvpx_ports::Port;

use super::Ports;
use crate::cores::pin_to;

/// A pinned thread that sends every frame of one interface out of the other, unread. Dropping the `Echo` ends it.
pub struct Echo {
    stop: Arc<AtomicBool>,
    paused: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Echo {
    /// `ports` are the queues of the interfaces that face the head and the tail.
    pub fn start(ports: Ports, core: usize) -> anyhow::Result<Self> {
        let [stop, paused] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
        let (stopped, resting, (report, pinned)) = (stop.clone(), paused.clone(), mpsc::channel());
        let thread = thread::Builder::new().name("echo".into()).spawn(move || {
            _ = report.send(pin_to(core));
            run(ports, &stopped, &resting);
        });
        let echo = Self { stop, paused, thread: Some(thread.context("cannot start the echo's thread")?) };
        pinned.recv()??;
        Ok(echo)
    }

    /// Pauses or resumes the echo. A paused echo sleeps once it is idle, and so leaves its core to other threads.
    pub fn pause(&self, paused: bool) {
        self.paused.store(paused, Relaxed);
        if let Some(thread) = &self.thread {
            thread.thread().unpark();
        }
    }
}

impl Drop for Echo {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.pause(false);
        // The result is ignored, because a thread that panicked has already printed its message.
        _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Loops as a switch's worker does: a batch from each port, then one flush of each. The loop sleeps only when paused,
/// so that the baseline includes no wake-ups that a switch might avoid.
fn run(mut ports: Ports, stop: &AtomicBool, paused: &AtomicBool) {
    while !stop.load(Relaxed) {
        let moved = forward(&mut ports.head, &mut ports.tail) + forward(&mut ports.tail, &mut ports.head);
        ports.flush();
        if moved == 0 && paused.load(Relaxed) {
            thread::park();
        } else if moved == 0 {
            thread::yield_now();
        }
    }
}

fn forward(from: &mut [Box<dyn Port>], to: &mut [Box<dyn Port>]) -> usize {
    let Some(out) = to.first_mut() else { return 0 };
    // The generator counts a frame that finds no room as a lost call.
    from.iter_mut().map(|port| port.receive(&mut |frames| frames.iter().for_each(|frame| _ = out.send(frame)))).sum()
}
