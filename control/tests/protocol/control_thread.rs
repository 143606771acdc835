//! Errors, confirmations and unknown objects, and which thread deals with what.

use crate::kit::*;

/// A PathErr follows the path state upstream, and changes none of it (RFC 2205, 3.1.7).
#[test]
fn a_path_err_travels_upstream() {
    on_every_path(Setup::mpls(), |rig| {
        let error = CALL.path_err(0, (24, 5));
        rig.send(DOWN, error.clone()).nothing();
        rig.establish(CALL);
        rig.send(SIDE, error.clone()).nothing();
        let onward = rig.send(DOWN, error.clone()).one(PathErr, UP);
        assert_eq!((onward.packet.destination, &onward.objects), (UP.address, &error.objects));
        assert_eq!(rig.switch.crossconnects().len(), 1);
    });
}

/// A node that passes Path_State_Removed on has removed its own (RFC 3473, 4.4).
#[test]
fn path_state_removed_frees_the_slots_at_once() {
    on_every_path(Setup::sonet(12), |rig| {
        rig.send(UP, CIRCUIT.path());
        let onward = rig.send(DOWN, CIRCUIT.path_err(PATH_STATE_REMOVED, (1, 2))).one(PathErr, UP);
        assert_eq!(onward.error_flags(), PATH_STATE_REMOVED);
        rig.assert_nothing_held();
    });
}

/// A ResvErr goes to the next hop that holds a reservation, with the node's own hop (RFC 2205, 3.1.8).
#[test]
fn a_resv_err_travels_downstream() {
    on_every_path(Setup::mpls(), |rig| {
        let error = CALL.resv_err((1, 2));
        let path = rig.send(UP, CALL.path()).one(Path, DOWN);
        rig.send(UP, error.clone()).nothing();
        rig.send(DOWN, CALL.resv(OUT_LABEL));
        let onward = rig.send(UP, error.clone()).one(ResvErr, DOWN);
        assert_eq!(
            (onward.packet.destination, &onward.objects),
            (DOWN.address, &error.with(path.get(RSVP_HOP)).objects)
        );
        assert_eq!(rig.switch.crossconnects().len(), 1);
    });
}

/// A request for confirmation goes upstream once (RFC 2205, 3.1.4). The ResvConf is addressed to the
/// receiver that it names, with Router Alert (3.1.9 and 3.3).
#[test]
fn a_reservation_is_confirmed_from_end_to_end() {
    on_every_path(Setup::mpls(), |rig| {
        let request = CALL.resv_conf().get(RESV_CONFIRM);
        rig.send(UP, CALL.path());
        assert_eq!(rig.send(DOWN, CALL.resv(OUT_LABEL).with(request.clone())).one(Resv, UP).get(RESV_CONFIRM), request);
        assert_eq!(rig.wait(seconds(46)).of_kind(Resv).0[0].find(RESV_CONFIRM), None);
        let packet = Packet { source: HEAD, destination: TAIL, router_alert: true, ..UP.packet(&CALL.resv_conf()) };
        let onward = rig.send_packets(UP, &[packet]).one(ResvConf, DOWN);
        assert_eq!((onward.packet.destination, onward.packet.router_alert), (TAIL, true));
        assert_eq!(onward.objects, CALL.resv_conf().objects);
    });
}

/// An unknown class 0bbbbbbb or an unknown C-Type rejects the message, and the error names it (RFC 2205,
/// 3.10). A teardown is not answered.
#[test]
fn an_object_that_must_be_understood_rejects_its_message() {
    on_every_path(Setup::mpls(), |rig| {
        assert_eq!(rig.refusal(CALL.path().with(object(99, 5, &[0]))), (13, 0x6305));
        assert_eq!(rig.refusal(CALL.path().with(object(LABEL_REQUEST, 2, &[0; 3]))), (14, 0x1302));
        assert_eq!(rig.refusal(CALL.path().with(object(SESSION, 8, &[TAIL.into(); 9]))), (14, 0x0108));
        rig.assert_nothing_held();
        rig.send(UP, CALL.path());
        for (unknown, code) in [(object(99, 5, &[0]), (13, 0x6305)), (object(LABEL, 3, &[0; 3]), (14, 0x1003))] {
            assert_eq!(rig.send(DOWN, CALL.resv(OUT_LABEL).with(unknown)).one(ResvErr, DOWN).error(), code);
        }
        rig.send(UP, CALL.path_tear().with(object(99, 5, &[0]))).nothing();
        assert_eq!((rig.drops("unknown_object"), rig.connection().in_label), (1, None));
    });
}

