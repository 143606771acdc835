//! The switch answers LSP ping and traceroute (RFC 8029). These tests write and read every byte themselves.

use rsvpx_datapath::{EgressLabel, Unnumbered};

use super::{answers, end_here, setup, under};
use crate::kit::*;

// The TLVs.
const FEC_STACK: u16 = 1;
pub(super) const OLD_MAPPING: u16 = 2;
const PAD: u16 = 3;
const INTERFACE_AND_STACK: u16 = 7;
const ERRORED: u16 = 9;
pub(super) const MAPPING: u16 = 20;

const VALIDATE: u8 = 1;
const ENDING: Call = CALL.ending_here();

pub(super) fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&kind.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

pub(super) fn fec(call: Call) -> Vec<u8> {
    let words: [u32; 5] = [call.tail.into(), call.tunnel.into(), call.head.into(), call.head.into(), call.lsp.into()];
    tlv(3, words.map(u32::to_be_bytes).as_flattened())
}

fn ldp_fec() -> Vec<u8> {
    tlv(1, &[203, 0, 113, 9, 32])
}

/// Either form of the mapping, for a numbered interface. Each label comes with its protocol.
pub(super) fn mapping(kind: u16, address: Ipv4Addr, labels: &[(u32, u8)]) -> Vec<u8> {
    let labels = &under(labels, &[])[ETHERNET_HEADER..];
    let start = [[5, 220, 1, 0], address.octets(), address.octets()];
    let rest = match kind {
        MAPPING => [&[0, 0, 0, 4 + labels.len() as u8], &tlv(2, labels)[..]].concat(),
        _ => [&[0; 4], labels].concat(),
    };
    tlv(kind, &[start.as_flattened(), &rest].concat())
}

#[derive(Clone)]
pub(super) struct Echo {
    version: u8,
    flags: u8,
    kind: u8,
    mode: u8,
    tlvs: Vec<u8>,
}

impl Echo {
    pub(super) fn about(fecs: &[Vec<u8>]) -> Self {
        Self { version: 1, flags: VALIDATE, kind: 1, mode: 2, tlvs: tlv(FEC_STACK, &fecs.concat()) }
    }

    pub(super) fn with(mut self, tlv: &[u8]) -> Self {
        self.tlvs.extend(tlv);
        self
    }

    pub(super) fn packet(&self) -> Vec<u8> {
        let header = [0, self.version, 0, self.flags, self.kind, self.mode, 0, 0];
        let message = [&header[..], b"hndl", b"seqn", b"sent at ", &[0; 8], &self.tlvs].concat();
        let udp = [4529, 3503, 8 + message.len() as u16, 0].map(u16::to_be_bytes);
        let [high, low] = (32 + message.len() as u16).to_be_bytes();
        let mut ip =
            [[0x46, 0, high, low], [0; 4], [1, 17, 0, 0], HEAD.octets(), [127, 0, 0, 1], [0x94, 4, 0, 0]].concat();
        set_checksum(&mut ip, 10);
        [&ip, udp.as_flattened(), &message].concat()
    }
}

#[derive(Debug, PartialEq)]
struct Reply {
    /// With its subcode.
    code: (u8, u8),
    tlvs: Vec<u8>,
    ip_header: Vec<u8>,
}

/// The reply must be the same whichever worker receives the request.
#[track_caller]
fn ask(rig: &mut Rig, labels: &[(u32, u8)], echo: &Echo) -> Reply {
    let [frames, again] = [0, 1].map(|queue| answers(rig, queue, &under(labels, &echo.packet())));
    assert_eq!(frames, again);
    let header_length = usize::from(frames.first().expect("a reply")[ETHERNET_HEADER] & 0xf) * 4;
    let ip_header = frames[0][ETHERNET_HEADER..][..header_length].to_vec();
    let udp: Vec<u8> = frames.iter().flat_map(|frame| &frame[ETHERNET_HEADER + header_length..]).copied().collect();
    assert_eq!((sum(&ip_header), &ip_header[8..10]), (0xffff, &[255, 17][..]));
    assert_eq!(ip_header[12..20], [ROUTER_ID.octets(), HEAD.octets()].concat());
    assert_eq!([0, 2, 4].map(|at| u16_at(&udp, at)), [3503, 4529, udp.len() as u16]);
    assert_eq!(sum(&[&ip_header[12..20], &[0, 17], &udp[4..6], &udp].concat()), 0xffff);
    assert_eq!((&udp[8..14], &udp[16..32]), (&[0, 1, 0, 0, 2, echo.mode][..], &b"hndlseqnsent at "[..]));
    Reply { code: (udp[14], udp[15]), tlvs: udp[40..].to_vec(), ip_header }
}

