//! The user of the switch's own head end.

use std::sync::mpsc::{self, Receiver};

use rsvpx_admission::Bandwidth;
use rsvpx_control::report::Tunnel;
use rsvpx_datapath::LinkId;
use rsvpx_te::{Caller, Change, Rejection, Request, TunnelSelector};

use super::*;

/// Behind [`TAIL`].
pub(crate) const PREFIX: &str = "198.19.0.0/24";

pub(crate) fn request(megabits: u64) -> Request {
    Request { bandwidth: Bandwidth::from_bits_per_second(megabits * 1_000_000), ..Request::to(TAIL) }
}

/// For a tunnel that carries [`PREFIX`].
pub(crate) fn carrier() -> Request {
    Request { prefixes: vec![PREFIX.parse().unwrap()], ..request(10) }
}

pub(crate) struct Answer(Receiver<Result<Vec<Tunnel>, Rejection>>);

impl Answer {
    fn awaited() -> (Caller, Self) {
        let (reply, answer) = mpsc::channel();
        (Box::new(move |outcome| _ = reply.send(outcome)), Self(answer))
    }

    #[track_caller]
    pub(crate) fn assert_pending(&self) {
        assert_eq!(self.0.try_recv(), Err(mpsc::TryRecvError::Empty));
    }

    #[track_caller]
    pub(crate) fn outcome(self) -> Result<Vec<Tunnel>, Rejection> {
        self.0.try_recv().expect("an answer")
    }

    /// The only one.
    #[track_caller]
    pub(crate) fn tunnel(self) -> Tunnel {
        let [tunnel] = self.outcome().unwrap().try_into().expect("exactly one tunnel");
        tunnel
    }
}

impl Call {
    /// The call that a Path of the switch's own asks for.
    pub(crate) fn of(path: &Message) -> Self {
        let (session, sender) = (path.get(SESSION).words, path.get(SENDER_TEMPLATE).words);
        let megabits = f32::from_bits(path.get(SENDER_TSPEC).words[3]) / BYTES_PER_MEGABIT;
        let call = Self::mpls(session[1] as u16, megabits);
        Self { lsp: sender[1] as u16, head: ROUTER_ID, tail: session[0].into(), shared: true, ..call }
    }
}

impl Rig {
    pub(crate) fn connect(&mut self, request: Request) -> (Output, Answer) {
        let (caller, answer) = Answer::awaited();
        (self.listen(|switch, sent| switch.connect(request, caller, sent)), answer)
    }

    pub(crate) fn disconnect(&mut self, which: TunnelSelector) -> (Output, Answer) {
        let (caller, answer) = Answer::awaited();
        (self.listen(|switch, sent| switch.disconnect(&which, caller, sent)), answer)
    }

    pub(crate) fn modify(&mut self, id: u16, change: Change) -> (Output, Answer) {
        let (caller, answer) = Answer::awaited();
        (self.listen(|switch, sent| switch.modify(&TunnelSelector::Id(id), change, caller, sent)), answer)
    }

    /// Up to the Path that [`DOWN`] hears.
    #[track_caller]
    pub(crate) fn dial(&mut self, request: Request) -> (Call, Answer) {
        let (output, answer) = self.connect(request);
        (Call::of(&output.one(Path, DOWN)), answer)
    }

    /// [`DOWN`] answers with [`OUT_LABEL`].
    #[track_caller]
    pub(crate) fn bring_up(&mut self, request: Request) -> Call {
        let (call, answer) = self.dial(request);
        self.send(DOWN, call.resv(OUT_LABEL)).nothing();
        assert_eq!(answer.tunnel().failure, None);
        call
    }

    #[track_caller]
    pub(crate) fn rejection(&mut self, request: Request) -> Rejection {
        let (output, answer) = self.connect(request);
        output.nothing();
        answer.outcome().unwrap_err()
    }

    /// The only one.
    #[track_caller]
    pub(crate) fn tunnel(&mut self) -> Tunnel {
        let [tunnel] = self.switch.tunnels().try_into().expect("exactly one tunnel");
        tunnel
    }

    /// The link and the label with which a packet from Linux for [`PREFIX`] leaves, if it does.
    pub(crate) fn way_of_prefix(&mut self) -> Option<(u8, u32)> {
        self.way_of_packet(20)
    }

    /// The same for a packet of so many bytes.
    pub(crate) fn way_of_packet(&mut self, length: u16) -> Option<(u8, u32)> {
        let [high, low] = length.to_be_bytes();
        let mut packet = vec![0x45, 0, high, low, 0, 0, 0, 0, 64, 253, 0, 0, 192, 0, 2, 2, 198, 19, 0, 9];
        set_checksum(&mut packet, 10);
        packet.resize(length.into(), 0);
        labels(&self.send_traffic(LinkId::HOST, &packet)).pop()
    }
}

/// The node, the code and the value of the error that ended a tunnel's LSP.
#[track_caller]
pub(crate) fn refuser(tunnel: &Tunnel) -> (Ipv4Addr, u8, u16) {
    let failure = tunnel.failure.as_ref().expect("a failure");
    (failure.node.unwrap(), failure.code.unwrap(), failure.value.unwrap())
}
