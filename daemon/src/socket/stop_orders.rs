//! The clients that have told the switch to stop. They get their answer when the rest of the switch is gone.

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam::queue::ArrayQueue;

use super::protocol::{Reply, write_line};

pub(crate) struct StopOrders {
    is_given: AtomicBool,
    waiting: ArrayQueue<UnixStream>,
}

impl StopOrders {
    pub(super) fn new(max_clients: usize) -> Self {
        Self { is_given: false.into(), waiting: ArrayQueue::new(max_clients) }
    }

    /// Returns whether the client will get an answer.
    pub(super) fn give(&self, client: &UnixStream) -> io::Result<bool> {
        let is_waiting = self.waiting.push(client.try_clone()?).is_ok();
        self.is_given.store(true, Release);
        Ok(is_waiting)
    }

    pub(crate) fn is_given(&self) -> bool {
        self.is_given.load(Acquire)
    }

    pub(crate) fn answer(&self) {
        while let Some(client) = self.waiting.pop() {
            // A client that does not read must not hold the end up, and one that has hung up needs no answer.
            _ = client.set_nonblocking(true).and_then(|()| write_line(&client, &Reply::<()>::Done { items: 0 }));
        }
    }
}
