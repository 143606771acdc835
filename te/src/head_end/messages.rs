//! What the head end tells the state machine. The Paths have every object that strict routers insist on.

use std::time::Duration;

use rsvpx_datapath::Method;
use rsvpx_datapath::services::bypasses::Protect;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_wire::{
    Adspec, Class, Deferral, Header, Hop, LabelRequest, MessageType, RealTimeChannel, Route, RouteHop, Search, Sender,
    SessionAttribute, Steering, Traffic, Writer, emit_class_type,
};

use super::tunnel::{LspOrder, TunnelRecord};

/// A Path with the longest route and the longest name fits this.
const LONGEST: usize = 1024;

fn message(
    kind: MessageType,
    shared: &Shared,
    tunnel: &TunnelRecord,
    objects: impl FnOnce(&mut Writer<'_>),
) -> Vec<u8> {
    let mut bytes = vec![0; LONGEST];
    let mut out = Writer::new(&mut bytes[Header::LENGTH..]);
    tunnel.session(shared).emit(&mut out);
    Hop { address: NeighborKey::head_end().address(), handle: 0, tlvs: &[] }.emit(&mut out);
    objects(&mut out);
    let length = Header::LENGTH + out.finish().expect("a checked request fits");
    bytes.truncate(length);
    // The message crosses no wire, and needs no checksum.
    Header::write(&mut bytes, kind, u8::MAX, false);
    bytes
}

pub(super) fn path(shared: &Shared, tunnel: &TunnelRecord, order: LspOrder<'_>) -> Vec<u8> {
    let LspOrder { request, lsp_id, search } = order;
    let mut route = vec![RouteHop::strict(shared.settings.router_id)];
    route.extend(order.hops());
    // A `cspf` route ends at an interface of the egress, and is strict throughout.
    if request.method() != Method::Cspf && route.last().is_none_or(|last| last.address != request.destination) {
        route.push(RouteHop { loose: true, ..RouteHop::strict(request.destination) });
    }
    let name = request.name.clone().unwrap_or_else(|| match request.bypass {
        Some(_) => format!("rsvpx-bypass-{}", tunnel.id),
        None => format!("rsvpx-{}", tunnel.id),
    });
    let wishes = [
        (request.is_shared(), SessionAttribute::SE_STYLE),
        (request.soft_preemption, SessionAttribute::SOFT_PREEMPTION),
        (request.protect.is_some(), SessionAttribute::LOCAL_PROTECTION),
        (request.protect == Some(Protect::Node), SessionAttribute::NODE_PROTECTION),
        (request.protect_bandwidth, SessionAttribute::BANDWIDTH_PROTECTION),
    ];
    let wished = wishes.into_iter().filter(|&(is_wished, _)| is_wished);
    let attribute = SessionAttribute {
        setup_priority: request.priorities.setup,
        holding_priority: request.priorities.holding,
        flags: wished.fold(SessionAttribute::LABEL_RECORDING, |flags, (_, flag)| flags | flag),
        name: name.as_bytes(),
    };
    message(MessageType::Path, shared, tunnel, |out| {
        out.bytes(shared.time_values(false));
        if request.method() != Method::Bdp {
            Route::default().emit_explicit(&route, out);
        }
        LabelRequest::Mpls { l3pid: LabelRequest::L3PID_IPV4 }.emit(out);
        attribute.emit_with(request.constraints.affinities, out);
        emit_class_type(request.class_type.number(), out);
        if let Some((interval, bound)) = request.interval.zip(request.max_delay) {
            RealTimeChannel { interval, bound }.emit(shared.settings.enterprise, out);
        }
        let own = shared.settings.enterprise;
        if let Some(timing) = tunnel.timed.and_then(|it| it.timing(request)) {
            timing.emit(own, out);
        }
        let defer = if order.is_impatient() { Some(Duration::ZERO) } else { request.defer };
        if let Some(bound) = defer {
            Deferral { bound, waited: Duration::ZERO }.emit(own, out);
        }
        match (request.method(), &search.found) {
            (Method::Bdp, Some(found)) => Steering { length_left: found.longest, ..Steering::default() }.emit(own, out),
            (Method::Flood, Some(_)) => Search::emit_mark(own, out),
            _ => {}
        }
        if let Some(status) = tunnel.status {
            status.emit(out);
        }
        Sender::lsp(shared.settings.router_id, lsp_id).emit(Class::SenderTemplate, out);
        Traffic::Packets(request.bucket()).emit(Class::SenderTspec, out);
        if request.max_delay.is_some() {
            Adspec::emit_initial_guaranteed(out)
        } else {
            Adspec::emit_initial(out)
        }
        // The RRO is empty, so that the record starts with the outgoing interface.
        out.object(Class::RecordRoute, 1, []);
        if let Some(lsp) = tunnel.stage.retained().filter(|_| lsp_id == tunnel.lsp_id) {
            lsp.entry.emit(Class::RecoveryLabel, false, out);
        }
    })
}

pub(super) fn path_tear(shared: &Shared, tunnel: &TunnelRecord, lsp_id: u16) -> Vec<u8> {
    message(MessageType::PathTear, shared, tunnel, |out| {
        Sender::lsp(shared.settings.router_id, lsp_id).emit(Class::SenderTemplate, out)
    })
}
