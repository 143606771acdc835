//! Diffserv-aware traffic engineering: CLASSTYPE (RFC 4124), and the constraints of RFC 4127 and RFC 4125.

mod model;

use rsvpx_admission::BandwidthModel::{self, *};
use rsvpx_admission::{Bandwidth, BandwidthConstraints, ClassType, Priorities};
use rsvpx_control::ReloadError;
use rsvpx_te::{Rejection, Request};

use crate::kit::tunnel::*;
use crate::kit::*;
use crate::tshark::assert_read;

const CLASSTYPE: u8 = 66;
const NO_BANDWIDTH: (u8, u16) = (1, 2);

fn ct(number: u8) -> ClassType {
    number.try_into().unwrap()
}

fn megabits(count: u64) -> Bandwidth {
    request(count).bandwidth
}

fn class_type(word: u32) -> Object {
    object(CLASSTYPE, 1, &[word])
}

/// `limits` has the number of each constraint, and its megabits.
fn constraints(model: BandwidthModel, limits: &[(usize, u64)]) -> BandwidthConstraints {
    let mut constraints = BandwidthConstraints { model, ..Default::default() };
    limits.iter().for_each(|&(number, limit)| constraints.limits[number] = Some(megabits(limit)));
    constraints
}

fn constrained(model: BandwidthModel, limits: &[(usize, u64)]) -> Setup {
    Setup::mpls().changed(|it| it.settings.links[1].constraints = constraints(model, limits))
}

/// In the order of RFC 4124, 6.1.1.
fn path_at(call: Call, class: u8, [setup, holding]: [u8; 2]) -> Message {
    let flags = if call.shared { 4 } else { 0 };
    let mut path = call.path().with(object(SESSION_ATTRIBUTE, 7, &[u32::from_be_bytes([setup, holding, flags, 0]), 0]));
    if class != 0 {
        path.objects.insert(5, class_type(class.into()));
    }
    path
}

fn path(call: Call, class: u8) -> Message {
    path_at(call, class, [7, 7])
}

#[track_caller]
fn is_admitted(rig: &mut Rig, path: Message) -> bool {
    let heard = rig.send(UP, path);
    let is_admitted = heard.of_kind(PathErr).0.is_empty();
    if is_admitted {
        _ = heard.one(Path, DOWN)
    } else {
        assert_eq!(heard.one(PathErr, UP).error(), NO_BANDWIDTH)
    }
    is_admitted
}

/// In megabits, for each constraint of the link to [`DOWN`].
fn reserved(rig: &Rig) -> Vec<u64> {
    rig.switch.links()[1].constraints.iter().map(|it| it.reserved.bits_per_second() / 1_000_000).collect()
}

/// Only the first CLASSTYPE counts or goes on, and a Resv has none (6.3).
#[test]
fn the_object_goes_on_in_its_place_on_the_fast_path() {
    let (policy, fast_reroute) = (object(POLICY_DATA, 1, &[0]), object(205, 1, &[0; 5]));
    let mut behind_opaque = path(CALL, 3);
    behind_opaque.objects.insert(5, fast_reroute);
    for (sent, after) in [
        (path(CALL, 3), SENDER_TEMPLATE),
        (CALL.path().with(class_type(3)), SENDER_TEMPLATE),
        (path(CALL, 3).followed_by([class_type(5)]), SENDER_TEMPLATE),
        (CALL.path().with(policy).with(class_type(3)), POLICY_DATA),
        (behind_opaque, 205),
    ] {
        on_every_path(Setup::mpls(), |rig| {
            let trigger = rig.send(UP, sent.clone()).one(Path, DOWN);
            assert_eq!(trigger.classes()[4..7], [SESSION_ATTRIBUTE, CLASSTYPE, after]);
            assert_eq!(trigger.all(CLASSTYPE).collect::<Vec<_>>(), [&class_type(3)]);
            assert_eq!(rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP).find(CLASSTYPE), None);
            assert_eq!(rig.wait(seconds(46)).of_kind(Path).0[0].objects, trigger.objects);
            let connection = rig.connection();
            assert_eq!((connection.class_type, connection.software), (ct(3), !rig.setup.settings.fast_path));
            assert_eq!(rig.send(UP, path(CALL.ending_here(), 3)).one(Resv, UP).find(CLASSTYPE), None);
        });
    }
}

