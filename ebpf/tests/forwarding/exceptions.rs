//! Frames that the XDP program hands to a worker, and what the worker then does.

use super::Cause::{LabelRefused, UnknownLabel};
use super::Outcome::{HandedUp, Passed, Steered};
use super::Reason::{self, EchoRequest, LabelledRsvp, RouterAlert, SelfPing, TooLong, TtlExpired, Unfragmentable};
use super::frames::{
    IPV4, IPV6, Ipv4, MPLS, NOT_IP, UDP, addressed_to, arriving, bottom, checksum, delivered, ipv4, ipv4_of, ipv6,
    sent, tag, upper,
};
use super::{Case, Handling, JUMBO, OWN_ADDRESS, Outcome, PLAIN, TAGGED, case, dropped};

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const EXPIRED: Option<&str> = Some("label_ttl_expired");
const OVERSIZE: Option<&str> = Some("oversize");
/// The switch's address on the untagged link of arrival.
const LINK_ADDRESS: [u8; 4] = [192, 168, 0, 1];
/// From a source to which the switch has a route. It has none to that of [`UDP`].
const NEAR: Ipv4 = Ipv4 { source: PLAIN.address.octets(), ..UDP };
const TIME_EXCEEDED: [u8; 4] = [11, 0, 0, 0];

fn handed_up(reason: Reason, sent: &[Outcome], dropped: Option<&'static str>) -> Outcome {
    HandedUp(Handling { reason, sent: sent.into(), dropped })
}

/// The type, the code and the next-hop MTU.
fn fragmentation_needed(mtu: u16) -> [u8; 4] {
    [3, 4, (mtu / 256) as u8, mtu as u8]
}

/// RFC 4950: 128 bytes of the packet, and then the stack.
fn icmp([kind, code, high, low]: [u8; 4], stack: &[u8], packet: &[u8]) -> Vec<u8> {
    let mut extension = [&[0x20, 0, 0, 0, 0, 4 + stack.len() as u8, 1, 1], stack].concat();
    let sum = checksum(&extension);
    extension[2..4].copy_from_slice(&sum);
    let mut message = [&[kind, code, 0, 0, 0, 32, high, low], packet].concat();
    message.resize(8 + 128, 0);
    message.extend(extension);
    let sum = checksum(&message);
    message[2..4].copy_from_slice(&sum);
    let (source, destination) = (LINK_ADDRESS, packet[12..16].try_into().unwrap());
    let header =
        Ipv4 { tos: 0xc0, identification: 0, fragment: DONT_FRAGMENT, protocol: 1, source, destination, ..UDP };
    header.carrying(255, &message)
}

/// `fields` is the second word of the ICMPv6 header.
fn icmpv6(kind: u8, fields: [u8; 4], body: &[u8]) -> Vec<u8> {
    let addresses = [&[0; 10][..], &[0xff; 2], &LINK_ADDRESS, &body[8..24]].concat();
    let mut message = [&[kind, 0, 0, 0], &fields, body].concat();
    let length = (message.len() as u16).to_be_bytes();
    let sum = checksum(&[&addresses[..], &length, &[0, 58], &message].concat());
    message[2..4].copy_from_slice(&sum);
    [&[0x6c, 0, 0, 0, length[0], length[1], 58, 255], &addresses[..], &message].concat()
}

/// The bytes from `start` to `end` of a packet's payload, as a fragment.
fn piece(packet: Ipv4, ttl: u8, start: usize, end: usize) -> Vec<u8> {
    let payload = &packet.with_ttl(ttl)[20 + packet.options.len()..];
    let fragment = (packet.fragment + start as u16 / 8) | if end < payload.len() { MORE_FRAGMENTS } else { 0 };
    Ipv4 { fragment, ..packet }.carrying(ttl, &payload[start..end])
}

