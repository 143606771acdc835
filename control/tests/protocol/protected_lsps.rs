//! An LSP that other routers protect: what its Resv records, and how it outlasts a failure upstream.

use crate::kit::*;
use crate::tshark::assert_read;

/// Returns the Resv that the switch sends.
fn establish_protected(rig: &mut Rig) -> Heard {
    rig.send(UP, CALL.routed_path().with(protection())).one(Path, DOWN);
    rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP)
}

fn own_record(label: u32) -> Vec<Subobject> {
    vec![node_id(ROUTER_ID), recorded_label(label), strict(UP.gateway()), recorded_label(label)]
}

/// RFC 4090, 6.4.1 and RFC 4561, section 3. Cisco routers put no RECORD_ROUTE into the Path.
#[test]
fn the_resv_records_node_ids_and_labels_for_a_point_of_local_repair() {
    let fast_reroute = object(FAST_REROUTE, 1, &[0x0707_0602, 0, 0, 0, 0]);
    let downstream = [node_id(DOWN.id), recorded_label(OUT_LABEL)];
    for request in [session_attribute(0x01), session_attribute(0x02), fast_reroute] {
        on_every_path(Setup::mpls(), |rig| {
            let path = rig.send(UP, CALL.routed_path().with(request.clone())).one(Path, DOWN);
            assert_eq!(path.find(RECORD_ROUTE), None);
            let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).with(recorded_route(&downstream))).one(Resv, UP);
            assert_eq!(resv.get(RECORD_ROUTE), recorded_route(&[&own_record(resv.label())[..], &downstream].concat()));

            let resv = rig.send(UP, CALL.ending_here().path().with(request.clone())).one(Resv, UP);
            assert_eq!(resv.get(RECORD_ROUTE), recorded_route(&own_record(resv.label())));
        });
    }
}

/// Link protection needs this switch's label, whatever the routers downstream record.
#[test]
fn the_record_starts_here_if_downstream_has_made_none() {
    let mut rig = Rig::new(Setup::mpls());
    let resv = establish_protected(&mut rig);
    assert_eq!(resv.get(RECORD_ROUTE), recorded_route(&own_record(resv.label())));
    assert_read(&rig.frames, &[Path, Resv], &["IPv4 Subobject - 192.0.2.2 (Node-id)"]);
}

#[test]
fn an_empty_record_is_continued_in_both_directions() {
    on_every_path(Setup::mpls(), |rig| {
        let path = rig.send(UP, CALL.path().with(recorded_route(&[]))).one(Path, DOWN);
        assert_eq!(path.get(RECORD_ROUTE), recorded_route(&[strict(DOWN.gateway())]));
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).with(recorded_route(&[]))).one(Resv, UP);
        assert_eq!(resv.get(RECORD_ROUTE), recorded_route(&[strict(UP.gateway())]));
    });
}

/// RFC 6510, 3.1: LSP_ATTRIBUTES follows the label of its sender, in a Resv for one sender and in a shared one.
#[test]
fn the_attributes_of_one_sender_stay_with_that_sender() {
    on_every_path(Setup::mpls(), |rig| {
        let calls = [1, 2, 3].map(|lsp| Call { lsp, shared: true, ..CALL });
        let attributes = |bits: u32| object(LSP_ATTRIBUTES, 1, &[1 << 16 | 8, bits]);
        let descriptor = |call: Call| [call.sender(FILTER_SPEC), call.label(OUT_LABEL)];
        calls.iter().for_each(|call| _ = rig.send(UP, call.path()).one(Path, DOWN));
        let first = calls[0].resv(OUT_LABEL).with(attributes(1));
        let alone = rig.send(DOWN, first.clone()).one(Resv, UP);
        assert_eq!(alone.classes()[3..], [STYLE, FLOWSPEC, FILTER_SPEC, LABEL, LSP_ATTRIBUTES]);

        let all =
            first.followed_by(descriptor(calls[1])).followed_by(descriptor(calls[2])).followed_by([attributes(3)]);
        let shared = rig.send(DOWN, all).one(Resv, UP);
        let parts = shared.objects.chunk_by(|_, next| next.class != FILTER_SPEC);
        let mut found: Vec<_> = parts.clone().skip(1).map(|part| (part[0].words[1], part[2..].to_vec())).collect();
        found.sort();
        assert_eq!(found, [(1, vec![attributes(1)]), (2, vec![]), (3, vec![attributes(3)])]);
        assert!(parts.take(1).flatten().all(|object| object.class != LSP_ATTRIBUTES));
    });
}

