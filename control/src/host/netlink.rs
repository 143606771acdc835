//! The two routing sockets: one for questions, one for events.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkBuffer, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// The kernel fills datagrams of up to 32 KiB.
const DATAGRAM_SIZE: usize = 64 << 10;
const DUMP_ATTEMPTS: usize = 10;
/// So that a storm of events cannot hold the caller. What is left keeps the socket readable.
const DATAGRAMS_PER_DRAIN: usize = 1024;

struct Endpoint {
    socket: Socket,
    buffer: Vec<u8>,
}

impl Endpoint {
    fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self { socket, buffer: Vec::with_capacity(DATAGRAM_SIZE) })
    }

    /// The messages of one datagram; `None` for each that the netlink crate does not understand.
    fn receive(&mut self) -> io::Result<impl Iterator<Item = Option<NetlinkMessage<RouteNetlinkMessage>>>> {
        self.buffer.clear();
        while let Err(error) = self.socket.recv(&mut self.buffer, 0) {
            if error.kind() != io::ErrorKind::Interrupted {
                return Err(error);
            }
        }
        let mut rest = &self.buffer[..];
        Ok(std::iter::from_fn(move || {
            let length = NetlinkBuffer::new_checked(rest).ok()?.length() as usize;
            let message = NetlinkMessage::deserialize(rest).ok();
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
            Some(message)
        }))
    }
}

pub(super) struct Requests {
    endpoint: Endpoint,
    sequence: u32,
}

impl Requests {
    pub(super) fn connect() -> io::Result<Self> {
        Ok(Self { endpoint: Endpoint::open()?, sequence: 0 })
    }

    /// What `pick` makes of each entry of a table.
    pub(super) fn dump<T>(
        &mut self,
        request: RouteNetlinkMessage,
        pick: impl Fn(RouteNetlinkMessage) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut entries = Vec::new();
        // If the table never holds still, the last attempt stands: the changes' events will bring another dump.
        for _ in 0..DUMP_ATTEMPTS {
            entries.clear();
            if self.exchange(request.clone(), NLM_F_DUMP, |entry| entries.extend(pick(entry)))? & NLM_F_DUMP_INTR == 0 {
                break;
            }
        }
        Ok(entries)
    }

    /// Makes one request, and gives the answer if there is more to it than an acknowledgement.
    pub(super) fn ask(&mut self, request: RouteNetlinkMessage, flags: u16) -> io::Result<Option<RouteNetlinkMessage>> {
        let mut answer = None;
        self.exchange(request, NLM_F_ACK | flags, |message| answer = Some(message))?;
        Ok(answer)
    }

    /// Returns the union of the answers' flags.
    fn exchange(
        &mut self,
        request: RouteNetlinkMessage,
        flags: u16,
        mut take: impl FnMut(RouteNetlinkMessage),
    ) -> io::Result<u16> {
        self.send(request, flags)?;
        let mut seen = 0;
        loop {
            // An exotic interface or route that cannot be read must not hide all the others.
            let readable = self.endpoint.receive()?.flatten();
            for answer in readable.filter(|answer| answer.header.sequence_number == self.sequence) {
                seen |= answer.header.flags;
                let code = match answer.payload {
                    NetlinkPayload::Done(done) => done.code,
                    NetlinkPayload::Error(error) => error.raw_code(),
                    NetlinkPayload::InnerMessage(message) => {
                        take(message);
                        continue;
                    }
                    _ => continue,
                };
                return if code < 0 { Err(io::Error::from_raw_os_error(-code)) } else { Ok(seen) };
            }
        }
    }

    fn send(&mut self, request: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut message = NetlinkMessage::from(request);
        message.header.flags = NLM_F_REQUEST | flags;
        message.header.sequence_number = self.sequence;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        self.endpoint.socket.send(&bytes, 0).map(drop)
    }
}

pub(super) struct Events(Endpoint);

impl Events {
    pub(super) fn subscribe() -> io::Result<Self> {
        use libc::{RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_LINK, RTNLGRP_NEIGH, RTNLGRP_NEXTHOP};
        let endpoint = Endpoint::open()?;
        endpoint.socket.set_non_blocking(true)?;
        // Deleting a next-hop object deletes its routes without an event for them.
        for group in [RTNLGRP_LINK, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_NEXTHOP, RTNLGRP_NEIGH] {
            endpoint.socket.add_membership(group)?;
        }
        Ok(Self(endpoint))
    }

    /// Drains the socket, and says whether any event `matters`. Lost and unreadable ones do.
    pub(super) fn any(&mut self, matters: impl Fn(&RouteNetlinkMessage) -> bool) -> bool {
        let mut found = false;
        for _ in 0..DATAGRAMS_PER_DRAIN {
            found |= match self.0.receive() {
                Ok(mut events) => events.any(|event| match event.map(|event| event.payload) {
                    Some(NetlinkPayload::InnerMessage(event)) => matters(&event),
                    _ => true,
                }),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                // ENOBUFS: the socket overflowed.
                Err(_) => true,
            };
        }
        found
    }
}

impl AsFd for Events {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.socket.as_fd()
    }
}