#[rustfmt::skip]
pub(super) fn expired() -> Vec<Case> {
    let (ip, near) = (&ipv4(99), &NEAR.with_ttl(1));
    let (last, two) = (&bottom(100, 2, 1), &[upper(100, 2, 1), bottom(777, 3, 9)].concat());
    let expired = |description, stack: &[u8], packet: &[u8], sent: &[Outcome]| {
        case(description, arriving(&[MPLS, stack, packet]), handed_up(TtlExpired, sent, EXPIRED), &[])
    };
    let routed = |description, stack: &[u8], packet: &[u8]| {
        expired(description, stack, packet, &[sent(PLAIN, &[IPV4, &icmp(TIME_EXCEEDED, stack, packet)])])
    };
    let unanswered = |description, packet: &[u8]| expired(description, last, packet, &[]);
    let ping = Ipv4 { protocol: 1, ..NEAR };
    let mut damaged = near.clone();
    damaged[11] ^= 1;
    let quoted_ipv6 = [&ipv6(1)[..], &[0; 80], &icmp(TIME_EXCEEDED, last, ip)[20 + 8 + 128..]].concat();
    vec![
        routed("a swap with TTL 1", last, near),
        routed("a swap with TTL 0", &bottom(100, 0, 0), near),
        routed("a pop with TTL 1", &bottom(110, 0, 1), near),
        routed("TTL 1 for an unknown next hop", &bottom(120, 0, 1), near),
        routed("the end with TTL 0", &bottom(200, 1, 0), near),
        routed("explicit null with TTL 0", &bottom(0, 1, 0), near),
        routed("an end with TTL 1, then a swap", &[upper(200, 1, 1), bottom(100, 2, 64)].concat(), near),
        routed("an end, then a swap with TTL 1", &[upper(200, 1, 64), bottom(100, 2, 1)].concat(), near),
        routed("a long packet with TTL 1", last, &Ipv4 { length: 3000, ..NEAR }.with_ttl(1)),
        routed("a ping with TTL 1", last, &ping.carrying(1, &[8, 0, 0xf7, 0xff, 0, 0, 0, 0])),
        expired("an error without a route goes on along the LSP", last, ip,
            &[sent(PLAIN, &[MPLS, &bottom(500, 2, 255), &icmp(TIME_EXCEEDED, last, ip)])]),
        expired("an error goes on without a label after a pop", &bottom(110, 0, 1), ip,
            &[sent(PLAIN, &[IPV4, &icmp(TIME_EXCEEDED, &bottom(110, 0, 1), ip)])]),
        expired("an error for what may be a VPN's source is not routed", two, near,
            &[sent(PLAIN, &[MPLS, &upper(500, 2, 255), &bottom(777, 3, 255), &icmp(TIME_EXCEEDED, two, near)])]),
        expired("IPv6 with TTL 1", last, &ipv6(1),
            &[sent(PLAIN, &[MPLS, &bottom(500, 2, 255), &icmpv6(3, [16, 0, 0, 0], &quoted_ipv6)])]),
        unanswered("no error about an error", &ping.carrying(1, &[11, 0, 0xf4, 0xff, 0, 0, 0, 0])),
        unanswered("no error about a later fragment", &Ipv4 { fragment: 9, ..NEAR }.with_ttl(1)),
        unanswered("no error about multicast", &Ipv4 { destination: [224, 0, 0, 5], ..NEAR }.with_ttl(1)),
        unanswered("no error to a loopback source", &Ipv4 { source: [127, 0, 0, 1], ..UDP }.with_ttl(1)),
        unanswered("no error about a damaged header", &damaged),
        unanswered("no error about what is not IP", NOT_IP),
        case("an absent entry and TTL 0", arriving(&[MPLS, &bottom(99, 0, 0), ip]),
            handed_up(TtlExpired, &[], Some("unknown_label")), &[]),
    ]
}

