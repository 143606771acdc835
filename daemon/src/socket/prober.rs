//! One ping or traceroute of a tunnel (RFC 8029), on its client's thread.
//!
//! A worker sends each request into the LSP. The replies are plain UDP, so they come through Linux.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant, UNIX_EPOCH};

use rsvpx_datapath::counters::DropCause;
use rsvpx_oam::echo::{Mapping, MappingForm, Probe, Reply, ReturnCode};
use rsvpx_te::TunnelSelector;
use socket2::{Domain, Socket, Type};

use super::probing::{Ping, PingOrder, ProbeReply, ProbeReport, Trace, TraceOrder};
use crate::host::Survey;
use crate::runtime::{Inspector, ProbeTarget};

/// A trace ends after this many hops in a row have not answered.
const MOST_SILENT_HOPS: u8 = 5;

pub(super) enum Step {
    Report(ProbeReport),
    /// The next request is due after this time.
    Pause(Duration),
    Done,
}

enum Plan {
    /// Each request takes the LSP that the tunnel has at that moment.
    Ping {
        ping: Ping,
        which: TunnelSelector,
        due: Instant,
    },
    /// `mapping` is what the last hop has said of the next.
    Trace {
        trace: Trace,
        mapping: Mapping,
        silent_hops: u8,
    },
    Ended,
}

pub(super) struct Prober<'a> {
    plan: Plan,
    exchange: Exchange<'a>,
}

impl<'a> Prober<'a> {
    pub(super) fn ping(inspector: &'a Inspector, order: PingOrder) -> Result<Self, String> {
        let (which, ping) = order.read()?;
        Ok(Self { exchange: Exchange::open(inspector, &which)?, plan: Plan::Ping { ping, which, due: Instant::now() } })
    }

    pub(super) fn trace(inspector: &'a Inspector, order: TraceOrder) -> Result<Self, String> {
        let (which, trace) = order.read()?;
        let exchange = Exchange::open(inspector, &which)?;
        let mapping = Mapping::new(MappingForm::Detailed, exchange.target.first_hop);
        Ok(Self { exchange, plan: Plan::Trace { trace, mapping, silent_hops: 0 } })
    }

    pub(super) fn step(&mut self) -> Result<Step, String> {
        let exchange = &mut self.exchange;
        let (heard, is_last) = match &mut self.plan {
            Plan::Ended => return Ok(Step::Done),
            Plan::Ping { ping, which, due } => {
                if let Some(time) = due.checked_duration_since(Instant::now()) {
                    return Ok(Step::Pause(time));
                }
                *due = Instant::now() + ping.interval;
                exchange.target = exchange.inspector.probe_target(which)?;
                exchange.sequence += 1;
                (exchange.ask(u8::MAX, None, ping.size, ping.timeout)?, exchange.sequence == ping.count)
            }
            Plan::Trace { trace, mapping, silent_hops } => {
                exchange.sequence += 1;
                let ttl = exchange.sequence as u8;
                let mut heard = exchange.ask(ttl, Some(mapping), 0, trace.timeout)?;
                // An older router knows only the deprecated form.
                if mapping.form == MappingForm::Detailed && code_of(&heard) == Some(ReturnCode::TLV_NOT_UNDERSTOOD) {
                    mapping.form = MappingForm::Deprecated;
                    heard = exchange.ask(ttl, Some(mapping), 0, trace.timeout)?;
                }
                let next = heard.as_ref().and_then(|heard| heard.reply.mapping.clone());
                *mapping = next.unwrap_or_else(|| Mapping::unknown(mapping.form));
                *silent_hops = if heard.is_some() { 0 } else { *silent_hops + 1 };
                let goes_on = code_of(&heard).map_or(*silent_hops < MOST_SILENT_HOPS, ReturnCode::is_transit);
                (heard, !goes_on || ttl == trace.max_hops)
            }
        };
        if is_last {
            self.plan = Plan::Ended;
        }
        let (sequence, lsp_id) = (exchange.sequence, exchange.target.fec.sender.id());
        Ok(Step::Report(ProbeReport { sequence, lsp_id, reply: heard.map(Heard::describe) }))
    }
}

