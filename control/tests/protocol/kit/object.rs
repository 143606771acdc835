//! Objects, as the figures of the RFCs draw them.

use super::{Duration, Ipv4Addr};

pub(crate) const SESSION: u8 = 1;
pub(crate) const RSVP_HOP: u8 = 3;
pub(crate) const INTEGRITY: u8 = 4;
pub(crate) const TIME_VALUES: u8 = 5;
pub(crate) const ERROR_SPEC: u8 = 6;
pub(crate) const STYLE: u8 = 8;
pub(crate) const FLOWSPEC: u8 = 9;
pub(crate) const FILTER_SPEC: u8 = 10;
pub(crate) const SENDER_TEMPLATE: u8 = 11;
pub(crate) const SENDER_TSPEC: u8 = 12;
pub(crate) const ADSPEC: u8 = 13;
pub(crate) const POLICY_DATA: u8 = 14;
pub(crate) const RESV_CONFIRM: u8 = 15;
pub(crate) const LABEL: u8 = 16;
pub(crate) const LABEL_REQUEST: u8 = 19;
pub(crate) const EXPLICIT_ROUTE: u8 = 20;
pub(crate) const RECORD_ROUTE: u8 = 21;
pub(crate) const HELLO: u8 = 22;
pub(crate) const MESSAGE_ID: u8 = 23;
pub(crate) const MESSAGE_ID_ACK: u8 = 24;
pub(crate) const MESSAGE_ID_LIST: u8 = 25;
pub(crate) const UPSTREAM_LABEL: u8 = 35;
pub(crate) const LABEL_SET: u8 = 36;
pub(crate) const DETOUR: u8 = 63;
pub(crate) const SUGGESTED_LABEL: u8 = 129;
pub(crate) const CAPABILITY: u8 = 134;
pub(crate) const NOTIFY_REQUEST: u8 = 195;
pub(crate) const ADMIN_STATUS: u8 = 196;
pub(crate) const LSP_ATTRIBUTES: u8 = 197;
pub(crate) const FAST_REROUTE: u8 = 205;
pub(crate) const SESSION_ATTRIBUTE: u8 = 207;

pub(crate) const FIXED_FILTER: u32 = 0b01_010;
pub(crate) const SHARED_EXPLICIT: u32 = 0b10_010;
/// Flags of ERROR_SPEC.
pub(crate) const IN_PLACE: u8 = 0x01;
pub(crate) const PATH_STATE_REMOVED: u8 = 0x04;
/// That of every neighbour's message identifiers.
pub(crate) const EPOCH: u32 = 0x00ab_cdef;
pub(crate) const ACK_DESIRED: u32 = 1 << 24;
pub(crate) const BYTES_PER_MEGABIT: f32 = 125_000.0;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Object {
    pub(crate) class: u8,
    pub(crate) c_type: u8,
    pub(crate) words: Vec<u32>,
}

pub(crate) fn object(class: u8, c_type: u8, words: &[u32]) -> Object {
    Object { class, c_type, words: words.to_vec() }
}

impl Object {
    pub(crate) fn bytes(&self) -> Vec<u8> {
        let header = (self.words.len() as u32 * 4 + 4) << 16 | u32::from(self.class) << 8 | u32::from(self.c_type);
        [header].iter().chain(&self.words).flat_map(|word| word.to_be_bytes()).collect()
    }
}

pub(crate) fn time_values(period: Duration) -> Object {
    object(TIME_VALUES, 1, &[period.as_millis() as u32])
}

pub(crate) fn error_spec(node: Ipv4Addr, flags: u8, (code, value): (u8, u16)) -> Object {
    object(ERROR_SPEC, 1, &[node.into(), u32::from(flags) << 24 | u32::from(code) << 16 | u32::from(value)])
}

/// A SENDER_TSPEC, or a Controlled-Load FLOWSPEC.
pub(crate) fn token_bucket(class: u8, megabits: f32) -> Object {
    let service = if class == FLOWSPEC { 5 } else { 1 };
    let [rate, depth, peak] = [megabits * BYTES_PER_MEGABIT, 1000.0, f32::INFINITY].map(f32::to_bits);
    object(class, 2, &[7, service << 24 | 6, 127 << 24 | 5, rate, depth, peak, 0, 1500])
}

/// The general parameters, and an empty Controlled-Load fragment.
pub(crate) fn adspec(hops: u32, megabits: f32, latency: u32, mtu: u32) -> Object {
    let bandwidth = (megabits * BYTES_PER_MEGABIT).to_bits();
    let parameters = [(4, hops), (6, bandwidth), (8, latency), (10, mtu)].map(|(id, value)| [id << 24 | 1, value]);
    object(ADSPEC, 2, &[&[10, 1 << 24 | 8], parameters.as_flattened(), &[5 << 24]].concat())
}

pub(crate) fn session_attribute(flags: u8) -> Object {
    object(SESSION_ATTRIBUTE, 7, &[[7, 7, flags, 4], *b"test"].map(u32::from_be_bytes))
}

/// STS-3 number `s`, and in it STS-1 number `u`, or 0 for the whole.
pub(crate) const fn time_slot(s: u32, u: u32) -> u32 {
    s << 16 | u << 12
}

pub(crate) fn suggested_label(label: u32) -> Object {
    object(SUGGESTED_LABEL, 2, &[label])
}

pub(crate) type Subobject = [u32; 2];

pub(crate) fn prefix(address: Ipv4Addr, length: u32) -> Subobject {
    [0x0108 << 16 | address.to_bits() >> 16, address.to_bits() << 16 | length << 8]
}

pub(crate) fn strict(address: Ipv4Addr) -> Subobject {
    prefix(address, 32)
}

pub(crate) fn loose([first, second]: Subobject) -> Subobject {
    [1 << 31 | first, second]
}

/// A recorded address with the flag of RFC 4561.
pub(crate) fn node_id(address: Ipv4Addr) -> Subobject {
    let [first, second] = strict(address);
    [first, second | 0x20]
}

/// A recorded MPLS label, which holds on every interface.
pub(crate) fn recorded_label(label: u32) -> Subobject {
    [0x0308_0101, label]
}

/// The SESSION_ATTRIBUTE of an LSP that asks for local protection and recorded labels.
pub(crate) fn protection() -> Object {
    session_attribute(0x03)
}

/// A DETOUR, from points of local repair and the nodes that they avoid.
pub(crate) fn detour(pairs: &[[Ipv4Addr; 2]]) -> Object {
    object(DETOUR, 7, &pairs.as_flattened().iter().map(|address| address.to_bits()).collect::<Vec<_>>())
}

pub(crate) fn explicit_route(hops: &[Subobject]) -> Object {
    object(EXPLICIT_ROUTE, 1, hops.as_flattened())
}

pub(crate) fn recorded_route(hops: &[Subobject]) -> Object {
    object(RECORD_ROUTE, 1, hops.as_flattened())
}

/// The mark of a Path that follows a flood. It takes the Path to the control thread, and has no other effect here.
pub(crate) fn flood_mark() -> Object {
    private(252, 4, &[])
}

/// One of rsvpx's own, with the usual enterprise number.
pub(crate) fn private(class: u8, c_type: u8, words: &[u32]) -> Object {
    object(class, c_type, &[&[32473], words].concat())
}

pub(crate) fn message_id(id: u32) -> Object {
    object(MESSAGE_ID, 1, &[ACK_DESIRED | EPOCH, id])
}
