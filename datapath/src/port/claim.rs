//! Keeping Linux's IP stack from acting on RSVP that a packet socket has also received.

use std::io;

use nix::sys::socket::setsockopt;
use nix::{setsockopt_impl, sockopt_impl};
use rsvpx_wire::PROTOCOL_RSVP;
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

sockopt_impl!(RouterAlert, SetOnly, libc::IPPROTO_IP, libc::IP_ROUTER_ALERT, bool);

const DROP_ALL: SockFilter = SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0);

/// While this is held, Linux believes that an RSVP daemon serves the interface. So it does not forward messages with
/// Router Alert, and does not answer those for this host with "protocol unreachable".
pub(super) struct Claim {
    _socket: Socket,
}

impl Claim {
    pub(super) fn on(interface: &str) -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::from(i32::from(PROTOCOL_RSVP))))?;
        socket.attach_filter(&[DROP_ALL])?;
        socket.bind_device(Some(interface.as_bytes()))?;
        setsockopt(&socket, RouterAlert, &true)?;
        Ok(Self { _socket: socket })
    }
}
