//! What the state machine tells the head end: Resv, ResvTear and PathErr.

use std::time::Duration;

use rsvpx_wire::{Datagram, FlowDescriptor, Header, Label, Message, MessageType, Route, Sender, Subobject, Traffic};

use super::HeadEnd;
use super::tunnel::{Lsp, Stage};
use crate::report::{Failure, RecordedHop};

/// Every IPv4 path carries this much. Routers that know no better answer with a packet size of zero.
const LEAST_MTU: u32 = 68;

impl HeadEnd {
    /// What concerns an LSP that has ended is ignored.
    #[cold]
    pub(crate) fn hear(&mut self, frame: &[u8]) -> Option<()> {
        let datagram = Datagram::parse(frame).ok().filter(|datagram| !datagram.is_fragment)?;
        let message = Header::parse(datagram.payload).and_then(Message::parse).ok()?;
        let id = message.session()?.id();
        let tunnel = self.tunnels.get(&id).filter(|tunnel| !matches!(tunnel.stage, Stage::Waiting { .. }))?;
        let sender = Some(tunnel.sender(&self.shared));
        let descriptor = message.flow_descriptors().find(|descriptor| Sender::parse(descriptor.filter) == sender);
        match (message.kind(), descriptor) {
            (MessageType::Resv, Some(descriptor)) => self.on_resv(id, descriptor)?,
            // The LSP may be moving to another route.
            (MessageType::ResvTear, Some(_)) => self.await_resv(id),
            (MessageType::PathErr, _) if message.sender() == sender => {
                self.fail(id, Failure::refused(message.error().filter(|spec| !spec.error.is_notice())?));
            }
            _ => {}
        }
        Some(())
    }

    fn on_resv(&mut self, id: u16, descriptor: FlowDescriptor<'_>) -> Option<()> {
        let period = self.shared.settings.refresh_period;
        let (setup_time, is_new) = match &self.tunnels[&id].stage {
            Stage::Up(lsp) => (lsp.setup_time, false),
            Stage::Signaling { since } | Stage::Waiting { since } => (self.now.since(*since)?, true),
        };
        let path_mtu = match descriptor.flowspec.and_then(Traffic::parse) {
            Some(Traffic::Packets(bucket)) if bucket.max_packet_size >= LEAST_MTU => bucket.max_packet_size,
            _ => u32::MAX,
        };
        let lsp = Lsp {
            entry: Label::parse(descriptor.label?, false)?,
            path_mtu,
            route: descriptor.recorded_route.and_then(Route::parse).map(hops_beyond).unwrap_or_default(),
            setup_time,
            expires_at: self.now + lifetime(period),
        };
        self.set_stage(id, Stage::Up(lsp));
        if is_new {
            let tunnel = self.tunnel(id);
            (tunnel.failures, tunnel.failure) = (0, None);
            self.arm_timer(id);
            self.answer(id);
        }
        Some(())
    }
}

/// RFC 2205, 3.7.
fn lifetime(refresh_period: Duration) -> Duration {
    refresh_period * 21 / 4
}

/// The recorded route without its first hop, which is this switch.
fn hops_beyond(recorded: Route<'_>) -> Vec<RecordedHop> {
    let mut hops: Vec<RecordedHop> = Vec::new();
    for subobject in recorded.subobjects() {
        match (subobject, hops.last_mut()) {
            (Subobject::Hop(hop), _) => hops.push(RecordedHop { address: hop.address, label: None }),
            (Subobject::Label(label), Some(last)) => last.label = Some(label),
            _ => {}
        }
    }
    hops.into_iter().skip(1).collect()
}
