//! What a Path asks for, and whether this switch could give it. Nothing is taken yet.

use rsvpx_admission::{Bandwidth, Width};
use rsvpx_wire::{
    Adspec, Affinities, Class, ErrorCode, InterfaceId, LabelRequest, Message, Route, Session, SessionAttribute,
    SonetTraffic, Traffic,
};

use super::guarantee::has_rspec;
use super::next_hop::Onward;
use crate::Switching;
use crate::engine::Engine;
use crate::tables::connection::Wishes;
use crate::tables::connectivity::PortIndex;
use crate::tables::neighbors::PeerKey;

/// LSP encoding type and switching type (RFC 3471, 3.1.1).
const SONET: (u8, u8) = (5, 100);
const LAMBDA: (u8, u8) = (8, 150);
const PLAIN_HOP_LENGTH: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Refusal<'a> {
    pub(super) error: ErrorCode,
    /// The part of the explicit route that is to blame, if any.
    pub(super) offending: Route<'a>,
}

impl From<ErrorCode> for Refusal<'_> {
    #[inline(always)]
    fn from(error: ErrorCode) -> Self {
        std::hint::cold_path();
        Self { error, offending: Route::default() }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan<'a> {
    pub(crate) onward: Option<Onward<'a>>,
    pub(crate) wishes: Wishes,
    /// What to hold on the outgoing link until the Resv comes.
    pub(crate) bandwidth: Bandwidth,
    /// For a circuit, the port on which it enters.
    pub(crate) circuit: Option<(PortIndex, Width)>,
}

impl Engine {
    #[inline(always)]
    pub(crate) fn plan<'a>(
        &mut self,
        session: Session,
        upstream: PeerKey,
        path: &Message<'a>,
    ) -> Result<Plan<'a>, Refusal<'a>> {
        let recorded = path.object(Class::RecordRoute).map(|object| Route::resume(object, 0));
        if recorded.is_some_and(|route| self.is_recorded_in(route)) {
            return Err(ErrorCode::ROUTING_LOOP.into());
        }
        let traffic = path.object(Class::SenderTspec).and_then(Traffic::parse).ok_or(ErrorCode::BAD_TSPEC)?;
        if path.object(Class::Adspec).is_some_and(|adspec| Adspec::parse(adspec).is_none()) {
            return Err(ErrorCode::BAD_ADSPEC.into());
        }
        let onward = self.next_hop(session, upstream, path)?;
        let (switching, request) = (self.shared.settings.switching, path.label_request());
        check_label_request(switching, request, onward.is_none())?;
        let bounded = switching == Switching::Mpls && has_rspec(traffic);
        let timed = self.is_timed(path);
        let (bandwidth, width) = match (switching, traffic) {
            (Switching::Mpls, Traffic::Packets(_)) if timed && !bounded && request.is_some() => (Bandwidth::ZERO, None),
            _ if timed => return Err(ErrorCode::SERVICE_UNSUPPORTED.into()),
            (Switching::Mpls, Traffic::Packets(bucket)) if bounded => {
                (Bandwidth::from_bytes_per_second(bucket.reserved_rate()), None)
            }
            // A plain flow reserves nothing until its receiver asks.
            (Switching::Mpls, Traffic::Packets(_)) if request.is_none() => (Bandwidth::ZERO, None),
            (Switching::Mpls, Traffic::Packets(bucket)) => (Bandwidth::from_bytes_per_second(bucket.rate), None),
            (Switching::Lambda, Traffic::Packets(_)) => (Bandwidth::ZERO, Some(Width::One)),
            (Switching::Sonet, Traffic::Sonet(signal)) => (Bandwidth::ZERO, Some(sonet_width(signal)?)),
            _ => return Err(ErrorCode::SERVICE_UNSUPPORTED.into()),
        };
        let circuit = match width {
            Some(width) => Some((self.incoming_port(upstream, path).ok_or(ErrorCode::UNKNOWN_INTERFACE)?, width)),
            None => None,
        };
        if circuit.is_none()
            && (path.has(Class::UpstreamLabel)
                || path.has(Class::LabelSet)
                || path.raw(Class::RsvpHop).len() > PLAIN_HOP_LENGTH)
        {
            self.check_gmpls_objects(upstream, path)?;
        }
        if let Some((affinities, onward)) =
            path.object(Class::SessionAttribute).and_then(Affinities::parse).zip(onward.filter(|_| circuit.is_none()))
            && self.shared.settings.links[onward.next.peer.link().index()]
                .admin_groups
                .is_some_and(|groups| !affinities.accept(groups))
        {
            return Err(ErrorCode::NO_ROUTE.into());
        }
        let flags = path.attribute().map_or(0, |attribute| attribute.flags);
        let wishes = Wishes {
            label: request.is_some(),
            shared: flags & SessionAttribute::SE_STYLE != 0,
            recorded_route: recorded.is_some(),
            recorded_labels: flags & SessionAttribute::LABEL_RECORDING != 0,
            bounded,
            bidirectional: path.has(Class::UpstreamLabel),
            timed,
            steered: self.steering(path).is_some(),
        };
        Ok(Plan { onward, wishes, bandwidth, circuit })
    }

    #[inline]
    pub(super) fn is_recorded_in(&self, route: Route<'_>) -> bool {
        route.addresses().any(|address| self.router.table.is_local(address))
    }

    /// In the Path of an LSP, which has one direction and takes any label. RFC 3477, 4.1: its link must be known.
    #[cold]
    fn check_gmpls_objects(&self, upstream: PeerKey, path: &Message<'_>) -> Result<(), ErrorCode> {
        let own = self.shared.settings.links.get(upstream.link().index()).and_then(|link| link.unnumbered);
        let is_unknown = own
            .zip(path.hop().and_then(|hop| hop.interface()))
            .is_some_and(|(own, named)| (own.neighbor, own.remote_id) != (named.node, named.id));
        let faults = [
            (path.has(Class::UpstreamLabel), ErrorCode::UNACCEPTABLE_LABEL),
            (path.has(Class::LabelSet), ErrorCode::LABEL_SET),
            (is_unknown, ErrorCode::UNKNOWN_INTERFACE),
        ];
        faults.into_iter().find(|&(is_so, _)| is_so).map_or(Ok(()), |(_, error)| Err(error))
    }

    /// The port that the IF_ID hop names. Without one, the only port to that neighbour.
    #[inline(never)]
    fn incoming_port(&self, upstream: PeerKey, path: &Message<'_>) -> Option<PortIndex> {
        let (routing, connectivity) = (&self.router.table, &self.shared.connectivity);
        match path.hop()?.interface() {
            Some(interface) => connectivity.facing(interface).or_else(|| {
                connectivity.facing(InterfaceId { node: routing.node_address(interface.node), ..interface })
            }),
            None => match *connectivity.towards(routing.node_address(upstream.address())) {
                [only] => Some(only),
                _ => None,
            },
        }
    }
}