#[rustfmt::skip]
pub(super) fn too_long() -> Vec<Case> {
    let sized = |length| Ipv4 { length, ..UDP };
    let fragmented = |description, stack: &[u8], packet: Ipv4, sent: &[Outcome], counted| {
        case(description, arriving(&[MPLS, stack, &packet.with_ttl(9)]), handed_up(TooLong, sent, None), counted)
    };
    let refused = |description, stack: &[u8], length, mtu| {
        let packet = Ipv4 { length, fragment: DONT_FRAGMENT, ..NEAR }.with_ttl(9);
        let error = sent(PLAIN, &[IPV4, &icmp(fragmentation_needed(mtu), stack, &packet)]);
        case(description, arriving(&[MPLS, stack, &packet]), handed_up(Unfragmentable, &[error], OVERSIZE), &[])
    };
    let tagged = |stack: &[u8], packet: &[u8]| sent(TAGGED, &[&tag(0, 0x123), MPLS, stack, packet]);
    let (one, two) = (&bottom(501, 0, 63), &[upper(501, 0, 63), bottom(777, 2, 9)].concat());
    let middle = Ipv4 { fragment: MORE_FRAGMENTS + 100, ..sized(1020) };
    // Router Alert is copied into every fragment, and Record Route is not.
    let with_options = Ipv4 { options: &[7, 3, 4, 0x94, 4, 0, 0, 0], ..sized(1000) };
    let later = Ipv4 { options: &[0x94, 4, 0, 0], fragment: 968 / 8, ..UDP }.carrying(9, &with_options.with_ttl(9)[996..]);
    let long_ipv6 = [&[0x66, 0x80, 0, 0, 5, 220], &ipv6(9)[6..40], &[9; 1500][..]].concat();
    let entering = Ipv4 { destination: [198, 19, 1, 9], ..sized(997) };
    let pushed = |packet: &[u8]| sent(TAGGED, &[&tag(5, 0x123), MPLS, &bottom(601, 5, 63), packet]);
    vec![
        fragmented("a swap over the MTU", &bottom(101, 0, 64), sized(997),
            &[tagged(one, &piece(sized(997), 9, 0, 976)), tagged(one, &piece(sized(997), 9, 976, 977))], &[101]),
        fragmented("each fragment has the whole stack", &[upper(101, 0, 64), bottom(777, 2, 9)].concat(), sized(993),
            &[tagged(two, &piece(sized(993), 9, 0, 968)), tagged(two, &piece(sized(993), 9, 968, 973))], &[101]),
        fragmented("a fragment is cut again", &bottom(101, 0, 64), middle,
            &[tagged(one, &piece(middle, 9, 0, 976)), tagged(one, &piece(middle, 9, 976, 1000))], &[101]),
        fragmented("later fragments have only the options that are copied", &bottom(101, 0, 64), with_options,
            &[tagged(one, &piece(with_options, 9, 0, 968)), tagged(one, &later)], &[101]),
        fragmented("a pop over the MTU", &bottom(110, 0, 5), sized(1501),
            &[(0, 1480), (1480, 1481)].map(|(start, end)| sent(PLAIN, &[IPV4, &piece(sized(1501), 4, start, end)])),
            &[110]),
        fragmented("a jumbo swap over the MTU", &bottom(104, 0, 64), sized(9001),
            &[(0, 8976), (8976, 8981)]
                .map(|(start, end)| sent(JUMBO, &[MPLS, &bottom(504, 0, 63), &piece(sized(9001), 9, start, end)])),
            &[104]),
        refused("a swap that may not be fragmented", &bottom(101, 0, 64), 997, 996),
        refused("a swap that does not fit under the label of its bypass", &bottom(141, 0, 64), 993, 992),
        refused("a pop that may not be fragmented", &bottom(110, 0, 64), 1501, 1500),
        refused("an end, then too much", &[upper(200, 1, 64), bottom(100, 0, 9)].concat(), 1497, 1496),
        case("too much IPv6", arriving(&[MPLS, &bottom(110, 0, 64), &long_ipv6]),
            handed_up(Unfragmentable, &[sent(PLAIN, &[IPV6, &icmpv6(2, [0, 0, 5, 220], &long_ipv6[..1232])])], OVERSIZE), &[]),
        case("too much of what is not IP", arriving(&[MPLS, &bottom(101, 0, 64), &[0x12; 997]]),
            handed_up(TooLong, &[], OVERSIZE), &[]),
        case("a push over the next hop's MTU", arriving(&[IPV4, &entering.with_ttl(64)]),
            handed_up(TooLong, &[pushed(&piece(entering, 63, 0, 976)), pushed(&piece(entering, 63, 976, 977))], None),
            &[301, 301]),
        case("a push that may not be fragmented", arriving(&[IPV4, &Ipv4 { fragment: DONT_FRAGMENT, ..entering }.with_ttl(64)]),
            handed_up(Unfragmentable, &[], OVERSIZE), &[]),
    ]
}

