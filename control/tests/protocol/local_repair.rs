//! The switch as a point of local repair for other vendors' LSPs (RFC 4090), judged by messages that the test builds.
//!
//! The LSP runs UP, switch, DOWN, NEXT_NEXT. Its bypass leaves towards SIDE.

use rsvpx_control::report::{Protection, Unprotected};
use rsvpx_datapath::Method;
use rsvpx_te::{BypassRole, Constraints, Protect, Request};
use rsvpx_wire::{RouteHop, Step};

use crate::kit::*;
use crate::tshark::assert_read;

/// The router ID of the node after [`DOWN`], and its address on their link.
const NEXT_NEXT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 7);
const NEXT_NEXT_LINK: Ipv4Addr = Ipv4Addr::new(10, 0, 7, 7);
const NEXT_NEXT_LABEL: u32 = 7000;
const BYPASS_LABEL: u32 = 500;
const AVAILABLE: u32 = 0x01;
const IN_USE: u32 = 0x02;
const NODE_PROTECTED: u32 = 0x08;

/// Gives the switch a bypass that is up, and returns its merge point.
fn with_bypass(rig: &mut Rig, protects: Protect) -> Ipv4Addr {
    let merge_point = if protects == Protect::Node { NEXT_NEXT } else { DOWN.id };
    let role = BypassRole { next_hop: DOWN.address, protects, is_automatic: false };
    let request = Request {
        route: vec![RouteHop::strict(SIDE.address), RouteHop { loose: true, ..RouteHop::strict(merge_point) }],
        routing: Some(Method::Ip),
        constraints: Constraints::default(),
        ..Request::for_bypass(role, merge_point)
    };
    let mut output = rig.reload(vec![request], |_| {}).unwrap();
    output.0.extend(rig.wait(ms(10)).0);
    let bypass = Call { downstream: SIDE, ..Call::of(&output.one(Path, SIDE)) };
    rig.send(SIDE, bypass.resv(BYPASS_LABEL).with(time_values(seconds(3600)))).nothing();
    rig.wait(seconds(1));
    merge_point
}

fn routed_network() -> Setup {
    Setup::mpls().changed(|it| it.add_route("192.0.2.0/24", SIDE.address))
}

fn path(asked: &[Object]) -> Message {
    let route = explicit_route(&[strict(UP.gateway()), strict(DOWN.address), strict(NEXT_NEXT_LINK), strict(TAIL)]);
    asked.iter().cloned().fold(CALL.path().with(route), Message::with)
}

/// Returns the last Resv that goes upstream.
fn establish(rig: &mut Rig, asked: &[Object], record: &[Subobject]) -> Heard {
    rig.send(UP, path(asked)).one(Path, DOWN);
    let mut output = rig.send(DOWN, CALL.resv(OUT_LABEL).with(recorded_route(record)));
    output.0.extend(rig.wait(seconds(2)).0);
    output.of_kind(Resv).0.pop().unwrap()
}

/// The protection flags of the switch's own subobject.
fn flags(resv: &Message) -> u32 {
    resv.get(RECORD_ROUTE).words[1] & 0x0f
}

/// The link and the labels with which a packet of the LSP leaves.
fn way(rig: &mut Rig, label: u32) -> (u8, Vec<u32>) {
    let [(link, frame)] = rig.send_labelled(UP, label).try_into().unwrap();
    (link.0, Packet::unlabelled(&frame).0)
}

fn plain_record() -> Vec<Subobject> {
    vec![node_id(DOWN.id), recorded_label(OUT_LABEL), node_id(NEXT_NEXT), recorded_label(NEXT_NEXT_LABEL)]
}

/// RFC 4561, section 3, allows a node ID and a link's address in either order, each with a label or not.
#[test]
fn each_vendors_recorded_route_gives_the_merge_points_label() {
    let hops = [(DOWN.id, DOWN.address, OUT_LABEL), (NEXT_NEXT, NEXT_NEXT_LINK, NEXT_NEXT_LABEL)];
    type Form = fn(Subobject, Subobject, Subobject) -> Vec<Subobject>;
    let forms: [Form; 4] = [
        |id, _, label| vec![id, label],
        |id, link, label| vec![id, link, label],
        |id, link, label| vec![id, label, link, label],
        |id, link, label| vec![link, label, id, label],
    ];
    for form in forms {
        let record = hops.map(|(id, link, label)| form(node_id(id), strict(link), recorded_label(label))).concat();
        on_every_path(routed_network(), |rig| {
            with_bypass(rig, Protect::Node);
            let resv = establish(rig, &[session_attribute(0x17)], &record);
            assert_eq!(flags(&resv), AVAILABLE | NODE_PROTECTED, "{record:x?}");
            rig.set_link(DOWN, false);
            assert_eq!(way(rig, resv.label()), (SIDE.link, vec![BYPASS_LABEL, NEXT_NEXT_LABEL]), "{record:x?}");
        });
    }
}

/// A node ID without a label may be a node that records none. The next label is then not that node's.
#[test]
fn a_label_that_may_be_another_nodes_is_not_sent_to_the_merge_point() {
    let mut rig = Rig::new(routed_network());
    with_bypass(&mut rig, Protect::Node);
    let record = [node_id(DOWN.id), recorded_label(OUT_LABEL), node_id(NEXT_NEXT), strict(TAIL), recorded_label(99)];
    assert_eq!(flags(&establish(&mut rig, &[session_attribute(0x17)], &record)), 0);
}

