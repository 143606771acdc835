//! The fields of each object, under the names that the JSON and the text share.

use rsvpx_wire::{
    Adspec, Affinities, Class, Detour, ErrorSpec, Hop, HopDelay, Label, LabelRequest, Malformed, MessageId, Object,
    Route, Sender, Session, SessionAttribute, Style, Subobject, Traffic, parse_class_type,
};
use serde_json::{Map, Value, json};

type Fields = Map<String, Value>;

/// The type of that subobject (RFC 3477).
const UNNUMBERED: u8 = 4;

macro_rules! fields {
    ($($name:ident: $value:expr),* $(,)?) => {
        Fields::from_iter([$((stringify!($name).into(), json!($value))),*])
    };
}

/// An object of an unknown class or C-Type is no error: it comes out [`raw`].
pub(super) fn decode(object: Object<'_>) -> Result<Fields, Malformed> {
    use Class::*;
    let Some(class) = object.class() else { return Ok(raw(object)) };
    let fields = match (class, object.c_type()) {
        (Session, 1 | 7) => session(object),
        (RsvpHop, 1 | 3) => hop(object),
        (TimeValues, 1) => object.words().map(|[period]| fields! { refresh_period_ms: period }),
        (ErrorSpec, 1 | 3) => error_spec(object),
        (Style, 1) => Some(style(object)),
        (Flowspec, 2) if !Traffic::is_known_service(object) => Some(raw(object)),
        (Flowspec | SenderTspec, 2 | 4) => Traffic::parse(object).map(traffic),
        (FilterSpec | SenderTemplate, 1 | 7) => sender(object),
        (Adspec, 2) => adspec(object),
        (ResvConfirm, 1) => object.address().map(|receiver| fields! { receiver: receiver }),
        (Label | SuggestedLabel, 1 | 2) => Some(label(object)),
        (UpstreamLabel, 1 | 2) => Some(raw(object).into_iter().chain(label(object)).collect()),
        (LabelRequest, 1 | 4) => label_request(object),
        (ExplicitRoute | RecordRoute, 1) => route(object),
        (Hello, 1 | 2) => object.words().map(|[from, to]| fields! { source_instance: from, destination_instance: to }),
        (MessageId, 1) | (MessageIdAck, 1 | 2) => message_id(object, class),
        (MessageIdList, 1) => message_id_list(object),
        (ClassType, 1) => parse_class_type(object).map(|class_type| fields! { class_type: class_type }),
        (Detour, 7) => Some(raw(object).into_iter().chain(detours(object)).collect()),
        (SessionAttribute, 1 | 7) => attribute(object),
        _ => Some(raw(object)),
    };
    fields.ok_or(Malformed::Contents(class))
}