#[inline(always)]
fn check_label_request(own: Switching, request: Option<LabelRequest>, is_egress: bool) -> Result<(), ErrorCode> {
    let (own_encoding, own_switching) = if own == Switching::Sonet { SONET } else { LAMBDA };
    match (own, request) {
        (Switching::Mpls, Some(LabelRequest::Mpls { l3pid })) if is_egress && l3pid != LabelRequest::L3PID_IPV4 => {
            Err(ErrorCode::UNSUPPORTED_L3PID)
        }
        (Switching::Mpls, None | Some(LabelRequest::Mpls { .. })) => Ok(()),
        (Switching::Sonet | Switching::Lambda, Some(LabelRequest::Generalized { encoding, switching, .. }))
            if switching == own_switching =>
        {
            // A wavelength is switched whatever it carries; time slots are SONET's own.
            let fits = encoding == own_encoding || own == Switching::Lambda;
            if fits { Ok(()) } else { Err(ErrorCode::UNSUPPORTED_ENCODING) }
        }
        _ => Err(ErrorCode::UNSUPPORTED_SWITCHING_TYPE),
    }
}

/// RFC 4606, 2.1 and 2.2. An STS-3c SPE and a VC-4 are the same signal, spelt differently.
fn sonet_width(signal: SonetTraffic) -> Result<Width, ErrorCode> {
    if signal.multiplier == 0 {
        return Err(ErrorCode::BAD_TSPEC);
    }
    // Of RCC only the first flag is defined, and without it NCC is ignored.
    let components = if signal.concatenation & 1 == 0 { 1 } else { signal.contiguous_components };
    let single =
        components == 1 && signal.virtual_components == 0 && signal.multiplier == 1 && signal.transparency == 0;
    match signal.signal_type {
        kind if single && kind == SonetTraffic::STS_1.signal_type => Ok(Width::One),
        kind if single && kind == SonetTraffic::STS_3C.signal_type => Ok(Width::Three),
        _ => Err(ErrorCode::SERVICE_UNSUPPORTED),
    }
}
