//! The switch's upstream neighbour, on a raw IP socket.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use rsvpx_wire::{Class, Header, Hello, Message, MessageType, PROTOCOL_RSVP, Writer};
use socket2::{Domain, Socket, Type};

use crate::commands::bench::testbed::{FACING_HEAD, HEAD};

const HELLO_INTERVAL: Duration = Duration::from_millis(5);
/// How long the last answers may take.
const PATIENCE: Duration = Duration::from_secs(10);
/// The longest that RFC 2205 allows, so that a Path's state outlasts any run.
const REFRESH_MILLISECONDS: u32 = u32::MAX;
const UDP_PORT: u32 = 9;

pub(crate) struct Neighbor(Socket);

impl Neighbor {
    /// To be called on the generator's node.
    pub(crate) fn open() -> anyhow::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::RAW, Some(i32::from(PROTOCOL_RSVP).into()))?;
        socket.connect(&SocketAddrV4::new(FACING_HEAD, 0).into())?;
        Ok(Self(socket))
    }

    /// Returns the delay of each answer, and the number of Hellos that had none.
    ///
    /// Hellos leave on schedule whether or not the last was answered, so a pause of the switch counts for every Hello
    /// that falls into it. An answer does not name its request, so it counts for the oldest.
    pub(super) fn time_hellos(&self, is_over: impl Fn() -> bool) -> io::Result<(Vec<Duration>, usize)> {
        let (mut waiting, mut delays, mut due) = (VecDeque::new(), Vec::new(), Instant::now());
        let request = Hello { is_request: true, source_instance: 1, ..Hello::default() };
        loop {
            waiting.push_back(Instant::now());
            self.send(MessageType::Hello, |out| request.emit(out))?;
            due += HELLO_INTERVAL;
            while self.await_answer(due)? {
                delays.extend(waiting.pop_front().map(|sent| sent.elapsed()));
            }
            if is_over() {
                break;
            }
        }
        while !waiting.is_empty() && self.await_answer(due + PATIENCE)? {
            delays.extend(waiting.pop_front().map(|sent| sent.elapsed()));
        }
        Ok((delays, waiting.len()))
    }

    /// A Path of RFC 2205 for a UDP flow. The switch keeps its state only if it has a route to `destination`.
    pub(crate) fn send_path(&self, destination: Ipv4Addr) -> io::Result<()> {
        let rate = 1000f32.to_bits();
        self.send(MessageType::Path, |out| {
            out.object(Class::Session, 1, [destination.into(), 17 << 24 | UDP_PORT]);
            out.object(Class::RsvpHop, 1, [HEAD.into(), 0]);
            out.object(Class::TimeValues, 1, [REFRESH_MILLISECONDS]);
            out.object(Class::SenderTemplate, 1, [HEAD.into(), UDP_PORT]);
            // RFC 2210, 3.1: three headers, and a token bucket.
            out.object(Class::SenderTspec, 2, [7, 1 << 24 | 6, 127 << 24 | 5, rate, rate, rate, 20, 1500]);
        })
    }

    fn send(&self, kind: MessageType, write_objects: impl FnOnce(&mut Writer<'_>)) -> io::Result<()> {
        let mut message = [0; 128];
        let mut out = Writer::new(&mut message[Header::LENGTH..]);
        write_objects(&mut out);
        let length = Header::LENGTH + out.finish().expect("both kinds of message fit");
        let ttl = if kind == MessageType::Hello { 1 } else { u8::MAX };
        Header::seal(&mut message[..length], kind, ttl, false);
        self.0.set_ttl_v4(ttl.into())?;
        self.0.send(&message[..length]).map(drop)
    }

    /// Returns whether the answer to a Hello came before the deadline.
    fn await_answer(&self, deadline: Instant) -> io::Result<bool> {
        let mut packet = [0; 1500];
        loop {
            let time_left = deadline.saturating_duration_since(Instant::now());
            match ppoll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], Some(time_left.into()), None) {
                Ok(0) => return Ok(false),
                Err(nix::Error::EINTR) => continue,
                outcome => outcome?,
            };
            let length = (&self.0).read(&mut packet)?;
            if hello_in(&packet[..length]).is_some_and(|hello| !hello.is_request) {
                return Ok(true);
            }
        }
    }
}

fn hello_in(packet: &[u8]) -> Option<Hello> {
    let payload = packet.get(usize::from(packet.first()? & 0xf) * 4..)?;
    Hello::of(&Message::parse(Header::parse(payload).ok()?).ok()?)
}
