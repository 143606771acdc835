//! Netlink sockets: one kind for questions, one for events.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkBuffer, NetlinkDeserializable, NetlinkHeader,
    NetlinkMessage, NetlinkPayload, NetlinkSerializable,
};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};
use nix::sys::socket::{setsockopt, sockopt};

use super::raw::RawMessage;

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
    fn open(protocol: isize) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        Ok(Self { socket, buffer: Vec::with_capacity(DATAGRAM_SIZE) })
    }

    /// The messages of one datagram; `None` for each that the netlink crate does not understand.
    fn receive<M: NetlinkDeserializable>(&mut self) -> io::Result<impl Iterator<Item = Option<NetlinkMessage<M>>>> {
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
    pub(super) fn connect(protocol: isize) -> io::Result<Self> {
        Ok(Self { endpoint: Endpoint::open(protocol)?, sequence: 0 })
    }

    /// The number by which an event names this socket as its cause.
    pub(super) fn port(&self) -> io::Result<u32> {
        let mut address = SocketAddr::new(0, 0);
        self.endpoint.socket.get_address(&mut address)?;
        Ok(address.port_number())
    }

    /// What `pick` makes of each entry of a table.
    pub(super) fn dump<M: NetlinkSerializable + NetlinkDeserializable + Clone, T>(
        &mut self,
        request: M,
        pick: impl Fn(M) -> Option<T>,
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
    pub(super) fn ask<M: NetlinkSerializable + NetlinkDeserializable>(
        &mut self,
        request: M,
        flags: u16,
    ) -> io::Result<Option<M>> {
        let mut answer = None;
        self.exchange(request, NLM_F_ACK | flags, |message| answer = Some(message))?;
        Ok(answer)
    }

    /// Returns whether the request changed anything. The error `already_so` says that there was nothing to do.
    pub(super) fn change<M: NetlinkSerializable + NetlinkDeserializable>(
        &mut self,
        request: M,
        flags: u16,
        already_so: i32,
    ) -> io::Result<bool> {
        match self.ask(request, flags) {
            Err(error) if error.raw_os_error() == Some(already_so) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Returns the union of the answers' flags.
    fn exchange<M: NetlinkSerializable + NetlinkDeserializable>(
        &mut self,
        request: M,
        flags: u16,
        mut take: impl FnMut(M),
    ) -> io::Result<u16> {
        self.send(request, flags)?;
        let mut seen = 0;
        while !self.read_answers(&mut seen, &mut take)? {}
        Ok(seen)
    }

    /// Reads one datagram, and adds its answers' flags to `seen`. Returns whether the last answer has come.
    fn read_answers<M: NetlinkDeserializable>(&mut self, seen: &mut u16, mut take: impl FnMut(M)) -> io::Result<bool> {
        // An exotic interface that cannot be read must not hide all the others.
        let readable = self.endpoint.receive()?.flatten();
        for answer in readable.filter(|answer| answer.header.sequence_number == self.sequence) {
            *seen |= answer.header.flags;
            let code = match answer.payload {
                NetlinkPayload::Done(done) => done.code,
                NetlinkPayload::Error(error) => error.raw_code(),
                NetlinkPayload::InnerMessage(message) => {
                    take(message);
                    continue;
                }
                _ => continue,
            };
            return if code < 0 { Err(io::Error::from_raw_os_error(-code)) } else { Ok(true) };
        }
        Ok(false)
    }

    fn send(&mut self, request: impl NetlinkSerializable, flags: u16) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut message = NetlinkMessage::new(NetlinkHeader::default(), NetlinkPayload::InnerMessage(request));
        message.header.flags = NLM_F_REQUEST | flags;
        message.header.sequence_number = self.sequence;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        self.endpoint.socket.send(&bytes, 0).map(drop)
    }
}

/// A dump that is read a datagram at a time. It has a socket of its own, which is free for no other request meanwhile.
pub(super) struct Dump(Requests);

impl Dump {
    pub(super) fn begin(request: RawMessage) -> io::Result<Self> {
        let mut requests = Requests::connect(NETLINK_ROUTE)?;
        // Linux before 4.20 refuses this, and then sends all tables whatever the request names.
        _ = requests.endpoint.socket.set_netlink_get_strict_chk(true);
        requests.send(request, NLM_F_DUMP)?;
        Ok(Self(requests))
    }

    /// Returns whether the dump has ended.
    pub(super) fn read(&mut self, take: impl FnMut(RawMessage)) -> io::Result<bool> {
        match self.0.read_answers(&mut 0, take) {
            // A routing table that has never had a route does not exist.
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(true),
            outcome => outcome,
        }
    }
}

pub(super) struct Events(Endpoint);

impl Events {
    pub(super) fn subscribe(protocol: isize, groups: &[u32]) -> io::Result<Self> {
        let endpoint = Endpoint::open(protocol)?;
        endpoint.socket.set_non_blocking(true)?;
        groups.iter().try_for_each(|&group| endpoint.socket.add_membership(group))?;
        Ok(Self(endpoint))
    }

    /// Without CAP_NET_ADMIN, `net.core.rmem_max` limits the size.
    pub(super) fn enlarge_buffer(&self, bytes: usize) -> io::Result<()> {
        Ok(setsockopt(self, sockopt::RcvBufForce, &bytes).or_else(|_| setsockopt(self, sockopt::RcvBuf, &bytes))?)
    }

    /// Hands over the waiting events, with `None` in place of those that are lost or unreadable.
    pub(super) fn drain<M: NetlinkDeserializable>(&mut self, take: impl FnMut(Option<M>)) {
        self.take(DATAGRAMS_PER_DRAIN, take);
    }

    /// The same for so many datagrams at most. Returns whether more may wait.
    pub(super) fn take<M: NetlinkDeserializable>(&mut self, limit: usize, mut take: impl FnMut(Option<M>)) -> bool {
        for _ in 0..limit {
            match self.0.receive() {
                Ok(events) => events.for_each(|event| match event.map(|event| event.payload) {
                    Some(NetlinkPayload::InnerMessage(event)) => take(Some(event)),
                    _ => take(None),
                }),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return false,
                // ENOBUFS: the socket overflowed.
                Err(_) => take(None),
            }
        }
        true
    }
}

impl AsFd for Events {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.socket.as_fd()
    }
}