#[rustfmt::skip]
pub(super) fn router_alerts() -> Vec<Case> {
    let (ip, alert) = (&ipv4(99), &upper(1, 6, 64));
    let alerted = |description, rest: &[u8], sent: &[Outcome], dropped, counted| {
        case(description, arriving(&[MPLS, alert, rest]), handed_up(RouterAlert, sent, dropped), counted)
    };
    let pushed_back = |rest: &[u8]| sent(PLAIN, &[MPLS, &upper(1, 6, 63), rest]);
    let under = |label, packet: &[u8]| [&bottom(label, 2, 255), packet].concat();
    let long = Ipv4 { length: 1493, ..UDP };
    let fragment = |start, end| pushed_back(&[&bottom(500, 2, 63), &piece(long, 9, start, end)[..]].concat());
    vec![
        alerted("Router Alert is pushed back after a swap", &under(100, ip),
            &[pushed_back(&[&bottom(500, 2, 63), &ip[..]].concat())], None, &[100]),
        alerted("Router Alert is pushed back after a pop", &[&upper(110, 2, 255), &under(777, ip)[..]].concat(),
            &[pushed_back(&[&bottom(777, 2, 63), &ip[..]].concat())], None, &[110]),
        alerted("Router Alert goes with the last label", &under(110, ip), &[sent(PLAIN, &[IPV4, &ipv4(63)])], None, &[110]),
        alerted("Router Alert over an end", &under(200, ip), &[delivered(&[IPV4, &ipv4(64)])], None, &[200]),
        alerted("Router Alert over Linux's label", &under(49, ip), &[delivered(&[MPLS, &bottom(49, 2, 64), ip])], None, &[]),
        alerted("Router Alert needs room too", &under(100, &ipv4_of(1493, 9)),
            &[fragment(0, 1472), fragment(1472, 1473)], None, &[100]),
        alerted("Router Alert over an absent entry", &under(99, ip), &[], Some("unknown_label"), &[]),
        case("Router Alert at the bottom", arriving(&[MPLS, &bottom(1, 0, 64), ip]),
            handed_up(RouterAlert, &[], Some("bad_label_stack")), &[]),
        dropped("Router Alert on a VLAN that is shut", arriving(&[&tag(0, 999), MPLS, alert, &under(100, ip)]), LabelRefused),
    ]
}

/// The message is cut short, and only dispatch can say so.
#[rustfmt::skip]
pub(super) fn labelled_rsvp() -> Vec<Case> {
    let rsvp = &Ipv4 { protocol: 46, ..UDP }.carrying(9, &[0x10, 1, 0, 0]);
    let taken = |description, start: &[u8], stack: &[u8], counted| {
        case(description, arriving(&[start, MPLS, stack, rsvp]), handed_up(LabelledRsvp, &[], Some("truncated")), counted)
    };
    vec![
        taken("a message under explicit null", &[], &bottom(0, 0, 64), &[]),
        taken("a message under an end, with a tag", &tag(0, 10), &bottom(200, 0, 1), &[200]),
        taken("a message under two ends", &[], &[upper(200, 0, 64), bottom(0, 0, 64)].concat(), &[200]),
        taken("a message under Router Alert", &[], &bottom(1, 0, 64), &[]),
        taken("a message under Router Alert and an end", &[], &[upper(1, 0, 64), bottom(201, 0, 64)].concat(), &[201]),
        case("a message under a label that goes on", arriving(&[MPLS, &bottom(100, 0, 64), rsvp]),
            sent(PLAIN, &[MPLS, &bottom(500, 0, 63), rsvp]), &[100]),
    ]
}

fn udp(header: Ipv4, ttl: u8, ports: [u16; 2], payload: &[u8]) -> Vec<u8> {
    let fields = [ports[0], ports[1], 8 + payload.len() as u16, 0].map(u16::to_be_bytes);
    let mut datagram = [fields.as_flattened(), payload].concat();
    let sum = checksum(&[&header.source[..], &header.destination, &[0, 17], &fields[2], &datagram].concat());
    datagram[6..8].copy_from_slice(&sum);
    header.carrying(ttl, &datagram)
}