/// Classes 10bbbbbb are dropped. Classes 11bbbbbb go on unchanged, in refreshes too (RFC 2205, 3.10), and
/// so does policy data.
#[test]
fn other_unknown_classes_are_dropped_or_passed_on() {
    let kept = [object(POLICY_DATA, 1, &[8 << 16]), object(204, 1, &[1, 2]), object(250, 9, &[])];
    let laden = |message: Message| message.with(object(180, 1, &[3])).followed_by(kept.clone());
    on_every_path(Setup::mpls(), |rig| {
        let mut heard = vec![
            rig.send(UP, laden(CALL.path())).one(Path, DOWN),
            rig.send(DOWN, laden(CALL.resv(OUT_LABEL))).one(Resv, UP),
            rig.send(DOWN, laden(CALL.path_err(0, (25, 3)))).one(PathErr, UP),
            rig.send(UP, laden(CALL.resv_err((2, 0)))).one(ResvErr, DOWN),
        ];
        heard.extend(rig.wait(seconds(46)).0);
        heard.push(rig.send(DOWN, laden(CALL.resv_tear())).one(ResvTear, UP));
        heard.push(rig.send(UP, laden(CALL.path_tear())).one(PathTear, DOWN));
        assert!(heard.len() >= 8);
        for heard in heard {
            assert!(heard.find(180).is_none() && kept.iter().all(|object| heard.objects.contains(object)), "{heard:?}");
        }
    });
}

/// A Resv that speaks for several senders has one copy of each object that any of their Resvs had (RFC 2205, 3.10).
#[test]
fn a_shared_resv_passes_on_the_objects_of_all_its_senders() {
    let [common, first, second] = [1, 2, 3].map(|word| object(204, 1, &[word]));
    on_every_path(Setup::mpls(), |rig| {
        let [_, shared] = [(1, &first), (2, &second)].map(|(lsp, own)| {
            let call = Call { lsp, shared: true, ..CALL };
            rig.send(UP, call.path());
            rig.send(DOWN, call.resv(OUT_LABEL).followed_by([common.clone(), own.clone()])).one(Resv, UP)
        });
        let copies = |wanted: &Object| shared.objects.iter().filter(|&object| object == wanted).count();
        assert_eq!([&common, &first, &second].map(copies), [1; 3]);
    });
}

/// A Resv has at most one NOTIFY_REQUEST and one ADMIN_STATUS, however many senders it speaks for (RFC 3473, 10.1).
#[test]
fn a_shared_resv_has_one_notify_request_and_one_admin_status() {
    let objects_of = |lsp: u16| [NOTIFY_REQUEST, ADMIN_STATUS].map(|class| object(class, 1, &[u32::from(lsp) << 1]));
    on_every_path(Setup::mpls(), |rig| {
        let [_, shared] = [1, 2].map(|lsp| {
            let call = Call { lsp, shared: true, ..CALL };
            rig.send(UP, call.path());
            rig.send(DOWN, call.resv(OUT_LABEL).followed_by(objects_of(lsp))).one(Resv, UP)
        });
        let copies = |wanted: Object| shared.objects.iter().filter(|&object| *object == wanted).count();
        assert_eq!([1, 2].map(|lsp| objects_of(lsp).map(copies)), [[0, 0], [1, 1]]);
    });
}

