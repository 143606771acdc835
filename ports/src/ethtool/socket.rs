//! A socket that sends one request at a time to ethtool's generic netlink family.

use std::fmt::Debug;
use std::io;

use ethtool::EthtoolMessage;
use netlink_packet_core::{
    Emitable, NLM_F_ACK, NLM_F_REQUEST, NetlinkHeader, NetlinkMessage, NetlinkPayload, ParseableParametrized,
};
use netlink_packet_generic::ctrl::nlas::GenlCtrlAttrs;
use netlink_packet_generic::ctrl::{GenlCtrl, GenlCtrlCmd};
use netlink_packet_generic::{GenlFamily, GenlHeader, GenlMessage};
use netlink_sys::protocols::NETLINK_GENERIC;
use netlink_sys::{Socket, SocketAddr};

/// The payload of a generic netlink request, and of its reply.
pub(super) trait Payload: GenlFamily + Emitable + ParseableParametrized<[u8], GenlHeader> + Debug {}

impl<P: GenlFamily + Emitable + ParseableParametrized<[u8], GenlHeader> + Debug> Payload for P {}

pub(super) struct EthtoolSocket {
    socket: Socket,
    family: u16,
}

impl EthtoolSocket {
    pub(super) fn open() -> io::Result<Self> {
        let socket = Socket::new(NETLINK_GENERIC)?;
        socket.connect(&SocketAddr::new(0, 0))?;
        let nlas = vec![GenlCtrlAttrs::FamilyName(EthtoolMessage::family_name().into())];
        let request = GenlMessage::from_payload(GenlCtrl { cmd: GenlCtrlCmd::GetFamily, nlas });
        let reply = match exchange(&socket, request, 0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            reply => reply?,
        };
        let family = reply.into_iter().flat_map(|reply| reply.nlas).find_map(|attribute| match attribute {
            GenlCtrlAttrs::FamilyId(id) => Some(id),
            _ => None,
        });
        let family = family.ok_or_else(|| io::Error::other("this kernel was built without CONFIG_ETHTOOL_NETLINK"))?;
        Ok(Self { socket, family })
    }

    /// Returns the reply to a question, or `None` if the driver has no answer.
    pub(super) fn get<P: Payload>(&self, request: P) -> Option<P> {
        exchange(&self.socket, self.addressed(request), 0).ok()?
    }

    /// Makes a change. The request must tell the kernel to omit its reply, so that only the acknowledgement comes.
    pub(super) fn set(&self, request: impl Payload) -> io::Result<()> {
        exchange(&self.socket, self.addressed(request), NLM_F_ACK).map(drop)
    }

    fn addressed<P: Payload>(&self, request: P) -> GenlMessage<P> {
        let mut message = GenlMessage::from_payload(request);
        message.set_resolved_family_id(self.family);
        message
    }
}

/// Sends a request and reads the one message that answers it. Returns `None` if that message is an acknowledgement.
fn exchange<P: Payload>(socket: &Socket, request: GenlMessage<P>, flags: u16) -> io::Result<Option<P>> {
    let mut message = NetlinkMessage::new(NetlinkHeader::default(), NetlinkPayload::InnerMessage(request));
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    socket.send(&bytes, 0)?;
    // The kernel has queued its answer by the time that `send` returns, so this call does not wait.
    let (bytes, _) = socket.recv_from_full()?;
    match NetlinkMessage::<GenlMessage<P>>::deserialize(&bytes).map_err(io::Error::other)?.payload {
        NetlinkPayload::InnerMessage(reply) => Ok(Some(reply.payload)),
        NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
        _ => Ok(None),
    }
}
