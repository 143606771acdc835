//! INTEGRITY. The neighbours sign and check by the RFC's steps, with nothing of the switch's code.

use hmac::{Hmac, Mac};
use rsvpx_datapath::{Algorithm, Key, Secret};

use crate::kit::*;
use crate::tshark::assert_read;

#[derive(Clone, Copy)]
struct Shared {
    id: u32,
    algorithm: Algorithm,
    secret: &'static str,
}

const MD5: Shared = Shared { id: 1, algorithm: Algorithm::Md5, secret: "first" };
const SHA: Shared = Shared { id: 2, algorithm: Algorithm::Sha256, secret: "second" };

impl Shared {
    fn with(self, node: Node) -> Key {
        Key {
            neighbor: vec![node.address],
            id: Some(self.id.into()),
            algorithm: self.algorithm,
            secret: Secret::new(self.secret),
            valid_from: Duration::ZERO,
            valid_until: None,
        }
    }

    fn digest(self, mut bytes: Vec<u8>) -> Vec<u32> {
        bytes[2..4].fill(0);
        let secret = self.secret.as_bytes();
        let digest = match self.algorithm {
            Algorithm::Md5 => {
                Hmac::<md5::Md5>::new_from_slice(secret).unwrap().chain_update(bytes).finalize().into_bytes().to_vec()
            }
            Algorithm::Sha256 => Hmac::<sha2::Sha256>::new_from_slice(secret)
                .unwrap()
                .chain_update(bytes)
                .finalize()
                .into_bytes()
                .to_vec(),
        };
        digest.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect()
    }

    fn object(self, sequence: u64, digest: &[u32]) -> Object {
        object(INTEGRITY, 1, &[&[1 << 31, self.id, (sequence >> 32) as u32, sequence as u32], digest].concat())
    }

    fn blank(self, sequence: u64) -> Object {
        self.object(sequence, &vec![0; self.digest(vec![0; 4]).len()])
    }

    fn sign(self, sequence: u64, message: Message) -> Message {
        let blank = message.led_by(self.blank(sequence));
        blank.clone().with(self.object(sequence, &self.digest(blank.bytes())))
    }

    /// Returns the sequence number.
    #[track_caller]
    fn check(self, message: &Message) -> u64 {
        let words = message.get(INTEGRITY).words;
        let sequence = u64::from(words[2]) << 32 | u64::from(words[3]);
        assert_eq!(*message, self.sign(sequence, message.clone().without(INTEGRITY)));
        sequence
    }
}

fn keyed(keys: &[Key]) -> Setup {
    Setup::mpls().changed(|it| (it.settings.security.keys, it.settings.started_at) = (keys.into(), seconds(1000)))
}

/// Each message carries a digest by its neighbour's key, and a sequence number that rises, even over a restart
/// (RFC 2747, 3.2 and 4.1).
#[test]
fn each_hop_has_its_own_signature() {
    on_every_path(keyed(&[MD5.with(UP), SHA.with(DOWN)]), |rig| {
        let path = rig.send(UP, MD5.sign(5, CALL.routed_path())).one(Path, DOWN);
        MD5.check(&rig.send(DOWN, SHA.sign(5, CALL.resv(OUT_LABEL))).one(Resv, UP));
        assert_eq!(rig.connection().software, !rig.setup.settings.fast_path);
        let tear = rig.send(UP, MD5.sign(6, CALL.path_tear())).one(PathTear, DOWN);
        assert_eq!([&path, &tear].map(|message| SHA.check(message)), [1000 << 32, (1000 << 32) + 2]);
        assert_read(&rig.frames, &[Path, Resv, PathTear], &["INTEGRITY", "Flags: 0x80"]);
    });
}

/// A message without INTEGRITY, or with a digest that does not match, is discarded (RFC 2747, 4 and 4.2). That holds
/// for the whole secured interface, and nobody elsewhere can speak in the neighbour's place.
#[test]
fn a_message_that_is_not_rightly_signed_changes_nothing() {
    on_every_path(keyed(&[MD5.with(UP)]), |rig| {
        rig.send(UP, MD5.sign(1, CALL.routed_path())).one(Path, DOWN);
        let (tear, stranger) = (CALL.path_tear().numbered(9), Node::new(0, 9));
        for (node, message) in [
            (UP, tear.clone()),
            (UP, Shared { secret: "wrong", ..MD5 }.sign(2, tear.clone())),
            (UP, Shared { id: 7, ..MD5 }.sign(2, tear.clone())),
            (UP, Shared { algorithm: Algorithm::Sha256, ..MD5 }.sign(2, tear.clone())),
            (UP, MD5.sign(2, tear.clone()).without(SENDER_TSPEC)),
            (UP, tear.clone().led_by(MD5.object(2, &[]))),
            (SIDE, tear.clone()),
            (stranger, Call { upstream: stranger, ..Call::mpls(2, 1.0) }.path()),
            (SIDE, Call { upstream: SIDE, ..Call::mpls(1, 1.0) }.path()),
        ] {
            rig.send(node, message).nothing();
        }
        rig.wait(ms(100)).nothing();
        assert_eq!(
            (rig.drops("unsigned"), rig.drops("bad_signature"), rig.connection().previous_hop),
            (4, 5, UP.address)
        );
        rig.send(UP, MD5.sign(2, tear)).one(PathTear, DOWN);
    });
}