/// Every node forwards SESSION_ATTRIBUTE unchanged, whether or not it understands it (RFC 3209, 4.7.4).
#[test]
fn a_session_attribute_of_any_kind_goes_on() {
    on_every_path(Setup::mpls(), |rig| {
        let with_affinities = object(SESSION_ATTRIBUTE, 1, &[1, 2, 4, 0x0707_0000]);
        for (tunnel, attribute) in (1..).zip([with_affinities, object(SESSION_ATTRIBUTE, 99, &[5])]) {
            let path = rig.send(UP, Call::mpls(tunnel, 1.0).path().with(attribute.clone())).one(Path, DOWN);
            assert_eq!(path.get(SESSION_ATTRIBUTE), attribute);
        }
    });
}

fn fast_and_software_messages(rig: &Rig) -> (u64, u64) {
    let counts = rig.switch.counts();
    (counts.fast_path_messages, counts.software_messages)
}

/// Calls as routers make them (RFC 3209, 3; RFC 2961, 4) need no control thread, unless the fast path is off.
#[test]
fn usual_messages_take_the_fast_path() {
    for (setup, call, label) in [(Setup::mpls(), CALL, OUT_LABEL), (Setup::sonet(12), CIRCUIT, time_slot(1, 1))] {
        on_every_path(setup, |rig| {
            let record = recorded_route(&[strict(HEAD)]);
            let path = call.routed_path().with(adspec(1, 10.0, 0, 1500)).with(record.clone()).numbered(1);
            let resv = call.resv(label).with(record).numbered(1);
            for (node, message) in [(UP, &path), (DOWN, &resv), (UP, &path), (DOWN, &resv)] {
                rig.send(node, message.clone());
            }
            let fast_path = rig.setup.settings.fast_path;
            assert_eq!(rig.connection().software, !fast_path);
            let tear = rig.send(DOWN, call.resv_tear().numbered(2)).one(ResvTear, UP);
            rig.send(UP, Message::new(Ack, [tear.ack()]));
            rig.send(UP, call.path_tear().numbered(2)).one(PathTear, DOWN);
            assert_eq!(fast_and_software_messages(rig), if fast_path { (7, 0) } else { (0, 7) });
        });
    }
}

/// A worker handles the objects that a switch only passes on, and routes of 16 hops with node IDs and labels (RFC 4561).
#[test]
fn opaque_objects_and_long_routes_take_the_fast_path() {
    let hops = |side: u8| (1..=16).map(move |hop| strict(std::net::Ipv4Addr::new(172, 16, side, hop)));
    let labelled = |side: u8| {
        Vec::from_iter(hops(side).zip(hops(side + 1)).flat_map(|(node, hop)| [node, hop, [0x0308_0101, 299_776]]))
    };
    // Junos's properties, FAST_REROUTE, LSP_ATTRIBUTES, another vendor's private object, and policy data.
    let opaque = [204, 205, 197, 252, POLICY_DATA].map(|class| object(class, 4, &[2636; 5]));
    let explicit =
        explicit_route(&[strict(ROUTER_ID), strict(DOWN.address)].into_iter().chain(hops(0)).collect::<Vec<_>>());
    let path = CALL.path().with(explicit).followed_by(opaque.clone()).with(recorded_route(&labelled(1)));
    let resv = CALL.resv(OUT_LABEL).followed_by(opaque.clone()).with(recorded_route(&labelled(3)));
    on_every_path(Setup::mpls(), |rig| {
        let mut heard = vec![rig.send(UP, path.clone()).one(Path, DOWN), rig.send(DOWN, resv.clone()).one(Resv, UP)];
        heard.extend(rig.wait(seconds(46)).0);
        assert!(heard.len() >= 4);
        for heard in heard {
            assert!(opaque.iter().all(|object| heard.objects.contains(object)), "{heard:?}");
            let came = if heard.kind == Path { &path } else { &resv };
            assert!(heard.get(RECORD_ROUTE).words.ends_with(&came.get(RECORD_ROUTE).words), "{heard:?}");
        }
        rig.send(UP, path.clone()).nothing();
        rig.send(DOWN, resv.clone()).nothing();
        rig.send(UP, CALL.path_tear().followed_by(opaque.clone())).one(PathTear, DOWN);
        assert_eq!(fast_and_software_messages(rig), if rig.setup.settings.fast_path { (5, 0) } else { (0, 5) });
    });
}