/// Sections 6.2.1, 6.3 and 6.4.
#[test]
fn a_wrong_object_is_refused() {
    on_every_path(Setup::mpls(), |rig| {
        let plain_session = object(SESSION, 1, &[TAIL.into(), 17 << 24 | 5000]);
        assert_eq!(rig.refusal(path(CALL, 1).without(LABEL_REQUEST)), (28, 1));
        assert_eq!(
            rig.refusal(path(CALL, 1).with(plain_session).with(object(SENDER_TEMPLATE, 1, &[HEAD.into(), 1]))),
            (28, 1)
        );
        assert_eq!(rig.refusal(path(CALL, 1).with(class_type(0))), (28, 3));
        assert_eq!(rig.refusal(path(CALL.ending_here(), 1).with(class_type(8))), (28, 3));
        assert_eq!(rig.refusal(path(CALL, 1).with(object(CLASSTYPE, 2, &[1]))), (14, 66 << 8 | 2));
        rig.send(UP, path(CALL, 1).with(object(CLASSTYPE, 1, &[1, 0]))).nothing();
        assert_eq!(rig.drops("bad_object_length"), 1);
        rig.assert_nothing_held();
        rig.send(UP, path(CALL, 1).with(class_type(0xffff_fff2))).one(Path, DOWN);
        assert_eq!(rig.connection().class_type, ct(2));
    });
}

/// The mapping is that of example 2 (4.4.2).
#[test]
fn class_type_and_priorities_must_form_te_classes() {
    let mapping = [(1, 0), (0, 1), (1, 2), (0, 3)].into_iter().map(|(class, priority)| (ct(class), priority)).collect();
    on_every_path(Setup::mpls().changed(|it| it.settings.te_classes = mapping), |rig| {
        for (class, priorities, value) in
            [(2, [0, 0], 2), (1, [1, 0], 4), (1, [2, 1], 5), (1, [3, 3], 6), (1, [200, 0], 4)]
        {
            assert_eq!(rig.refusal(path_at(CALL, class, priorities)), (28, value));
        }
        assert!(is_admitted(rig, path_at(CALL, 1, [2, 0])));
        let own = Request { class_type: ct(1), priorities: Priorities { setup: 3, holding: 0 }, ..request(1) };
        assert_eq!(rig.rejection(own), Rejection::NoTeClass(ct(1), 3));
        let expected = ["CT: 1", "Unsupported Class-Type", "CT and setup priority do not form a configured TE-Class"];
        assert_read(&rig.frames, &[Path, PathErr], &expected);
    });
}

#[test]
fn without_constraints_all_class_types_share_the_link() {
    on_every_path(Setup::mpls(), |rig| {
        let admitted = [(1, 7, 60.0), (2, 0, 41.0), (3, 1, 40.0), (4, 2, 1.0)]
            .map(|(tunnel, class, rate)| is_admitted(rig, path(Call::mpls(tunnel, rate), class)));
        assert_eq!(admitted, [true, false, true, false]);
    });
}

/// The examples in section 4 of RFC 4127 and section 3 of RFC 4125: voice is class type 1 on a link of 2.5 Gbit/s.
#[test]
fn the_examples_of_both_models() {
    let dolls = [(1, 1501.0, false), (1, 1500.0, true), (1, 1.0, false), (0, 1001.0, false), (0, 1000.0, true)];
    let dolls_without_voice = [(0, 2500.0, true), (1, 1.0, false)];
    let allocation = [(0, 2001.0, false), (0, 2000.0, true), (0, 1.0, false), (1, 501.0, false), (1, 500.0, true)];
    let allocation_voice_first = [(1, 1001.0, false), (1, 1000.0, true), (0, 1501.0, false), (0, 1500.0, true)];
    let (rdm, mam) = (constrained(RussianDolls, &[(1, 1500)]), constrained(MaximumAllocation, &[(0, 2000), (1, 1000)]));
    for (setup, calls) in
        [(&rdm, &dolls[..]), (&rdm, &dolls_without_voice), (&mam, &allocation), (&mam, &allocation_voice_first)]
    {
        on_every_path(setup.clone().changed(|it| it.settings.links[1].bandwidth = megabits(2500)), |rig| {
            for (tunnel, &(class, rate, fits)) in (1..).zip(calls) {
                assert_eq!(is_admitted(rig, path(Call::mpls(tunnel, rate), class)), fits, "{class}, {rate}");
            }
        });
    }
}

#[test]
fn preemption_frees_room_under_the_constraint_that_lacks_it() {
    // Tunnel 1 is the weakest, but only class types 1 and 2 count against BC1.
    for (model, victims) in [(RussianDolls, vec![2]), (MaximumAllocation, vec![3])] {
        on_every_path(constrained(model, &[(1, if model == RussianDolls { 40 } else { 20 })]), |rig| {
            for (tunnel, class, priority) in [(1, 0, 7), (2, 2, 6), (3, 1, 5)] {
                assert!(is_admitted(rig, path_at(Call::mpls(tunnel, 20.0), class, [priority; 2])));
            }
            let hopeless = rig.send(UP, path_at(Call::mpls(8, 41.0), 1, [0, 0]));
            assert_eq!(hopeless.one(PathErr, UP).error(), NO_BANDWIDTH);
            let heard = rig.send(UP, path_at(Call::mpls(9, 15.0), 1, [0, 0]));
            assert_eq!(
                heard.of_kind(PathTear).0.iter().map(|it| it.get(SESSION).words[1]).collect::<Vec<_>>(),
                victims
            );
            heard.of_kind(Path).one(Path, DOWN);
            assert_eq!(reserved(rig), [if model == RussianDolls { 35 } else { 15 }]);
        });
    }
}