fn stack_of(label: u32) -> Vec<(u32, u8)> {
    if label == 3 { vec![] } else { vec![(label, 255)] }
}

#[test]
fn an_egress_confirms_only_the_lsps_that_it_has() {
    for kind in [EgressLabel::ImplicitNull, EgressLabel::ExplicitNull, EgressLabel::Allocated] {
        on_every_path(setup(kind), |rig| {
            let stack = stack_of(end_here(rig, ENDING));
            let reply = ask(rig, &stack, &Echo::about(&[fec(ENDING)]));
            assert_eq!((reply.code, reply.tlvs, reply.ip_header[1]), ((3, 1), vec![], 0xc0));
            for other in [Call { lsp: 2, ..ENDING }, Call { tunnel: 2, ..ENDING }, Call { head: TAIL, ..ENDING }, CALL]
            {
                assert_eq!(ask(rig, &stack, &Echo::about(&[fec(other)])).code, (4, 1));
            }
            rig.send(UP, ENDING.path_tear()).nothing();
            assert_eq!(ask(rig, &[], &Echo::about(&[fec(ENDING)])).code, (4, 1));
        });
    }
}

#[test]
fn a_request_that_has_strayed_from_its_lsp_is_found_out() {
    on_every_path(setup(EgressLabel::Allocated), |rig| {
        let [first, second] = [1, 2].map(|tunnel| Call { tunnel, ..ENDING });
        let (_, second_label) = (end_here(rig, first), end_here(rig, second));
        let [third, fourth] = [3, 4].map(|tunnel| Call { tunnel, ..CALL });
        let [_, fourth_label] = [third, fourth].map(|call| rig.establish(call)[1].label());
        let mut code = |labels: &[_], call| ask(rig, labels, &Echo::about(&[fec(call)])).code;
        assert_eq!(code(&[(second_label, 255)], first), (10, 1));
        assert_eq!(code(&[], first), (10, 1));
        assert_eq!(code(&[], third), (10, 1), "the hop before has popped too early");
        assert_eq!(code(&[(fourth_label, 1)], third), (10, 1));
        assert_eq!(code(&[(fourth_label, 1)], Call { lsp: 9, ..fourth }), (4, 1));
        assert_eq!(code(&[(fourth_label + 5000, 1), (77, 1)], fourth), (11, 2));
    });
}

#[test]
fn the_state_of_a_session_is_found_in_the_control_thread() {
    on_every_path(setup(EgressLabel::ImplicitNull), |rig| {
        let label = rig.establish(CALL)[1].label();
        rig.send(DOWN, CALL.path_err(0, (25, 3))).one(PathErr, UP);
        assert_eq!(rig.events("moved_to_software"), u64::from(rig.setup.settings.fast_path));
        assert_eq!(ask(rig, &[(label, 1)], &Echo::about(&[fec(CALL)])).code, (8, 1));
        assert_eq!(ask(rig, &[(label, 1)], &Echo::about(&[fec(Call { lsp: 2, ..CALL })])).code, (4, 1));
    });
}