/// Routers put their own objects in several places. A Path in any of these orders goes on in that order, with its
/// refreshes byte for byte the same. A Path in an odd order goes on in the order of RFC 3209, 3.1.
#[test]
fn a_path_goes_on_with_its_objects_in_their_places() {
    let (own, attribute) = (object(204, 1, &[1, 2]), object(SESSION_ATTRIBUTE, 7, &[0x0707_0000]));
    let plain = CALL.routed_path().with(attribute).with(recorded_route(&[strict(HEAD)]));
    let usual = [
        SESSION,
        RSVP_HOP,
        TIME_VALUES,
        EXPLICIT_ROUTE,
        LABEL_REQUEST,
        SESSION_ATTRIBUTE,
        SENDER_TEMPLATE,
        SENDER_TSPEC,
        RECORD_ROUTE,
    ];
    let with_own_at = |at: usize| [&usual[..at], &[204], &usual[at..]].concat();
    let mut reversed = with_own_at(6);
    reversed.reverse();
    let orders = [5, 6, 9].map(|at| (with_own_at(at), with_own_at(at)));
    for (came, goes) in orders.into_iter().chain([(reversed, with_own_at(6))]) {
        let objects = came.iter().map(|&class| if class == 204 { own.clone() } else { plain.get(class) });
        let path = Message { objects: objects.collect(), ..plain.clone() };
        on_every_path(Setup::mpls(), |rig| {
            let trigger = rig.send(UP, path.clone()).one(Path, DOWN);
            assert_eq!(Vec::from_iter(trigger.objects.iter().map(|object| object.class)), goes);
            let refreshes = rig.wait(seconds(46)).0;
            assert!(!refreshes.is_empty() && refreshes.iter().all(|refresh| refresh.objects == trigger.objects));
        });
    }
}

/// RFC 2205, 3.10 and RFC 3473, 10.1: an object that has a place in the order goes on in that place.
#[test]
fn a_notify_request_goes_on_before_the_sender_descriptor() {
    on_every_path(Setup::mpls(), |rig| {
        let path = rig.send(UP, CALL.path().followed_by([object(NOTIFY_REQUEST, 1, &[1])])).one(Path, DOWN);
        let place = |class| path.objects.iter().position(|object| object.class == class).unwrap();
        assert!(place(NOTIFY_REQUEST) < place(SENDER_TEMPLATE));
    });
}

/// Any other message takes its session to the control thread, with its state. When the session has ended
/// there, it starts on the fast path again.
#[test]
fn a_session_moves_to_the_control_thread_and_back() {
    let unusual = [
        (UP, Call::mpls(1, 20.0).routed_path()),
        (UP, CALL.routed_path().with(object(204, 1, &[0]))),
        (UP, CALL.resv_err((1, 2))),
        (DOWN, CALL.path_err(0, (25, 3))),
    ];
    for (node, message) in unusual {
        let mut rig = Rig::new(Setup::mpls().changed(|it| it.settings.workers = 2));
        rig.establish(CALL);
        let fabric = rig.switch.crossconnects();
        assert_eq!(rig.send(node, message).0.len(), 1);
        assert_eq!((rig.connection().software, rig.switch.crossconnects()), (true, fabric));
        rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        assert_eq!(fast_and_software_messages(&rig), (2, 2));
        rig.assert_nothing_held();
        rig.establish(CALL);
        assert_eq!((rig.connection().software, fast_and_software_messages(&rig)), (false, (4, 2)));
    }
}

/// The messages of a session keep their order while it moves.
#[test]
fn a_move_reorders_nothing() {
    on_every_path(Setup::mpls(), |rig| {
        let messages = [CALL.path(), Call::mpls(1, 20.0).path(), CALL.path_tear(), Call::mpls(1, 30.0).path()];
        let output = rig.send_packets(UP, &messages.map(|message| UP.packet(&message)));
        output.exactly([(Path, DOWN), (Path, DOWN), (PathTear, DOWN), (Path, DOWN)]);
        rig.wait(seconds(1));
        rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP);
        assert_eq!(rig.reserved_megabits(DOWN), 30);
    });
}
