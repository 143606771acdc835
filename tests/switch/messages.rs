//! What the switch's neighbours send.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_wire::*;

pub(crate) type Frame = Vec<u8>;

pub(crate) const HEAD: Ipv4Addr = Ipv4Addr::new(198, 18, 1, 1);
pub(crate) const SWITCH_T0: Ipv4Addr = Ipv4Addr::new(198, 18, 1, 2);
pub(crate) const SWITCH_T1: Ipv4Addr = Ipv4Addr::new(198, 18, 2, 2);
pub(crate) const TAIL: Ipv4Addr = Ipv4Addr::new(198, 18, 2, 3);

/// A lab derives its MAC addresses in the same way.
pub(crate) const FROM_HEAD: Envelope = Envelope {
    destination_mac: Mac::derived_from(SWITCH_T0),
    source_mac: Mac::derived_from(HEAD),
    vlan: Vlan::UNTAGGED,
    source: HEAD,
    destination: TAIL,
    ttl: 64,
    router_alert: true,
};
pub(crate) const FROM_TAIL: Envelope = Envelope {
    destination_mac: Mac::derived_from(SWITCH_T1),
    source_mac: Mac::derived_from(TAIL),
    source: TAIL,
    destination: SWITCH_T1,
    router_alert: false,
    ..FROM_HEAD
};

/// An LSP of 1 Mbit/s from the head, which the tail answers with label 1000 + `id`.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub(crate) id: u16,
    pub(crate) sender: Ipv4Addr,
    pub(crate) destination: Ipv4Addr,
    pub(crate) name: &'static str,
    pub(crate) refresh_period: Duration,
}

impl Call {
    const TRAFFIC: Traffic = Traffic::Packets(TokenBucket {
        rate: 125_000.0,
        depth: 1000.0,
        peak: 125_000.0,
        min_policed_unit: 0,
        max_packet_size: 1500,
        guaranteed_rate: None,
        slack: 0,
    });

    pub(crate) fn numbered(id: u16) -> Self {
        Self { id, sender: HEAD, destination: TAIL, name: "test", refresh_period: Duration::from_secs(30) }
    }

    pub(crate) fn path(&self) -> Vec<u8> {
        self.path_with(|_| {})
    }

    /// With an object of this length that every router passes on unread (RFC 2205, 3.10).
    pub(crate) fn padded_path(&self, length: u16) -> Vec<u8> {
        let [high, low] = length.to_be_bytes();
        self.path_with(|out| out.bytes(&[&[high, low, 240, 1], &vec![7; usize::from(length) - 4][..]].concat()))
    }

    /// With an explicit route that starts at the switch, which then takes the Path even without Router Alert.
    pub(crate) fn routed_path(&self) -> Vec<u8> {
        self.path_with(|out| Route::default().emit_explicit(&[SWITCH_T0, TAIL].map(RouteHop::strict), out))
    }

    fn path_with(&self, extra: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
        self.message(MessageType::Path, HEAD, |out| {
            emit_time_values(self.refresh_period, out);
            LabelRequest::Mpls { l3pid: LabelRequest::L3PID_IPV4 }.emit(out);
            SessionAttribute { setup_priority: 7, holding_priority: 7, flags: 0, name: self.name.as_bytes() }.emit(out);
            extra(out);
            self.emit_sender(out);
        })
    }

    pub(crate) fn resv(&self) -> Vec<u8> {
        self.message(MessageType::Resv, TAIL, |out| {
            emit_time_values(self.refresh_period, out);
            Style::FixedFilter.emit(out);
            Self::TRAFFIC.emit(Class::Flowspec, out);
            Sender::lsp(self.sender, 1).emit(Class::FilterSpec, out);
            Label(1000 + u32::from(self.id)).emit(Class::Label, false, out);
        })
    }

    pub(crate) fn path_tear(&self) -> Vec<u8> {
        self.message(MessageType::PathTear, HEAD, |out| self.emit_sender(out))
    }

    fn emit_sender(&self, out: &mut Writer<'_>) {
        Sender::lsp(self.sender, 1).emit(Class::SenderTemplate, out);
        Self::TRAFFIC.emit(Class::SenderTspec, out);
    }

    fn message(&self, kind: MessageType, hop: Ipv4Addr, rest: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
        let mut bytes = vec![0; Envelope::MAX_PAYLOAD];
        let mut out = Writer::new(&mut bytes[Header::LENGTH..]);
        Session::tunnel(self.destination, self.id, self.sender).emit(&mut out);
        Hop { address: hop, handle: 42, tlvs: &[] }.emit(&mut out);
        rest(&mut out);
        let length = Header::LENGTH + out.finish().unwrap();
        bytes.truncate(length);
        Header::seal(&mut bytes, kind, FROM_HEAD.ttl, false);
        bytes
    }
}

pub(crate) fn from_head(message: &[u8]) -> Frame {
    framed(&FROM_HEAD, message)
}

pub(crate) fn from_tail(message: &[u8]) -> Frame {
    framed(&FROM_TAIL, message)
}

pub(crate) fn framed(envelope: &Envelope, message: &[u8]) -> Frame {
    let mut frame = [&vec![0; envelope.length()], message].concat();
    envelope.write(&mut frame, 1);
    frame
}

pub(crate) fn fragments(envelope: &Envelope, message: &[u8]) -> Vec<Frame> {
    const SIZE: usize = 1400;
    let fragment = |(offset, piece): (usize, &[u8])| {
        let mut frame = framed(envelope, piece);
        envelope.write_fragment(&mut frame, 1, offset, offset + piece.len() < message.len());
        frame
    };
    (0..).step_by(SIZE).zip(message.chunks(SIZE)).map(fragment).collect()
}

pub(crate) fn payload(frame: &[u8]) -> &[u8] {
    Datagram::parse(frame).unwrap().payload
}