/// A sequence number is valid if it is the highest, or within the window and unseen, modulo 2^64 (RFC 2747, 4.2).
#[test]
fn a_replayed_message_is_ignored() {
    on_every_path(keyed(&[MD5.with(UP)]).changed(|it| it.settings.security.replay_window = 32), |rig| {
        let late = u64::MAX - 40;
        let cases = [
            (late, true),
            (late, false),
            (late + 31, true),
            (late - 32, false),
            (late + 1, true),
            (late + 1, false),
            (3, true),
            (late + 30, true),
        ];
        for (tunnel, (sequence, is_valid)) in (1..).zip(cases) {
            let heard = rig.send(UP, MD5.sign(sequence, Call::mpls(tunnel, 1.0).path()));
            assert_eq!(heard.of_kind(Path).0.len(), usize::from(is_valid), "message {tunnel}");
        }
        assert_eq!(rig.drops("replayed"), 3);
    });
}

/// A security association has one direction (RFC 2747, 2.1), so a message that is sent back is not the neighbour's.
#[test]
fn the_switch_does_not_take_its_own_message() {
    for id in [None, Some(1)] {
        let mut rig = Rig::new(keyed(&[Key { id, ..MD5.with(UP) }]));
        let hello = Message::new(Hello, [object(HELLO, 1, &[7, 0])]);
        let answer = rig.send(UP, MD5.sign(1, hello.clone())).one(Hello, UP).message;
        rig.send(UP, answer).nothing();
        assert_eq!(rig.events("neighbors_restarted"), 0);
        rig.send(UP, MD5.sign(2, hello)).one(Hello, UP);
    }
}

/// The window is of messages, however far apart a clock puts their numbers (RFC 2747, 3.2 and 4.2).
#[test]
fn the_window_moves_with_the_messages() {
    let mut rig = Rig::new(keyed(&[MD5.with(UP)]).changed(|it| it.settings.security.replay_window = 4));
    let cases = [(1, 1), (3, 1), (2, 1), (5, 1), (6, 1), (7, 1), (8, 1), (9, 1), (10, 1), (4, 0)];
    for (second, heard) in cases {
        assert_eq!(
            rig.send(UP, MD5.sign(second << 32, Call::mpls(second as u16, 1.0).path())).of_kind(Path).0.len(),
            heard,
            "{second}"
        );
    }
}

/// Keys belong to neighbours (RFC 2747, 2.1), so a new LSP of a session may come by one that has none (RFC 3209,
/// 4.6.4).
#[test]
fn a_session_may_move_to_a_neighbour_without_a_key() {
    on_every_path(keyed(&[MD5.with(UP)]), |rig| {
        rig.send(UP, MD5.sign(1, CALL.routed_path())).one(Path, DOWN);
        rig.establish(Call { upstream: SIDE, lsp: 2, ..CALL });
        assert_eq!(rig.switch.connections().len(), 2);
    });
}

/// Both keys are taken while they overlap, and the sender changes in the middle (RFC 2747, 5.1). The last key goes on
/// past its end (5.3).
#[test]
fn keys_roll_over() {
    let old = Key { valid_until: Some(seconds(1020)), ..MD5.with(UP) };
    let new = Key { valid_from: seconds(1010), valid_until: Some(seconds(1030)), ..SHA.with(UP) };
    let mut rig = Rig::new(keyed(&[new, old]));
    for (time, (taken, sent)) in (0..).zip([
        ([true, false], MD5),
        ([true, true], MD5),
        ([true, true], SHA),
        ([false, true], SHA),
        ([false, true], SHA),
    ]) {
        rig.wait(seconds([1, 11, 4, 5, 20][time]));
        for (key, is_taken) in [MD5, SHA].into_iter().zip(taken) {
            let heard = rig.send(UP, key.sign(time as u64, Call { tail: UNROUTABLE, ..CALL }.path())).0;
            assert_eq!(heard.len(), usize::from(is_taken), "step {time}");
            heard.iter().for_each(|error| _ = sent.check(error));
        }
    }
    assert!(rig.switch.neighbors()[0].key_expired);
}