/// Either the flag or the object asks for protection (section 6). The switch has facility backup for a head end that
/// would like one-to-one backup too.
#[test]
fn the_flag_or_the_object_asks_for_protection() {
    let fast_reroute = |method: u32| object(FAST_REROUTE, 1, &[0x0707_0600 | method, 0, 0, 0, 0]);
    let legacy = object(FAST_REROUTE, 7, &[0x0707_0600, 0, 0, 0]);
    for (asked, expected) in [
        (session_attribute(0x01), AVAILABLE),
        (fast_reroute(0x02), AVAILABLE),
        (fast_reroute(0x01), AVAILABLE),
        (legacy, AVAILABLE),
        (session_attribute(0x02), 0),
    ] {
        on_every_path(routed_network(), |rig| {
            with_bypass(rig, Protect::Link);
            assert_eq!(flags(&establish(rig, std::slice::from_ref(&asked), &plain_record())), expected, "{asked:x?}");
        });
    }
}

/// Sections 6.4.3, 6.4.4 and 6.5.
#[test]
fn a_repair_sends_the_path_through_the_bypass_and_tells_the_head_end() {
    on_every_path(routed_network(), |rig| {
        with_bypass(rig, Protect::Node);
        let record = [plain_record(), vec![strict(NEXT_NEXT_LINK), recorded_label(NEXT_NEXT_LABEL)]].concat();
        let label = establish(rig, &[session_attribute(0x1f)], &record).label();
        rig.frames.clear();
        let mut output = rig.set_link(DOWN, false);
        output.0.extend(rig.wait(ms(100)).0);

        let backup = output.of_kind(Path).one(Path, SIDE);
        assert_eq!(backup.labels, [BYPASS_LABEL]);
        assert_eq!(backup.get(SESSION), CALL.session());
        assert_eq!(backup.get(SESSION_ATTRIBUTE), session_attribute(0x06));
        assert_eq!(backup.get(SENDER_TEMPLATE).words, [SIDE.gateway().into(), 1]);
        assert_eq!(backup.get(RSVP_HOP).words[0], SIDE.gateway().to_bits());
        assert_eq!(backup.get(EXPLICIT_ROUTE), explicit_route(&[strict(NEXT_NEXT), strict(TAIL)]));

        let notice = output.of_kind(PathErr).one(PathErr, UP);
        assert_eq!((notice.error(), notice.error_flags()), ((25, 3), 0));
        let resv = output.of_kind(Resv).0.pop().unwrap();
        assert_eq!((flags(&resv), resv.label()), (AVAILABLE | IN_USE | NODE_PROTECTED, label));
        assert_read(&rig.frames, &[Path, Resv, PathErr], &["Tunnel locally repaired", "Local Protection In Use"]);
    });
}

/// The merge point's Resv names the backup's sender, and may bring a new label. No other neighbour can speak for it.
#[test]
fn only_the_merge_point_keeps_or_changes_a_repaired_lsp() {
    on_every_path(routed_network(), |rig| {
        let merge_point = Node { address: with_bypass(rig, Protect::Node), ..SIDE };
        let label = establish(rig, &[session_attribute(0x17)], &plain_record()).label();
        let mut output = rig.set_link(DOWN, false);
        output.0.extend(rig.wait(ms(100)).0);
        let handle = output.of_kind(Path).one(Path, SIDE).get(RSVP_HOP).words[1];
        let backup_sender = |class| object(class, 7, &[SIDE.gateway().into(), 1]);
        let resv_from = |node, label| Call { downstream: node, ..CALL }.resv(label).with(backup_sender(FILTER_SPEC));
        let send_routed = |rig: &mut Rig, message: Message| {
            let message = message.with(object(RSVP_HOP, 1, &[merge_point.address.into(), handle]));
            let packet = Packet { source_mac: SIDE.mac(), ..merge_point.packet(&message) };
            rig.send_packets(SIDE, &[packet]);
        };

        rig.send(UP, resv_from(UP, 9));
        rig.send(UP, Call { downstream: UP, ..CALL }.resv_tear().with(backup_sender(FILTER_SPEC)));
        rig.send(UP, CALL.path_err(0x04, (24, 5)).with(backup_sender(SENDER_TEMPLATE)));
        assert_eq!(way(rig, label), (SIDE.link, vec![BYPASS_LABEL, NEXT_NEXT_LABEL]));

        for _ in 0..20 {
            send_routed(rig, resv_from(merge_point, 7001));
            rig.send(UP, path(&[session_attribute(0x17)]));
            rig.wait(seconds(30)).of_kind(ResvTear).nothing();
            assert_eq!(way(rig, label), (SIDE.link, vec![BYPASS_LABEL, 7001]));
        }
        send_routed(rig, Call { downstream: merge_point, ..CALL }.resv_tear().with(backup_sender(FILTER_SPEC)));
        assert_eq!(rig.send_labelled(UP, label), []);
    });
}

/// Each of these LSPs excludes other admin groups, and so needs a bypass of its own.
#[test]
fn an_lsp_beyond_the_limit_of_bypasses_is_not_said_to_get_one() {
    let peer = Some(Step { router_id: SIDE.id, address: SIDE.address });
    let mut rig = Rig::new(Setup::mpls().changed(|it| it.settings.links[usize::from(SIDE.link)].peer = peer));
    for tunnel in 1..=300 {
        let (call, excluded) = (Call::mpls(tunnel, 0.0), u32::from(tunnel));
        rig.send(UP, call.routed_path().with(object(FAST_REROUTE, 1, &[0x0707_0602, 0, 0, excluded, 0])));
        rig.send(DOWN, call.resv(OUT_LABEL));
    }
    rig.wait(seconds(30));
    let protections: Vec<_> = rig.switch.connections().into_iter().map(|it| it.protection).collect();
    assert_eq!(protections, vec![Some(Protection::Unprotected { reason: Unprotected::NoBypass }); 300]);
}
