//! What a Path asks for, and whether this switch could give it. Planning takes no resource.

use rsvpx_admission::{Bandwidth, Width};
use rsvpx_wire::{
    Adspec, Affinities, Class, ErrorCode, InterfaceId, LabelRequest, Message, Route, Session, SessionAttribute,
    SonetTraffic, Traffic,
};

use super::machine::StateMachine;
use super::next_hop::{Onward, Refusal};
use super::role::Role;
use crate::services::terms::has_rspec;
use crate::settings::Switching;
use crate::tables::connection::{Claim, PathOptions};
use crate::tables::connectivity::PortIndex;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Adjacency;

/// LSP encoding type and switching type (RFC 3471, 3.1.1).
const SONET: (u8, u8) = (5, 100);
const LAMBDA: (u8, u8) = (8, 150);
/// The length of an RSVP_HOP without TLVs.
const PLAIN_HOP_LENGTH: usize = 12;

/// The kind of `Reservation` that a Path asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ReservationRequest {
    Bandwidth,
    DelayBound,
    Window,
    /// `port` is the one on which the circuit enters.
    Circuit {
        port: PortIndex,
        width: Width,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// `None` at the egress.
    pub(super) onward: Option<Onward>,
    pub options: PathOptions,
    pub request: ReservationRequest,
    /// What to hold on the outgoing link until the Resv comes.
    pub bandwidth: Bandwidth,
}

impl Plan {
    #[inline(always)]
    pub fn next(&self) -> Option<Adjacency> {
        self.onward.map(|onward| onward.next)
    }

    #[inline(always)]
    pub fn nhop(&self) -> Option<NeighborKey> {
        self.onward.map(|onward| onward.next.neighbor)
    }

    #[inline(always)]
    pub fn claim(&self) -> Claim {
        Claim { bandwidth: self.bandwidth, shared: self.options.shared }
    }
}

impl<R: Role> StateMachine<R> {
    #[inline(always)]
    pub(super) fn plan_path(
        &mut self,
        session: Session,
        phop: NeighborKey,
        path: &Message<'_>,
    ) -> Result<Plan, Refusal> {
        let rro = path.object(Class::RecordRoute).map(|object| Route::resume(object, 0));
        if rro.is_some_and(|route| self.is_recorded_in(route)) {
            return Err(ErrorCode::ROUTING_LOOP.into());
        }
        let traffic = path.object(Class::SenderTspec).and_then(Traffic::parse).ok_or(ErrorCode::BAD_TSPEC)?;
        if path.object(Class::Adspec).is_some_and(|adspec| Adspec::parse(adspec).is_none()) {
            return Err(ErrorCode::BAD_ADSPEC.into());
        }
        let onward = self.next_hop(session, phop, path)?;
        let label_request = path.label_request();
        check_label_request(self.shared.settings.switching, label_request, onward.is_none())?;
        let (request, bandwidth) = self.request_of(phop, path, traffic, label_request.is_some())?;
        if !matches!(request, ReservationRequest::Circuit { .. }) {
            self.check_packet_path(phop, path, onward)?;
        }
        let flags = path.attribute().map_or(0, |attribute| attribute.flags);
        let options = PathOptions {
            label: label_request.is_some(),
            shared: flags & SessionAttribute::SE_STYLE != 0,
            recorded_route: rro.is_some(),
            recorded_labels: flags & SessionAttribute::LABEL_RECORDING != 0,
            steered: self.steering(path).is_some(),
        };
        Ok(Plan { onward, options, request, bandwidth })
    }

    #[inline(always)]
    fn request_of(
        &self,
        phop: NeighborKey,
        path: &Message<'_>,
        traffic: Traffic,
        wants_a_label: bool,
    ) -> Result<(ReservationRequest, Bandwidth), ErrorCode> {
        let circuit = |width: Width| {
            let port = self.incoming_port(phop, path).ok_or(ErrorCode::UNKNOWN_INTERFACE)?;
            Ok((ReservationRequest::Circuit { port, width }, Bandwidth::ZERO))
        };
        let (is_timed, is_bounded) = (self.is_timed(path), has_rspec(traffic));
        match (self.shared.settings.switching, traffic) {
            (Switching::Mpls, Traffic::Packets(_)) if is_timed && !is_bounded && wants_a_label => {
                Ok((ReservationRequest::Window, Bandwidth::ZERO))
            }
            _ if is_timed => Err(ErrorCode::SERVICE_UNSUPPORTED),
            (Switching::Mpls, Traffic::Packets(bucket)) if is_bounded => {
                Ok((ReservationRequest::DelayBound, Bandwidth::from_bytes_per_second(bucket.reserved_rate())))
            }
            // A plain flow reserves nothing until its receiver asks.
            (Switching::Mpls, Traffic::Packets(_)) if !wants_a_label => {
                Ok((ReservationRequest::Bandwidth, Bandwidth::ZERO))
            }
            (Switching::Mpls, Traffic::Packets(bucket)) => {
                Ok((ReservationRequest::Bandwidth, Bandwidth::from_bytes_per_second(bucket.rate)))
            }
            (Switching::Lambda, Traffic::Packets(_)) => circuit(Width::One),
            (Switching::Sonet, Traffic::Sonet(signal)) => circuit(sonet_width(signal)?),
            _ => Err(ErrorCode::SERVICE_UNSUPPORTED),
        }
    }

    /// Whether one of this switch's addresses is in a recorded route (RRO).
    #[inline(always)]
    pub(super) fn is_recorded_in(&self, route: Route<'_>) -> bool {
        route.any_address(|address| self.router.table.is_local(address))
    }

    /// The checks for a connection that carries packets: its GMPLS objects, and the affinities of its outgoing link.
    #[inline(always)]
    fn check_packet_path(
        &self,
        phop: NeighborKey,
        path: &Message<'_>,
        onward: Option<Onward>,
    ) -> Result<(), ErrorCode> {
        if path.has(Class::UpstreamLabel)
            || path.has(Class::LabelSet)
            || path.raw(Class::RsvpHop).len() > PLAIN_HOP_LENGTH
        {
            self.check_gmpls_objects(phop, path)?;
        }
        if let Some((affinities, onward)) = path.object(Class::SessionAttribute).and_then(Affinities::parse).zip(onward)
            && let Some(groups) = self.shared.settings.links[onward.next.neighbor.link().index()].admin_groups
            && !affinities.accept(groups)
        {
            return Err(ErrorCode::NO_ROUTE);
        }
        Ok(())
    }

    /// Refuses an UPSTREAM_LABEL and a LABEL_SET, which only circuits may have, and an RSVP_HOP that names an unknown
    /// unnumbered link (RFC 3477, 4.1).
    #[cold]
    fn check_gmpls_objects(&self, phop: NeighborKey, path: &Message<'_>) -> Result<(), ErrorCode> {
        let own = self.shared.settings.links.get(phop.link().index()).and_then(|link| link.unnumbered);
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

    /// The port that the IF_ID RSVP_HOP names. Without a name, the PHOP must have exactly one port.
    #[inline(never)]
    fn incoming_port(&self, phop: NeighborKey, path: &Message<'_>) -> Option<PortIndex> {
        let (routing, connectivity) = (&self.router.table, &self.shared.connectivity);
        match path.hop()?.interface() {
            Some(interface) => connectivity.facing(interface).or_else(|| {
                connectivity.facing(InterfaceId { node: routing.node_address(interface.node), ..interface })
            }),
            None => match *connectivity.towards(routing.node_address(phop.address())) {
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