/// A retransmission is a new message with a new sequence number (RFC 2747, 4.1), and a Bundle may be signed as a whole
/// (RFC 2961, 3.2).
#[test]
fn retransmissions_and_bundles_are_signed() {
    on_every_path(keyed(&[MD5.with(UP)]), |rig| {
        let inside = CALL.ending_here().path().numbered(1).capable().bytes();
        let blank = bundle(&[MD5.blank(1).bytes(), inside.clone()]);
        rig.send_packets(UP, &[UP.direct(bundle(std::slice::from_ref(&inside)))]).nothing();
        let signed = bundle(&[MD5.object(1, &MD5.digest(blank)).bytes(), inside]);
        let resv = rig.send_packets(UP, &[UP.direct(signed)]).one(Resv, UP);
        assert_eq!(MD5.check(&rig.wait(ms(600)).one(Resv, UP)), MD5.check(&resv) + 2);
    });
}

/// A Challenge needs no signature, and is returned in a signed Response (RFC 2747, 4.3; types 25 and 26 by RFC 3097).
#[test]
fn a_challenge_is_answered() {
    let mut rig = Rig::new(keyed(&[MD5.with(UP)]));
    let challenge = |id| object(64, 1, &[0, id, 0xc00c_1e00, 1]);
    rig.send(UP, Message::new(Challenge, [challenge(9)])).nothing();
    let response = rig.send(UP, Message::new(Challenge, [challenge(MD5.id)])).one(Response, UP);
    MD5.check(&response);
    assert_eq!(response.objects[1..], [challenge(MD5.id)]);
}

/// A key identifier is its sender's own (RFC 2747, 2.1), so without a shared one any is taken but the switch's.
#[test]
fn a_router_may_choose_its_key_identifier() {
    let mut rig = Rig::new(keyed(&[Key { id: None, ..MD5.with(UP) }]));
    let error =
        rig.send(UP, Shared { id: 77, ..MD5 }.sign(1, Call { tail: UNROUTABLE, ..CALL }.path())).one(PathErr, UP);
    rig.send(UP, error.message).nothing();
    assert_eq!(rig.drops("bad_signature"), 1);
}

/// Keys can be changed without a restart (RFC 2747, section 5), and that opens no way for a replay.
#[test]
fn keys_come_and_go_with_a_reload() {
    on_every_path(Setup::mpls(), |rig| {
        let use_keys =
            |rig: &mut Rig, keys: &[Key]| rig.reload(vec![], |it| it.settings.security.keys = keys.to_vec()).unwrap();
        rig.establish(CALL);
        use_keys(rig, &[MD5.with(UP)]);
        rig.send(UP, CALL.path_tear()).nothing();
        let path = MD5.sign(7, Call::mpls(2, 1.0).ending_here().path());
        assert_eq!(rig.send(UP, path.clone()).one(Resv, UP).get(INTEGRITY).words[1], MD5.id);

        use_keys(rig, &[SHA.with(UP), Key { valid_until: Some(seconds(60)), ..MD5.with(UP) }]);
        rig.send(UP, path.clone()).one(Challenge, UP);
        use_keys(rig, &[Key { id: None, ..MD5.with(UP) }]);
        rig.send(UP, path).nothing();
        use_keys(rig, &[SHA.with(UP)]);
        rig.send(UP, MD5.sign(8, CALL.path_tear())).nothing();
        assert_eq!(["unsigned", "replayed", "bad_signature"].map(|cause| rig.drops(cause)), [1, 2, 1]);
        rig.send(UP, SHA.sign(1, CALL.path_tear())).one(PathTear, DOWN);
    });
}

const CHALLENGE: u8 = 64;

fn new_path(key: Shared, sequence: u64, tunnel: u16) -> Message {
    key.sign(sequence, Call::mpls(tunnel, 0.0).path())
}

fn response(key: Shared, sequence: u64, challenge: &Message) -> Message {
    key.sign(sequence, Message::new(Response, [challenge.get(CHALLENGE)]))
}

/// Has [`UP`] go on from a sequence number that the switch does not take.
fn shake_hands(rig: &mut Rig, sequence: u64) {
    rig.wait(seconds(1));
    let challenge = rig.send(UP, new_path(MD5, sequence - 1, 999)).one(Challenge, UP);
    rig.send(UP, response(MD5, sequence, &challenge)).nothing();
}