#[test]
fn a_transit_node_answers_each_form_of_mapping_in_kind() {
    on_every_path(setup(EgressLabel::ImplicitNull), |rig| {
        let label = rig.establish(CALL)[1].label();
        for form in [MAPPING, OLD_MAPPING] {
            let echo = Echo::about(&[fec(CALL)]).with(&mapping(form, UP.gateway(), &[(label, 4)]));
            let reply = ask(rig, &[(label, 1)], &echo);
            assert_eq!((reply.code, reply.tlvs), ((8, 1), mapping(form, DOWN.address, &[(OUT_LABEL, 4)])));

            // LDP runs over the LSP, with a label of its own or with implicit null.
            let over =
                |inner| Echo::about(&[fec(CALL), ldp_fec()]).with(&mapping(form, ROUTER_ID, &[(label, 4), (inner, 3)]));
            let reply = ask(rig, &[(label, 1), (77, 1)], &over(77));
            assert_eq!((reply.code, reply.tlvs), ((8, 2), mapping(form, DOWN.address, &[(OUT_LABEL, 4), (77, 0)])));
            assert_eq!(ask(rig, &[(label, 1)], &over(3)).code, (8, 1));
        }
    });
}

#[test]
fn a_mapping_that_does_not_fit_the_arrival_is_reported() {
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull));
    let label = rig.establish(CALL)[1].label();
    let stack = &under(&[(label, 1)], &[])[ETHERNET_HEADER..];
    let arrival =
        tlv(INTERFACE_AND_STACK, &[&[1, 0, 0, 0], &ROUTER_ID.octets(), &UP.gateway().octets(), stack].concat());
    let mut trace = |call, mapping: &[u8]| {
        let reply = ask(rig, &[(label, 1)], &Echo::about(&[fec(call)]).with(mapping));
        (reply.code, reply.tlvs)
    };
    for (address, label) in [(UP.gateway(), label + 1), (SIDE.gateway(), label), (UP.address, label)] {
        assert_eq!(trace(CALL, &mapping(MAPPING, address, &[(label, 4)])), ((5, 1), arrival.clone()));
    }
    let onward = mapping(MAPPING, DOWN.address, &[(OUT_LABEL, 4)]);
    let unnumbered = |address, flags| tlv(MAPPING, [[0, 0, 2, flags], address, [0; 4], [0; 4]].as_flattened());
    assert_eq!(trace(CALL, &unnumbered([127, 0, 0, 1], 0)), ((6, 1), [&onward[..], &arrival].concat()));
    assert_eq!(trace(CALL, &mapping(MAPPING, Ipv4Addr::LOCALHOST, &[(label, 4)])).0, (6, 1));
    assert_eq!(trace(CALL, &mapping(MAPPING, Ipv4Addr::LOCALHOST, &[(label + 1, 4)])), ((5, 1), arrival.clone()));
    // A sender that knows nothing of this hop has nothing validated. Flag 2 asks how the request arrived.
    assert_eq!(trace(ENDING, &unnumbered([224, 0, 0, 2], 0)), ((8, 1), onward.clone()));
    assert_eq!(trace(CALL, &unnumbered([224, 0, 0, 2], 2)), ((8, 1), [onward, arrival].concat()));

    end_here(rig, ENDING);
    let at_egress = |label| Echo::about(&[fec(ENDING)]).with(&mapping(MAPPING, UP.gateway(), &[(label, 4)]));
    let reply = ask(rig, &[], &at_egress(3));
    assert_eq!((reply.code, reply.tlvs), ((3, 1), vec![]));
    assert_eq!(ask(rig, &[], &at_egress(77)).code, (5, 0));
}

#[test]
fn all_the_addresses_of_a_multipath_query_take_the_one_next_hop() {
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull));
    let label = rig.establish(CALL)[1].label();
    let query = |address: Ipv4Addr, label| {
        let (multipath, stack) = ([[8, 0, 0, 8], [127, 0, 0, 0], [0xff; 4]], under(&[(label, 4)], &[]));
        let start = [[5, 220, 1, 0], address.octets(), address.octets()];
        tlv(OLD_MAPPING, &[start.as_flattened(), multipath.as_flattened(), &stack[ETHERNET_HEADER..]].concat())
    };
    let reply = ask(rig, &[(label, 1)], &Echo::about(&[fec(CALL)]).with(&query(UP.gateway(), label)));
    assert_eq!(reply.tlvs, query(DOWN.address, OUT_LABEL));
}

