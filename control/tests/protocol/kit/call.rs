//! The messages of one LSP, as the switch's neighbours send them.

use super::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Signal {
    Megabits(f32),
    Sts1,
    Sts3c,
    Lambda,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Call {
    pub(crate) tunnel: u16,
    pub(crate) lsp: u16,
    pub(crate) head: Ipv4Addr,
    pub(crate) tail: Ipv4Addr,
    pub(crate) signal: Signal,
    /// Shared Explicit, not Fixed Filter.
    pub(crate) shared: bool,
    pub(crate) upstream: Node,
    pub(crate) downstream: Node,
}

/// What downstream gives an MPLS call in [`Rig::establish`].
pub(crate) const OUT_LABEL: u32 = 1000;
pub(crate) const CALL: Call = Call::mpls(1, 10.0);
pub(crate) const CIRCUIT: Call = Call::new(1, Signal::Sts1);

impl Call {
    pub(crate) const fn new(tunnel: u16, signal: Signal) -> Self {
        Self { tunnel, lsp: 1, head: HEAD, tail: TAIL, signal, shared: false, upstream: UP, downstream: DOWN }
    }

    pub(crate) const fn mpls(tunnel: u16, megabits: f32) -> Self {
        Self::new(tunnel, Signal::Megabits(megabits))
    }

    /// The same call, with the switch as its egress.
    pub(crate) const fn ending_here(self) -> Self {
        Self { tail: ROUTER_ID, ..self }
    }

    pub(crate) fn is_circuit(self) -> bool {
        !matches!(self.signal, Signal::Megabits(_))
    }

    pub(crate) fn session(self) -> Object {
        object(SESSION, 7, &[self.tail.into(), self.tunnel.into(), self.head.into()])
    }

    /// As SENDER_TEMPLATE or FILTER_SPEC.
    pub(crate) fn sender(self, class: u8) -> Object {
        object(class, 7, &[self.head.into(), self.lsp.into()])
    }

    /// As SENDER_TSPEC or FLOWSPEC.
    pub(crate) fn traffic(self, class: u8) -> Object {
        match self.signal {
            Signal::Megabits(rate) => token_bucket(class, rate),
            Signal::Lambda => token_bucket(class, 10_000.0),
            Signal::Sts1 => object(class, 4, &[5 << 24, 1, 0, 0]),
            Signal::Sts3c => object(class, 4, &[6 << 24 | 1 << 16 | 1, 1, 0, 0]),
        }
    }

    pub(crate) fn style(self) -> Object {
        object(STYLE, 1, &[if self.shared { SHARED_EXPLICIT } else { FIXED_FILTER }])
    }

    pub(crate) fn label(self, label: u32) -> Object {
        object(LABEL, if self.is_circuit() { 2 } else { 1 }, &[label])
    }

    fn previous_hop(self) -> Object {
        let node = self.upstream;
        if self.is_circuit() { node.hop_with_interface(node.id, node.remote_port()) } else { node.hop() }
    }

    fn next_hop(self) -> Object {
        let node = self.downstream;
        if self.is_circuit() { node.hop_with_interface(ROUTER_ID, node.port()) } else { node.hop() }
    }

    fn sender_descriptor(self) -> [Object; 2] {
        [self.sender(SENDER_TEMPLATE), self.traffic(SENDER_TSPEC)]
    }

    fn flow_descriptor(self) -> [Object; 3] {
        [self.style(), self.traffic(FLOWSPEC), self.sender(FILTER_SPEC)]
    }

    pub(crate) fn path(self) -> Message {
        let request = match self.signal {
            Signal::Megabits(_) => object(LABEL_REQUEST, 1, &[0x0800]),
            Signal::Sts1 | Signal::Sts3c => object(LABEL_REQUEST, 4, &[5 << 24 | 100 << 16]),
            Signal::Lambda => object(LABEL_REQUEST, 4, &[8 << 24 | 150 << 16]),
        };
        let attribute = session_attribute(if self.shared { 0x04 } else { 0 });
        Message::new(Path, [self.session(), self.previous_hop(), time_values(seconds(30)), request, attribute])
            .followed_by(self.sender_descriptor())
    }

    /// With an explicit route through the switch to `downstream`.
    pub(crate) fn routed_path(self) -> Message {
        let next = if self.is_circuit() { self.downstream.id } else { self.downstream.address };
        self.path().with(explicit_route(&[strict(ROUTER_ID), strict(next), loose(strict(self.tail))]))
    }

    pub(crate) fn resv(self, label: u32) -> Message {
        Message::new(Resv, [self.session(), self.next_hop(), time_values(seconds(30))])
            .followed_by(self.flow_descriptor())
            .with(self.label(label))
    }

    pub(crate) fn path_tear(self) -> Message {
        Message::new(PathTear, [self.session(), self.previous_hop()]).followed_by(self.sender_descriptor())
    }

    pub(crate) fn resv_tear(self) -> Message {
        Message::new(ResvTear, [self.session(), self.next_hop()]).followed_by(self.flow_descriptor())
    }

    pub(crate) fn path_err(self, flags: u8, error: (u8, u16)) -> Message {
        Message::new(PathErr, [self.session(), error_spec(self.downstream.id, flags, error)])
            .followed_by(self.sender_descriptor())
    }

    pub(crate) fn resv_err(self, error: (u8, u16)) -> Message {
        Message::new(ResvErr, [self.session(), self.previous_hop(), error_spec(self.upstream.id, 0, error)])
            .followed_by(self.flow_descriptor())
    }

    /// For the tail.
    pub(crate) fn resv_conf(self) -> Message {
        let receiver = object(RESV_CONFIRM, 1, &[self.tail.into()]);
        Message::new(ResvConf, [self.session(), error_spec(HEAD, 0, (0, 0)), receiver])
            .followed_by(self.flow_descriptor())
    }
}