/// The Response to a Challenge gives the neighbour's present sequence number (RFC 2747, 4.3). The messages of its earlier
/// run are ahead of that, and must not be taken again.
#[test]
fn a_neighbour_that_restarts_with_lower_numbers_is_challenged() {
    on_every_path(keyed(&[Key { id: None, ..MD5.with(UP) }]), |rig| {
        let key = Shared { id: 77, ..MD5 };
        let old = [1, 2].map(|tunnel| new_path(key, u64::from(9000 + tunnel) << 32, tunnel));
        old.iter().for_each(|path| _ = rig.send(UP, path.clone()).one(Path, DOWN));
        let challenge = rig.send(UP, new_path(key, 5, 3)).one(Challenge, UP);
        assert_eq!((challenge.classes(), &challenge.get(CHALLENGE).words[..2]), (vec![CHALLENGE], &[0, 77][..]));
        assert_read(&rig.frames[2..], &[Challenge], &["(25)", "(64)", "000000000000004d"]);
        rig.send(UP, response(key, 6, &challenge)).nothing();
        rig.send(UP, new_path(key, 7, 3)).one(Path, DOWN);
        rig.send(UP, new_path(key, 60, 4)).one(Path, DOWN);

        let before = rig.drops("replayed");
        for replay in old.into_iter().chain([new_path(key, 5, 3), response(key, 6, &challenge), new_path(key, 7, 3)]) {
            rig.send(UP, replay).nothing();
        }
        assert_eq!(rig.drops("replayed") - before, 5);
        rig.wait(seconds(5)).nothing();
    });
}

/// A Challenge is repeated, each handshake has its own cookie, and a sender without the Handshake Flag gets none
/// (RFC 2747, 4.3).
#[test]
fn challenges_are_few_and_differ() {
    on_every_path(keyed(&[MD5.with(UP)]), |rig| {
        let path = new_path(MD5, 5000, 1);
        rig.send(UP, path.clone()).one(Path, DOWN);
        let blank = CALL.path().led_by(object(INTEGRITY, 1, &[0, MD5.id, 0, 1, 0, 0, 0, 0]));
        let unflagged = object(INTEGRITY, 1, &[&[0, MD5.id, 0, 1], &MD5.digest(blank.bytes())[..]].concat());
        rig.send(UP, blank.with(unflagged)).nothing();
        assert_eq!(rig.drops("replayed"), 1);

        let mut cookies = Vec::new();
        for _ in 0..600 {
            let heard = [rig.send(UP, path.clone()), rig.wait(ms(10))].into_iter().flat_map(|output| output.0);
            cookies.extend(heard.map(|challenge| challenge.get(CHALLENGE).words[2..].to_vec()));
        }
        assert!(
            (6..=7).contains(&cookies.len()) && cookies[0] == cookies[2] && cookies[0] != cookies[3],
            "{cookies:?}"
        );
        assert!(rig.wait(seconds(10)).0.len() <= 2);
    });
}

/// A Response counts only with the cookie and the key of the Challenge (RFC 2747, 4.2 and 4.3). The switch cannot be
/// made to sign one for itself.
#[test]
fn only_the_neighbour_can_answer_a_challenge() {
    let mut rig = Rig::new(keyed(&[MD5.with(UP), SHA.with(DOWN)]));
    rig.send(UP, new_path(MD5, 9000, 1)).one(Path, DOWN);
    let challenge = rig.send(UP, new_path(MD5, 5, 2)).one(Challenge, UP).message;
    let guessed = Message::new(Challenge, [object(CHALLENGE, 1, &[0, MD5.id, 1, 2])]);
    for (node, message) in [
        (UP, response(MD5, 6, &guessed)),
        (UP, response(Shared { secret: "wrong", ..MD5 }, 6, &challenge)),
        (UP, response(MD5, 6, &challenge).without(INTEGRITY)),
        (DOWN, response(SHA, 6, &challenge)),
        (UP, challenge.clone()),
    ] {
        rig.send(node, message).nothing();
        rig.send(UP, new_path(MD5, 7, 2)).nothing();
    }
    rig.send(UP, response(MD5, 8, &challenge)).nothing();
    rig.send(UP, new_path(MD5, 9, 2)).one(Path, DOWN);
}