#[test]
fn an_unnumbered_next_hop_is_named_by_its_router_id() {
    let far = Node { address: DOWN.id, ..DOWN };
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull).changed(|it| {
        it.settings.links[1].unnumbered = Some(Unnumbered { id: 7, neighbor: far.id, remote_id: 8 });
    }));
    let label = rig.establish(Call { downstream: far, ..CALL })[1].label();
    let reply =
        ask(rig, &[(label, 1)], &Echo::about(&[fec(CALL)]).with(&mapping(MAPPING, UP.gateway(), &[(label, 4)])));
    assert_eq!(reply.tlvs[4..16], [[5, 220, 2, 0], far.id.octets(), [0, 0, 0, 7]].concat());
}

#[test]
fn a_nil_fec_stands_for_a_null_label_or_hides_the_lsp() {
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull));
    end_here(rig, ENDING);
    let nil = || tlv(16, &[0; 4]);
    assert_eq!(ask(rig, &[(0, 255)], &Echo::about(&[fec(ENDING), nil()])).code, (3, 2));
    assert_eq!(ask(rig, &[(0, 255)], &Echo::about(&[fec(CALL), nil()])).code, (4, 2));
    assert_eq!(ask(rig, &[], &Echo::about(&[nil(), fec(CALL)])).code, (3, 1));
}

#[test]
fn the_sender_chooses_whether_and_how_the_reply_comes() {
    let rig = &mut Rig::new(setup(EgressLabel::ExplicitNull));
    end_here(rig, ENDING);
    let echo = || Echo::about(&[fec(ENDING)]);
    assert_eq!(ask(rig, &[], &echo()).ip_header.len(), 20);
    assert_eq!(ask(rig, &[], &Echo { mode: 3, ..echo() }).ip_header[20..], [0x94, 4, 0, 0]);
    assert_eq!(ask(rig, &[], &echo().with(&tlv(10, &[0x28, 0, 0, 0]))).ip_header[1], 0x28);
    let only_if_expired = Echo { flags: 2, ..echo() };
    assert_eq!(ask(rig, &[(0, 1)], &only_if_expired).code, (3, 1));
    for unanswered in
        [only_if_expired, Echo { mode: 1, ..echo() }, Echo { mode: 4, ..echo() }, Echo { kind: 2, ..echo() }]
    {
        assert!(answers(rig, 0, &under(&[(0, 2)], &unanswered.packet())).is_empty());
    }
    let mut bad_checksum = echo().packet();
    bad_checksum[24 + 7] = 1;
    assert!(answers(rig, 0, &under(&[], &bad_checksum)).is_empty());
    assert_eq!([rig.events("echo_requests"), rig.events("echo_replies"), rig.drops("bad_echo_request")], [10, 8, 3]);
}

#[test]
fn a_pad_is_dropped_or_copied_even_into_fragments() {
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull));
    end_here(rig, ENDING);
    let mut padded = |pad: &[u8]| ask(rig, &[], &Echo::about(&[fec(ENDING)]).with(&tlv(PAD, pad))).tlvs;
    assert!(padded(&[1; 100]).is_empty());
    assert_eq!(padded(&[2, 7, 7]), tlv(PAD, &[2, 7, 7]));
    assert_eq!(padded(&[2; 4000]), tlv(PAD, &[2; 4000]));
    assert_eq!(rig.events("fragmented"), 2);
}

#[test]
fn what_is_malformed_or_not_understood_is_named() {
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull));
    end_here(rig, ENDING);
    let echo = || Echo::about(&[fec(ENDING)]);
    let (mandatory, optional, sound) = (tlv(999, b"odd"), tlv(0x8001, b"odd"), mapping(MAPPING, ROUTER_ID, &[(3, 4)]));
    assert_eq!(ask(rig, &[], &echo().with(&optional).with(&tlv(5, &[0, 0, 0, 9]))).code, (3, 1));
    let reply = ask(rig, &[], &echo().with(&optional).with(&mandatory));
    assert_eq!((reply.code, reply.tlvs), ((2, 0), tlv(ERRORED, &mandatory)));
    let reply = ask(rig, &[], &Echo::about(&[ldp_fec()]));
    assert_eq!((reply.code, reply.tlvs), ((2, 0), tlv(ERRORED, &tlv(FEC_STACK, &ldp_fec()))));
    for malformed in [
        Echo { version: 2, ..echo() },
        Echo { mode: 9, ..echo() },
        Echo { tlvs: vec![], ..echo() },
        Echo::about(&[]),
        Echo::about(&[tlv(3, &[0; 16])]),
        echo().with(&[0, 3, 0, 9, 1]),
        echo().with(&tlv(PAD, &[])),
        echo().with(&tlv(MAPPING, &sound[4..sound.len() - 4])),
        echo().with(&sound).with(&sound),
    ] {
        assert_eq!(ask(rig, &[], &malformed).code, (1, 0), "{:x?}", malformed.tlvs);
    }
}