#[test]
fn paths_that_preempt_together_each_get_their_room() {
    on_every_path(constrained(RussianDolls, &[(1, 30)]), |rig| {
        (1..=3).for_each(|tunnel| assert!(is_admitted(rig, path(Call::mpls(tunnel, 10.0), 1))));
        let urgent = [(4, 5.0), (5, 5.0), (6, 8.0)].map(|(tunnel, rate)| path_at(Call::mpls(tunnel, rate), 2, [0, 0]));
        let heard = rig.send_packets(UP, &urgent.map(|path| UP.packet(&path)));
        assert_eq!((heard.of_kind(Path).0.len(), heard.of_kind(PathTear).0.len(), reserved(rig)), (3, 2, vec![28]));
    });
}

#[test]
fn a_deferred_path_waits_for_room_in_its_class_type() {
    on_every_path(
        constrained(RussianDolls, &[(1, 30)]).changed(|it| it.settings.deferral.default = seconds(5)),
        |rig| {
            let [voice, data] = [Call::mpls(1, 30.0), Call::mpls(2, 30.0)];
            assert!(is_admitted(rig, path(voice, 1)) && is_admitted(rig, path(data, 0)));
            assert_eq!(rig.refusal(path(Call::mpls(3, 31.0), 1)), NO_BANDWIDTH);
            rig.send(UP, path(Call::mpls(4, 10.0), 1)).nothing();
            rig.send(UP, data.path_tear()).one(PathTear, DOWN);
            rig.send(UP, voice.path_tear()).exactly([(PathTear, DOWN), (Path, DOWN)]);
        },
    );
}

#[test]
fn a_reload_constrains_what_is_reserved_already() {
    on_every_path(Setup::mpls(), |rig| {
        let constrain = |rig: &mut Rig, model, limits: &[(usize, u64)]| {
            rig.reload(vec![], |it| it.settings.links[1].constraints = constraints(model, limits)).map(Output::nothing)
        };
        assert!(is_admitted(rig, path(Call::mpls(1, 40.0), 2)));
        constrain(rig, RussianDolls, &[(1, 30)]).unwrap();
        assert!(!is_admitted(rig, path(Call::mpls(2, 1.0), 1)));
        // An LSP beyond the new limit may shrink, even if it is still beyond the limit then.
        assert!(is_admitted(rig, path(Call::mpls(1, 35.0), 2)));
        assert_eq!(reserved(rig), [35]);
        constrain(rig, MaximumAllocation, &[(1, 30)]).unwrap();
        assert!(is_admitted(rig, path(Call::mpls(2, 30.0), 1)));
        assert_eq!(
            constrain(rig, MaximumAllocation, &[(0, 30)]),
            Err(ReloadError::NeedsRestart(vec!["bc0 of a [[link]] that began without constraints"]))
        );
        constrain(rig, RussianDolls, &[]).unwrap();
        assert!(is_admitted(rig, path(Call::mpls(3, 30.0), 1)));
    });
}

#[test]
fn a_preemptor_does_not_enforce_a_lowered_constraint() {
    on_every_path(Setup::mpls(), |rig| {
        (1..=4).for_each(|tunnel| assert!(is_admitted(rig, path(Call::mpls(tunnel, 20.0), 1))));
        rig.reload(vec![], |it| it.settings.links[1].constraints = constraints(RussianDolls, &[(1, 40)])).unwrap();
        let urgent = path_at(Call::mpls(9, 1.0), 1, [0, 0]);
        assert_eq!((rig.refusal(urgent.clone()), reserved(rig)), (NO_BANDWIDTH, vec![80]));
        (1..=2).for_each(|tunnel| _ = rig.send(UP, Call::mpls(tunnel, 20.0).path_tear()));
        rig.send(UP, urgent).of_kind(PathTear).one(PathTear, DOWN);
        assert_eq!(reserved(rig), [21]);
    });
}

#[test]
fn a_tunnel_names_its_class_type_and_is_held_to_its_limit() {
    on_every_path(constrained(RussianDolls, &[(1, 30)]), |rig| {
        let voice = |rate| Request { class_type: ct(1), ..request(rate) };
        let sent = rig.connect(voice(20)).0.one(Path, DOWN);
        assert_eq!(sent.classes()[5..8], [SESSION_ATTRIBUTE, CLASSTYPE, SENDER_TEMPLATE]);
        assert_eq!(refuser(&rig.connect(voice(20)).1.tunnel()), (ROUTER_ID, 1, 2));
        assert_eq!(rig.connect(request(20)).0.one(Path, DOWN).find(CLASSTYPE), None);
        assert_read(&rig.frames, &[Path], &["CT: 1"]);
    });
}