pub(super) fn raw(object: Object<'_>) -> Fields {
    fields! { hex: hex(object.body()) }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn session(object: Object<'_>) -> Option<Fields> {
    let session = Session::parse(object)?;
    Some(match session.protocol() {
        Some(protocol) => fields! { destination: session.destination(), protocol: protocol, port: session.id() },
        None => fields! {
            destination: session.destination(),
            tunnel_id: session.id(),
            extended_tunnel_id: session.extended_id(),
        },
    })
}

fn sender(object: Object<'_>) -> Option<Fields> {
    let sender = Sender::parse(object)?;
    Some(match object.c_type() {
        1 => fields! { address: sender.address(), port: sender.id() },
        _ => fields! { address: sender.address(), lsp_id: sender.id() },
    })
}

fn hop(object: Object<'_>) -> Option<Fields> {
    let hop = Hop::parse(object).filter(Hop::is_well_formed)?;
    let mut fields = fields! { address: hop.address, handle: hop.handle };
    match hop.interface() {
        Some(interface) => fields.extend(fields! { interface_node: interface.node, interface_id: interface.id }),
        None if !hop.tlvs.is_empty() => fields.extend(fields! { tlvs: hex(hop.tlvs) }),
        None => {}
    }
    Some(fields)
}

fn error_spec(object: Object<'_>) -> Option<Fields> {
    let ErrorSpec { node, flags, error } = ErrorSpec::parse(object)?;
    let mut fields =
        fields! { node: node, flags: flags, code: error.code, value: error.value, meaning: error.to_string() };
    if let Some(interface) = ErrorSpec::interface_of(object) {
        fields.extend(fields! { interface: interface });
    }
    Some(fields)
}

fn style(object: Object<'_>) -> Fields {
    Style::parse(object).map_or_else(|| raw(object), |style| fields! { style: style })
}

fn traffic(traffic: Traffic) -> Fields {
    match traffic {
        Traffic::Packets(bucket) => {
            let mut fields = fields! {
                rate_bytes_per_second: bucket.rate,
                depth_bytes: bucket.depth,
                // Null if infinite, which JSON cannot say.
                peak_bytes_per_second: bucket.peak,
                min_policed_unit: bucket.min_policed_unit,
                max_packet_size: bucket.max_packet_size,
            };
            if let Some(rate) = bucket.guaranteed_rate {
                fields.extend(fields! { guaranteed_bytes_per_second: rate, slack_us: bucket.slack });
            }
            fields
        }
        Traffic::Sonet(signal) => fields! {
            signal_type: signal.signal_type,
            concatenation: signal.concatenation,
            contiguous_components: signal.contiguous_components,
            virtual_components: signal.virtual_components,
            multiplier: signal.multiplier,
            transparency: signal.transparency,
        },
    }
}

fn adspec(object: Object<'_>) -> Option<Fields> {
    let adspec = Adspec::parse(object)?;
    let mut fields = fields! { mtu: adspec.mtu(), hex: hex(object.body()) };
    if let Some(terms) = adspec.error_terms().filter(|terms| !terms.is_broken) {
        fields.extend(fields! { total_delay_us: terms.delay.total });
    }
    Some(fields)
}

/// A generalized label may be a list, for a concatenated signal.
fn label(object: Object<'_>) -> Fields {
    let label = Label::parse(object, false).or_else(|| Label::parse(object, true));
    label.map_or_else(|| raw(object), |label| fields! { label: label })
}

fn label_request(object: Object<'_>) -> Option<Fields> {
    Some(match LabelRequest::parse(object)? {
        LabelRequest::Mpls { l3pid } => fields! { l3pid: l3pid },
        LabelRequest::Generalized { encoding, switching, payload } => {
            fields! { encoding: encoding, switching: switching, payload: payload }
        }
    })
}

fn route(object: Object<'_>) -> Option<Fields> {
    let parse = if object.class() == Some(Class::RecordRoute) { Route::parse_recorded } else { Route::parse };
    let subobjects = parse(object)?.subobjects().map(|subobject| match subobject {
        Subobject::Hop(hop) => fields! { address: hop.address, prefix_length: hop.prefix_length, loose: hop.loose },
        Subobject::Label(label) => fields! { label: label },
        Subobject::Delay(delay) => {
            fields! { type: HopDelay::TYPE, enterprise: delay.enterprise.0, delay_us: delay.microseconds }
        }
        Subobject::Unnumbered { interface, loose } => {
            fields! { type: UNNUMBERED, router_id: interface.node, interface_id: interface.id, loose: loose }
        }
        Subobject::Other(kind) => fields! { type: kind },
    });
    Some(fields! { subobjects: subobjects.collect::<Vec<_>>() })
}

fn detours(object: Object<'_>) -> Fields {
    let entries = Detour::entries(object).map(|detour| fields! { plr: detour.plr, avoided_node: detour.avoided_node });
    fields! { detours: entries.collect::<Vec<_>>() }
}

fn message_id(object: Object<'_>, class: Class) -> Option<Fields> {
    let id = MessageId::parse(object)?;
    Some(match class {
        Class::MessageId => fields! { epoch: id.epoch(), id: id.id, ack_desired: id.ack_desired() },
        _ => fields! { epoch: id.epoch(), id: id.id, negative: object.c_type() == 2 },
    })
}

fn message_id_list(object: Object<'_>) -> Option<Fields> {
    let ids: Vec<u32> = MessageId::listed(object).map(|listed| listed.id).collect();
    Some(fields! { epoch: MessageId::listed(object).next()?.epoch(), ids: ids })
}

fn attribute(object: Object<'_>) -> Option<Fields> {
    let attribute = SessionAttribute::parse(object)?;
    let mut fields = fields! {
        setup_priority: attribute.setup_priority,
        holding_priority: attribute.holding_priority,
        flags: attribute.flags,
        session_name: String::from_utf8_lossy(attribute.name).trim_end_matches('\0'),
    };
    if let Some(Affinities { exclude_any, include_any, include_all }) = Affinities::parse(object) {
        fields.extend(fields! { exclude_any: exclude_any, include_any: include_any, include_all: include_all });
    }
    Some(fields)
}