#[test]
fn a_reply_without_a_route_is_counted() {
    let rig = &mut Rig::new(Setup::mpls());
    assert!(answers(rig, 0, &under(&[], &Echo::about(&[fec(ENDING)]).packet())).is_empty());
    assert_eq!(rig.drops("no_route"), 1);
}

#[test]
fn a_detour_and_its_lsp_are_each_confirmed_by_their_own_label() {
    on_every_path(setup(EgressLabel::ImplicitNull), |rig| {
        rig.send(UP, CALL.routed_path().with(protection())).one(Path, DOWN);
        let protected = rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP).label();
        let aside = Call { upstream: Node::new(0, 5), downstream: SIDE, ..CALL };
        let route = explicit_route(&[ROUTER_ID, SIDE.address, TAIL].map(strict));
        rig.send(aside.upstream, aside.path().with(route).with(detour(&[[UP.id, DOWN.id]]))).one(Path, SIDE);
        let of_detour = rig.send(SIDE, aside.resv(2000)).one(Resv, aside.upstream).label();
        let foreign = rig.establish(Call { tunnel: 2, ..CALL })[1].label();
        let codes = [protected, of_detour, foreign].map(|it| ask(rig, &[(it, 1)], &Echo::about(&[fec(CALL)])).code);
        assert_eq!(codes, [(8, 1), (8, 1), (10, 1)]);
    });
}

#[test]
fn a_merged_backup_ends_only_where_its_lsp_does() {
    for (call, expected) in [(CALL, [(8, 1), (10, 1)]), (ENDING, [(3, 1), (10, 1)])] {
        on_every_path(setup(EgressLabel::Allocated), |rig| {
            let path = if call.tail == TAIL { call.routed_path() } else { call.path() };
            let sent = rig.send(UP, path.clone().with(protection()));
            let resv = if call.tail == TAIL { rig.send(DOWN, call.resv(OUT_LABEL)) } else { sent };
            let label = resv.one(Resv, UP).label();
            let backup = Call { head: SIDE.address, ..call };
            let path = path.with(object(RSVP_HOP, 1, &[SIDE.address.into(), HANDLE]));
            rig.send(SIDE, path.with(backup.sender(SENDER_TEMPLATE))).one(Resv, SIDE);
            assert_eq!(rig.events("merged"), 1);

            // The backup has another sender in the same session.
            let mut name = fec(call);
            name[16..20].copy_from_slice(&backup.head.octets());
            let echo = Echo::about(&[name]);
            assert_eq!([ask(rig, &[(label, 1)], &echo).code, ask(rig, &[], &echo).code], expected);
        });
    }
}

#[test]
fn a_self_ping_is_not_relayed_to_a_link_that_takes_no_labels() {
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull).changed(|it| it.settings.links[1].accepts_labels = false));
    let mut returned = |to: Ipv4Addr| {
        let mut ip = [[0x45, 0, 0, 36], [0; 4], [255, 17, 0, 0], ROUTER_ID.octets(), to.octets()].concat();
        set_checksum(&mut ip, 10);
        let udp = [50_000, 8503, 16, 0].map(u16::to_be_bytes);
        answers(rig, 0, &under(&[], &[&ip, udp.as_flattened(), b"selfping"].concat())).len()
    };
    assert_eq!([returned(HEAD), returned(DOWN.address)], [1, 0]);
    assert_eq!(rig.drops("not_allowed"), 1);
}