struct Heard {
    reply: Reply,
    from: SocketAddrV4,
    round_trip: Duration,
}

impl Heard {
    fn describe(self) -> ProbeReply {
        ProbeReply {
            from: *self.from.ip(),
            round_trip_us: self.round_trip.as_micros() as u64,
            return_code: self.reply.code.0,
            return_subcode: self.reply.subcode,
            result: self.reply.code.to_string(),
            next_hop: self.reply.mapping.as_ref().map(Into::into),
        }
    }
}

fn code_of(heard: &Option<Heard>) -> Option<ReturnCode> {
    heard.as_ref().map(|heard| heard.reply.code)
}

/// Sends requests, and matches the replies to them.
struct Exchange<'a> {
    inspector: &'a Inspector,
    target: ProbeTarget,
    socket: UdpSocket,
    source: SocketAddrV4,
    /// Random, so that nobody who has not seen a request can forge its reply.
    handle: u32,
    sequence: u32,
}

impl<'a> Exchange<'a> {
    fn open(inspector: &'a Inspector, which: &TunnelSelector) -> Result<Self, String> {
        let target = inspector.probe_target(which)?;
        let (socket, source) =
            listen(&target).map_err(|error| format!("cannot open a UDP socket for replies: {error}"))?;
        let handle = getrandom::u32().map_err(|error| format!("cannot draw a random number: {error}"))?;
        Ok(Self { inspector, target, socket, source, handle, sequence: 0 })
    }

    /// `None` if no reply comes in time.
    fn ask(&self, ttl: u8, mapping: Option<&Mapping>, size: u32, timeout: Duration) -> Result<Option<Heard>, String> {
        let Self { source, handle, sequence, ref target, .. } = *self;
        let time = UNIX_EPOCH.elapsed().unwrap_or_default();
        let probe = Probe { fec: target.fec, source, handle, sequence, time, mapping, size: size as usize };
        let too_long = || {
            let (link, mtu) = (&target.interface, target.first_hop.mtu);
            format!("the request and its label do not fit {link}, whose MTU is {mtu}")
        };
        let (request, sent_at) = (probe.packet().ok_or_else(too_long)?, Instant::now());
        match self.inspector.send_probe(target.entry, ttl, request).map_err(|stopped| stopped.to_string())? {
            Ok(()) => self.await_reply(sent_at, timeout).map_err(|error| format!("cannot receive replies: {error}")),
            Err(DropCause::Oversize) => Err(too_long()),
            Err(cause) => Err(format!("the switch cannot send the request on {}: {cause}", target.interface)),
        }
    }

    fn await_reply(&self, sent_at: Instant, timeout: Duration) -> io::Result<Option<Heard>> {
        let mut buffer = vec![0; u16::MAX.into()];
        while let Some(left) = timeout.checked_sub(sent_at.elapsed()).filter(|left| !left.is_zero()) {
            self.socket.set_read_timeout(Some(left))?;
            match self.socket.recv_from(&mut buffer) {
                Ok((length, SocketAddr::V4(from)))
                    if let Some(reply) = Reply::parse(&buffer[..length])
                        && (reply.handle, reply.sequence) == (self.handle, self.sequence) =>
                {
                    return Ok(Some(Heard { reply, from, round_trip: sent_at.elapsed() }));
                }
                Err(error) if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    return Err(error);
                }
                _ => {}
            }
        }
        Ok(None)
    }
}

/// A socket in the link's VRF. It has the router ID if that is an address of Linux's, and else the link's address.
fn listen(target: &ProbeTarget) -> io::Result<(UdpSocket, SocketAddrV4)> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let survey = Survey::take().map_err(io::Error::other)?;
    if let Some(vrf) = survey.vrf_of(&target.interface) {
        socket.bind_device(Some(vrf.as_bytes()))?;
    }
    let bind = |address| socket.bind(&SocketAddrV4::new(address, 0).into());
    bind(target.fec.sender.address()).or_else(|_| bind(target.link_address))?;
    let source = socket.local_addr()?.as_socket_ipv4().ok_or(ErrorKind::AddrNotAvailable)?;
    Ok((socket.into(), source))
}
