//! What a Path asks for, and whether this switch could give it. Planning takes no resource.

use rsvpx_admission::{Bandwidth, ClassType, Priorities, Width};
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
    pub(super) asks_for_protection: bool,
    class_type: ClassType,
    holding_priority: u8,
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
        Claim {
            bandwidth: self.bandwidth,
            shared: self.options.shared,
            class_type: self.class_type,
            holding_priority: self.holding_priority,
            is_preempted: false,
        }
    }
}

impl<R: Role> StateMachine<R> {
    #[inline(always)]
    pub(super) fn plan_path(
        &mut self,
        session: Session,
        phop: NeighborKey,
        present: Option<NeighborKey>,
        path: &Message<'_>,
    ) -> Result<Plan, Refusal> {
        // RFC 4090, 6.3.2: a detour may lead back through a node that its LSP has passed.
        if let Some(recorded) = path.recorded_route()
            && !path.has(Class::Detour)
            && self.is_recorded_in(recorded)
        {
            return Err(ErrorCode::ROUTING_LOOP.into());
        }
        let Some(traffic) = path.sender_traffic() else { return Err(ErrorCode::BAD_TSPEC.into()) };
        if let Some(adspec) = path.object(Class::Adspec)
            && Adspec::parse(adspec).is_none()
        {
            return Err(ErrorCode::BAD_ADSPEC.into());
        }
        let onward = self.next_hop(session, phop, present, path)?;
        let label_request = path.label_request();
        check_label_request(self.shared.settings.switching, label_request, onward.is_none())?;
        let (request, bandwidth) = self.request_of(phop, path, traffic, label_request.is_some())?;
        let is_circuit = matches!(request, ReservationRequest::Circuit { .. });
        if !is_circuit {
            self.check_packet_path(phop, path, onward.map(|onward| onward.next.neighbor))?;
        }
        let [holding, flags] = if let Some(attribute) = path.object(Class::SessionAttribute) {
            SessionAttribute::holding_and_flags_of(attribute)
        } else {
            [Priorities::NEUTRAL.holding, 0]
        };
        // A point of local repair finds its merge point, and that node's label, in the Resv's RRO (RFC 4090, 6.4.1).
        // Cisco routers expect that RRO without having put one in the Path.
        let asks_for_protection = flags & SessionAttribute::LOCAL_PROTECTION != 0 || path.has_fast_reroute();
        let recorded_labels = flags & (SessionAttribute::LABEL_RECORDING | SessionAttribute::LOCAL_PROTECTION) != 0
            || asks_for_protection;
        let options = PathOptions {
            label: label_request.is_some(),
            shared: flags & SessionAttribute::SE_STYLE != 0,
            recorded_route: path.has(Class::RecordRoute) || recorded_labels && !is_circuit,
            recorded_labels,
            steered: self.steering(path).is_some(),
        };
        let class_type = self.checked_class_type(path)?;
        Ok(Plan {
            onward,
            options,
            request,
            bandwidth,
            asks_for_protection,
            class_type,
            holding_priority: holding.min(Priorities::LOWEST),
        })
    }

    #[inline(always)]
    fn request_of(
        &self,
        phop: NeighborKey,
        path: &Message<'_>,
        traffic: Traffic,
        wants_a_label: bool,
    ) -> Result<(ReservationRequest, Bandwidth), ErrorCode> {
        let (is_timed, is_bounded) = (self.is_timed(path), has_rspec(traffic));
        let width = match (self.shared.settings.switching, traffic) {
            (Switching::Mpls, Traffic::Packets(_)) if is_timed && !is_bounded && wants_a_label => {
                return Ok((ReservationRequest::Window, Bandwidth::ZERO));
            }
            _ if is_timed => return Err(ErrorCode::SERVICE_UNSUPPORTED),
            (Switching::Mpls, Traffic::Packets(bucket)) if is_bounded => {
                return Ok((ReservationRequest::DelayBound, Bandwidth::from_bytes_per_second(bucket.reserved_rate())));
            }
            // A plain flow reserves nothing until its receiver asks.
            (Switching::Mpls, Traffic::Packets(_)) if !wants_a_label => {
                return Ok((ReservationRequest::Bandwidth, Bandwidth::ZERO));
            }
            (Switching::Mpls, Traffic::Packets(bucket)) => {
                return Ok((ReservationRequest::Bandwidth, Bandwidth::from_bytes_per_second(bucket.rate)));
            }
            (Switching::Lambda, Traffic::Packets(_)) => Width::One,
            (Switching::Sonet, Traffic::Sonet(signal)) => sonet_width(signal)?,
            _ => return Err(ErrorCode::SERVICE_UNSUPPORTED),
        };
        let port = self.incoming_port(phop, path).ok_or(ErrorCode::UNKNOWN_INTERFACE)?;
        Ok((ReservationRequest::Circuit { port, width }, Bandwidth::ZERO))
    }

    /// Whether one of this switch's addresses is in a recorded route (RRO).
    #[inline(never)]
    pub(super) fn is_recorded_in(&self, route: Route<'_>) -> bool {
        let routing = &*self.router.table;
        route.any_address(|address| routing.is_local(address))
    }

    /// The checks for a connection that carries packets: its GMPLS objects, and the affinities of its outgoing link.
    #[inline(always)]
    fn check_packet_path(
        &self,
        phop: NeighborKey,
        path: &Message<'_>,
        nhop: Option<NeighborKey>,
    ) -> Result<(), ErrorCode> {
        if path.has(Class::UpstreamLabel)
            || path.has(Class::LabelSet)
            || path.raw(Class::RsvpHop).len() > PLAIN_HOP_LENGTH
        {
            self.check_gmpls_objects(phop, &path.anew())?;
        }
        if let Some(attribute) = path.object(Class::SessionAttribute)
            && let Some(affinities) = Affinities::parse(attribute)
            && let Some(nhop) = nhop
            && let Some(groups) = self.shared.settings.links[nhop.link().index()].admin_groups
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
    #[inline(always)]
    fn incoming_port(&self, phop: NeighborKey, path: &Message<'_>) -> Option<PortIndex> {
        let named = path.hop()?.interface();
        if let Some(interface) = named
            && let Some(port) = self.shared.connectivity.facing(interface)
        {
            return Some(port);
        }
        self.incoming_port_by_node(phop, named)
    }

    /// The interface may be named by its node's control address.
    #[cold]
    fn incoming_port_by_node(&self, phop: NeighborKey, named: Option<InterfaceId>) -> Option<PortIndex> {
        let (routing, connectivity) = (&self.router.table, &self.shared.connectivity);
        match named {
            Some(interface) => {
                connectivity.facing(InterfaceId { node: routing.node_address(interface.node), ..interface })
            }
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
#[inline(always)]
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