/// The switch of this table has no RSVP state, so as an egress it knows of no LSP.
#[rustfmt::skip]
pub(super) fn probes() -> Vec<Case> {
    let echo = |kind, code, depth, received: [u8; 4]| {
        [&[0, 1, 0, 0, kind, 2, code, depth, 0, 0, 0, 0, 0, 0, 0, 7][..], &[5; 8], &received, &[0; 4]].concat()
    };
    let asked = [&echo(1, 0, 0, [0; 4])[..], &[0, 1, 0, 24, 0, 3, 0, 20], &[0; 20]].concat();
    let to_loopback = Ipv4 { destination: [127, 1, 2, 3], options: &[0x94, 4, 0, 0], ..NEAR };
    let request = &udp(to_loopback, 1, [4529, 3503], &asked);
    let from_here = Ipv4 { source: OWN_ADDRESS, destination: NEAR.source, ..UDP };
    let replied = |reason, code| {
        // The clock stands at the start of 1970.
        let reply = echo(2, code, 1, 2_208_988_800_u32.to_be_bytes());
        handed_up(reason, &[sent(PLAIN, &[IPV4, &udp(Ipv4 { tos: 0xc0, ..from_here }, 255, [3503, 4529], &reply)])], None)
    };
    let self_ping = |header, ttl| udp(header, ttl, [50_000, 8503], &[1; 8]);
    let returned = |ttl| handed_up(SelfPing, &[sent(PLAIN, &[IPV4, &self_ping(from_here, ttl)])], None);
    let for_tunnel = Ipv4 { source: OWN_ADDRESS, ..UDP };
    let foreign = Ipv4 { source: UDP.source, ..from_here };
    let passed = |description, packet: &[u8]| case(description, arriving(&[IPV4, packet]), Passed, &[]);
    vec![
        case("an echo request after a pop", arriving(&[IPV4, request]), replied(EchoRequest, 4), &[]),
        case("an echo request under an end", arriving(&[MPLS, &bottom(200, 0, 255), request]), replied(EchoRequest, 4), &[200]),
        case("an echo request with TTL 1", arriving(&[MPLS, &bottom(100, 0, 1), request]), replied(TtlExpired, 8), &[]),
        case("an echo request under Router Alert", arriving(&[MPLS, &upper(1, 0, 255), &bottom(100, 0, 255), request]),
            replied(RouterAlert, 8), &[]),
        case("an echo request that expires at an absent entry", arriving(&[MPLS, &bottom(99, 0, 1), request]),
            replied(TtlExpired, 11), &[]),
        dropped("an echo request at an absent entry", arriving(&[MPLS, &bottom(99, 0, 2), request]), UnknownLabel),
        case("an echo request keeps its TTL of 1", arriving(&[MPLS, &bottom(110, 0, 255), request]),
            sent(PLAIN, &[IPV4, request]), &[110]),
        case("an echo request that is cut short", arriving(&[IPV4, &udp(to_loopback, 1, [4529, 3503], &asked[..31])]),
            handed_up(EchoRequest, &[], Some("bad_echo_request")), &[]),
        dropped("an echo request on a VLAN that is shut", arriving(&[&tag(0, 999), IPV4, request]), LabelRefused),
        case("an echo request for another station", addressed_to([2; 6], &[IPV4, request]), Passed, &[]),
        passed("the port of LSP ping at another address", &udp(foreign, 9, [4529, 3503], &asked)),
        passed("another port at a loopback address", &udp(to_loopback, 1, [3503, 3504], &asked)),
        passed("a fragment of an echo request", &udp(Ipv4 { fragment: MORE_FRAGMENTS, ..to_loopback }, 1, [1, 3503], &asked)),
        case("a self-ping after a pop", arriving(&[IPV4, &self_ping(from_here, 255)]), returned(254), &[]),
        case("a self-ping under an end", arriving(&[MPLS, &bottom(200, 0, 64), &self_ping(from_here, 255)]),
            returned(63), &[200]),
        case("a self-ping with TTL 1", arriving(&[IPV4, &self_ping(from_here, 1)]),
            handed_up(SelfPing, &[], Some("ttl_expired")), &[]),
        dropped("a self-ping on a VLAN that is shut", arriving(&[&tag(0, 999), IPV4, &self_ping(from_here, 255)]), LabelRefused),
        passed("a self-ping that Linux can forward", &self_ping(foreign, 255)),
        case("the port of self-ping in a worker's prefix",
            arriving(&[IPV4, &self_ping(Ipv4 { destination: [198, 19, 9, 9], ..UDP }, 9)]), Steered, &[]),
        case("a self-ping that is too long to be one", arriving(&[IPV4, &udp(from_here, 255, [50_000, 8503], &[1; 101])]),
            handed_up(SelfPing, &[], Some("not_allowed")), &[]),
        case("a self-ping for a tunnel's prefix", arriving(&[IPV4, &self_ping(for_tunnel, 255)]),
            handed_up(SelfPing, &[sent(PLAIN, &[MPLS, &bottom(600, 5, 254), &self_ping(for_tunnel, 254)])], None), &[300]),
        case("a self-ping for Linux under an end", arriving(&[MPLS, &bottom(200, 0, 64), &self_ping(foreign, 255)]),
            delivered(&[IPV4, &self_ping(foreign, 64)]), &[200]),
    ]
}
