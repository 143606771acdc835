//! A thread that is made before it has work, so that giving it the work cannot fail.

use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use anyhow::Context;

/// If this is dropped, the thread ends without having done anything.
pub(crate) struct StandbyThread {
    work: Sender<Box<dyn FnOnce() + Send>>,
    thread: JoinHandle<()>,
}

impl StandbyThread {
    pub(crate) fn named(name: &str) -> anyhow::Result<Self> {
        let (work, awaited) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        let thread = thread::Builder::new().name(name.into()).spawn(move || awaited.recv().map_or((), |work| work()));
        Ok(Self { work, thread: thread.context("cannot start a thread")? })
    }

    pub(crate) fn run(self, work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
        self.work.send(Box::new(work)).expect("the thread waits for its work");
        self.thread
    }
}