/// Somebody who provokes a Challenge and holds the Response back cannot replay the messages in between.
#[test]
fn a_late_response_does_not_move_the_window_back() {
    let mut rig = Rig::new(keyed(&[MD5.with(UP)]).changed(|it| it.settings.security.replay_window = 4));
    rig.send(UP, new_path(MD5, 100, 100)).one(Path, DOWN);
    let challenge = rig.send(UP, new_path(MD5, 100, 100)).one(Challenge, UP);
    let between: Vec<_> = (102..130).map(|number| new_path(MD5, number.into(), number)).collect();
    between.iter().for_each(|path| _ = rig.send(UP, path.clone()).one(Path, DOWN));
    rig.send(UP, response(MD5, 101, &challenge)).nothing();
    between.iter().for_each(|path| rig.send(UP, path.clone()).nothing());
    assert_eq!(rig.drops("replayed"), 29);
}

/// A counter that starts again, or a clock that was set back, comes to the numbers of the earlier run. Those far ahead
/// of the neighbour's present one still fail.
#[test]
fn a_neighbour_may_use_its_earlier_numbers_again() {
    for step in [1, 1 << 32] {
        let mut rig = Rig::new(keyed(&[MD5.with(UP)]).changed(|it| it.settings.security.replay_window = 4));
        let mut tunnels = 1..;
        let mut is_taken = |rig: &mut Rig, number: u64| {
            !rig.send(UP, new_path(MD5, number * step, tunnels.next().unwrap())).of_kind(Path).0.is_empty()
        };
        assert!((1..=500).all(|number| is_taken(&mut rig, number)));
        shake_hands(&mut rig, 2 * step);
        if step > 1 {
            shake_hands(&mut rig, 3 * step);
        }
        assert!((4..=300).all(|number| is_taken(&mut rig, number)) && !is_taken(&mut rig, 450));
    }
}

/// A key speaks for the neighbour that RSVP_HOP names, and a Hello for its IP source. So the two must agree.
#[test]
fn a_neighbour_cannot_sign_a_hello_for_another() {
    let mut rig = Rig::new(keyed(&[MD5.with(UP), SHA.with(Node::new(0, 9))]));
    let hello = |instance| Message::new(Hello, [object(HELLO, 1, &[instance, 0])]);
    rig.send(UP, MD5.sign(1, hello(7))).one(Hello, UP);
    rig.send(UP, SHA.sign(1, hello(8).with(Node::new(0, 9).hop()))).nothing();
    assert_eq!((rig.drops("not_allowed"), rig.events("neighbors_restarted")), (1, 0));
}

/// The switch may have missed the start of the neighbour's earlier run, and that run may span the wrap of the numbers
/// (RFC 2747, 4.2).
#[test]
fn a_handshake_opens_no_way_for_a_replay() {
    for base in [0, u64::MAX - 30, u64::MAX - 20_000, u64::MAX - 45_000] {
        let mut rig = Rig::new(keyed(&[MD5.with(UP)]));
        let mut tunnels = 1..;
        let mut is_taken = |rig: &mut Rig, number: u64| {
            let path = new_path(MD5, base.wrapping_add(number), tunnels.next().unwrap());
            !rig.send(UP, path).of_kind(Path).0.is_empty()
        };
        assert!(is_taken(&mut rig, 50_000));
        // The second restart must not make the switch forget the first run.
        for start in [10, 5] {
            rig.wait(seconds(5));
            shake_hands(&mut rig, base + start);
            let taken = [40_000, 1000, 50_000, 4, 50, 100].map(|number| is_taken(&mut rig, number));
            assert_eq!(taken, [false, false, false, false, true, true], "{base} + {start}");
        }
        assert!(is_taken(&mut rig, 50_001));
    }
}

/// Anybody can send Challenges and unsigned Responses, so those must not use up the rate for a neighbour's Response.
#[test]
fn a_flood_does_not_keep_a_restarted_neighbour_out() {
    on_every_path(keyed(&[MD5.with(UP)]).changed(|it| it.settings.security.max_rate = Some(10)), |rig| {
        rig.send(UP, new_path(MD5, 9000, 1)).one(Path, DOWN);
        let challenge = rig.send(UP, new_path(MD5, 5, 2)).one(Challenge, UP);
        for kind in [Challenge, Response] {
            let junk = SIDE.packet(&Message::new(kind, [object(CHALLENGE, 1, &[0, 9, 1, 2])]));
            let before = rig.drops("rate_limited");
            rig.send_packets(SIDE, &vec![junk; 30]).nothing();
            assert_eq!(rig.drops("rate_limited") - before, 20);
        }
        rig.send(UP, response(MD5, 6, &challenge)).nothing();
        rig.send(UP, new_path(MD5, 7, 2)).one(Path, DOWN);
    });
}