/// RFC 4090, 7.2: the state stays as if it had just been refreshed, and traffic from a bypass is switched.
#[test]
fn a_protected_lsp_outlasts_its_upstream_link_until_its_state_expires() {
    on_every_path(Setup::mpls(), |rig| {
        let label = establish_protected(rig).label();
        rig.wait(seconds(100));
        rig.set_link(UP, false).nothing();
        for _ in 0..3 {
            rig.send(DOWN, CALL.resv(OUT_LABEL)).nothing();
            rig.wait(seconds(52)).of_kind(PathTear).nothing();
            assert_eq!(labels(&rig.send_labelled(SIDE, label)), [(DOWN.link, OUT_LABEL)]);
        }
        rig.wait(seconds(2)).of_kind(PathTear).one(PathTear, DOWN);
        assert_eq!((rig.events("awaited_backup"), rig.events("link_failed")), (1, 0));
        // The router upstream may carry the LSP around this switch, and would end it on a PathErr.
        rig.set_link(UP, true).nothing();
        rig.wait(seconds(5)).nothing();
        rig.assert_nothing_held();
    });
}

/// systemd-networkd removes a link's addresses when the carrier goes.
#[test]
fn a_protected_lsp_outlasts_the_address_by_which_its_route_names_the_switch() {
    on_every_path(Setup::mpls(), |rig| {
        let route = [UP.gateway(), DOWN.address, TAIL].map(strict);
        rig.send(UP, CALL.path().with(protection()).with(explicit_route(&route))).one(Path, DOWN);
        let label = rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP).label();
        rig.set_link(UP, false).nothing();
        rig.change_network(|it| it.network.addresses.retain(|(segment, _)| *segment != UP.segment())).nothing();
        assert_eq!(rig.wait(seconds(60)).of_kind(Path).0[0].get(EXPLICIT_ROUTE), explicit_route(&route[1..]));
        assert_eq!(labels(&rig.send_labelled(SIDE, label)), [(DOWN.link, OUT_LABEL)]);
    });
}

/// With the refresh period of RFC 8370 the state would otherwise wait for 105 minutes.
#[test]
fn the_wait_for_a_backup_is_limited_unless_the_link_returns() {
    for returns in [false, true] {
        on_every_path(Setup::mpls(), |rig| {
            rig.send(UP, CALL.routed_path().with(protection()).with(time_values(seconds(1200))));
            let label = rig.send(DOWN, CALL.resv(OUT_LABEL).with(time_values(seconds(1200)))).one(Resv, UP).label();
            rig.set_link(UP, false).nothing();
            if returns {
                rig.set_link(UP, true).nothing();
                assert_eq!(rig.wait(seconds(1)).one(Resv, UP).label(), label);
            }
            assert_eq!(rig.wait(seconds(160)).of_kind(PathTear).0.len(), usize::from(!returns));
        });
    }
}

#[test]
fn a_protected_lsp_outlasts_a_neighbour_whose_hellos_stop() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, Message::new(Hello, [object(HELLO, 1, &[7, 0])]));
        rig.wait(seconds(2));
        let label = establish_protected(rig).label();
        let unprotected = Call::mpls(2, 1.0);
        rig.establish(unprotected);
        assert_eq!(rig.wait(seconds(60)).of_kind(PathTear).one(PathTear, DOWN).get(SESSION), unprotected.session());
        assert_eq!(labels(&rig.send_labelled(SIDE, label)), [(DOWN.link, OUT_LABEL)]);
    });
}
