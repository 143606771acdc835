//! The addresses from which the links' packet sockets take self-pings (RFC 7746).
//!
//! Any other UDP to that port is Linux's to forward, and a copy of it would only fill a socket's ring.

use std::io;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use socket2::Socket;

use super::packet_filter::{Intake, MAX_SELF_PING_SOURCES, filter};

#[derive(Default)]
pub(super) struct SelfPingSources(Mutex<Filters>);

#[derive(Default)]
struct Filters {
    sources: Vec<Ipv4Addr>,
    sockets: Vec<(Weak<Socket>, Intake)>,
}

impl SelfPingSources {
    /// Gives a socket its filter, now and whenever the sources change.
    pub(super) fn filter(&self, socket: &Arc<Socket>, intake: Intake) -> io::Result<()> {
        let mut filters = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        socket.attach_filter(&filter(&intake, &filters.sources))?;
        filters.sockets.retain(|(socket, _)| socket.strong_count() > 0);
        filters.sockets.push((Arc::downgrade(socket), intake));
        Ok(())
    }

    pub(super) fn set(&self, sources: impl IntoIterator<Item = Ipv4Addr>) -> io::Result<()> {
        let sources: Vec<_> = sources.into_iter().take(MAX_SELF_PING_SOURCES).collect();
        let mut filters = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if sources != filters.sources {
            let mut open = filters.sockets.iter().filter_map(|(socket, intake)| Some((socket.upgrade()?, intake)));
            open.try_for_each(|(socket, intake)| socket.attach_filter(&filter(intake, &sources)))?;
            filters.sources = sources;
        }
        Ok(())
    }
}
