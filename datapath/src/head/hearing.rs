//! What the state machine tells the head end: Resv, ResvTear and PathErr.

use std::time::Duration;

use rsvpx_wire::{
    Adspec, Class, Datagram, Enterprise, FlowDescriptor, Header, Label, Message, MessageType, Route, Sender, Subobject,
    Traffic,
};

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
            (MessageType::Resv, Some(descriptor)) => {
                self.on_resv(id, descriptor, message.object(Class::Adspec).and_then(Adspec::parse))?
            }
            // The LSP may be moving to another route.
            (MessageType::ResvTear, Some(_)) => self.await_resv(id),
            (MessageType::PathErr, _) if message.sender() == sender => {
                self.fail(id, Failure::refused(message.error().filter(|spec| !spec.error.is_notice())?));
            }
            _ => {}
        }
        Some(())
    }

    fn on_resv(&mut self, id: u16, descriptor: FlowDescriptor<'_>, adspec: Option<Adspec<'_>>) -> Option<()> {
        let period = self.shared.settings.refresh_period;
        let (setup_time, is_new) = match &self.tunnels[&id].stage {
            Stage::Up(lsp) => (lsp.setup_time, false),
            Stage::Signaling { since } | Stage::Waiting { since } => (self.now.since(*since)?, true),
        };
        let path_mtu = match descriptor.flowspec.and_then(Traffic::parse) {
            Some(Traffic::Packets(bucket)) if bucket.max_packet_size >= LEAST_MTU => bucket.max_packet_size,
            _ => u32::MAX,
        };
        let recorded = descriptor.recorded_route.and_then(Route::parse);
        let mut route = recorded.map(|route| hops(route, self.shared.settings.enterprise)).unwrap_or_default();
        let bound = self.tunnels[&id].request.max_delay;
        let granted_delay_us = bound.and_then(|bound| granted(bound, adspec?, &route));
        if bound.is_some() && granted_delay_us.is_none() {
            self.fail(id, Failure::unconfirmed());
            return None;
        }
        let own = (!route.is_empty()).then(|| route.remove(0));
        let lsp = Lsp {
            entry: Label::parse(descriptor.label?, false)?,
            path_mtu,
            route,
            own_delay_us: own.and_then(|own| own.delay_us),
            granted_delay_us,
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

/// In microseconds: the sum of the hops' promises, or the bound if the record lacks some. `None` if it is not met.
fn granted(bound: Duration, adspec: Adspec<'_>, route: &[RecordedHop]) -> Option<u64> {
    let (bound, recorded) = (bound.as_micros() as u64, route.iter().filter_map(|hop| hop.delay_us).sum());
    let terms = adspec.error_terms().filter(|terms| !terms.is_broken)?;
    let total = u64::from(terms.delay.total);
    let is_whole = recorded >= total && terms.backlog_total == 0;
    (total.max(recorded) <= bound).then_some(if is_whole { recorded } else { bound })
}

/// The first is this switch.
fn hops(recorded: Route<'_>, own: Enterprise) -> Vec<RecordedHop> {
    let mut hops: Vec<RecordedHop> = Vec::new();
    for subobject in recorded.subobjects() {
        match (subobject, hops.last_mut()) {
            (Subobject::Hop(hop), _) => hops.push(RecordedHop { address: hop.address, label: None, delay_us: None }),
            (Subobject::Label(label), Some(last)) => last.label = Some(label),
            (Subobject::Delay(delay), Some(last)) if delay.enterprise == own => {
                last.delay_us = Some(delay.microseconds.into())
            }
            _ => {}
        }
    }
    hops
}
