//! Hello, and what RFC 8370 builds on it.

use rsvpx_control::report::{HelloState, State};
use rsvpx_datapath::RefreshReduction;

use crate::kit::tunnel::*;
use crate::kit::*;
use crate::tshark::assert_read;

pub(crate) const REQUEST: u8 = 1;
pub(crate) const ANSWER: u8 = 2;
pub(crate) const RESTART_CAP: u8 = 131;

pub(crate) fn hello(c_type: u8, source: u32, destination: u32) -> Message {
    Message { ttl: 1, ..Message::new(Hello, [object(HELLO, c_type, &[source, destination])]) }
}

fn scaling(source: u32) -> Message {
    hello(REQUEST, source, 0).with(object(CAPABILITY, 1, &[0x18])).capable()
}

pub(crate) fn every_second() -> Setup {
    Setup::mpls().changed(|it| it.settings.hello_interval = Some(seconds(1)))
}

/// All but Hellos and Acks, while these nodes say hello every second.
pub(crate) fn live(rig: &mut Rig, nodes: &[(Node, Message)], time: u32) -> Output {
    live_by(rig, &nodes.iter().map(|(node, hello)| (*node, node.packet(hello))).collect::<Vec<_>>(), time)
}

/// [`live`], with Hellos in packets of any kind.
pub(crate) fn live_by(rig: &mut Rig, nodes: &[(Node, Packet)], time: u32) -> Output {
    let mut heard = Vec::new();
    for _ in 0..time {
        nodes.iter().for_each(|(node, hello)| heard.extend(rig.send_packets(*node, std::slice::from_ref(hello)).0));
        heard.extend(rig.wait(seconds(1)).0);
    }
    Output(heard.into_iter().filter(|heard| !matches!(heard.kind, Hello | Ack)).collect())
}

/// Each request gets an ACK with a TTL of 1, whose instance is not zero and stays the same (RFC 3209, 5.1 to 5.3).
#[test]
fn a_request_is_answered_even_if_hellos_are_not_configured() {
    on_every_path(Setup::mpls(), |rig| {
        let [first, second] = [(); 2].map(|()| rig.send(UP, hello(REQUEST, 7, 0)).one(Hello, UP));
        let object = first.get(HELLO);
        assert!(object.c_type == ANSWER && object.words[0] != 0 && object.words[1] == 7 && second.get(HELLO) == object);
        assert_eq!((first.packet.ttl, first.packet.source, first.packet.destination), (1, UP.gateway(), UP.address));
        assert_eq!(rig.wait(seconds(10)).one(Hello, UP).get(HELLO).c_type, REQUEST);
        assert_read(&rig.frames, &[Hello], &["HELLO Request/Ack", "Destination Instance: 0x00000007"]);
    });
}

/// A neighbour that has never answered is not presumed lost: it may not know Hello (RFC 3209, 5.5).
#[test]
fn a_neighbour_without_hello_keeps_its_connections() {
    on_every_path(every_second(), |rig| {
        rig.wait(ms(1));
        rig.establish(CALL);
        let heard = rig.wait(seconds(10));
        assert!(heard.0.len() >= 18 && heard.of_kind(Hello).0.len() == heard.0.len());
        assert_eq!(rig.connection().state, State::Established);
    });
}

/// After 3.5 intervals of silence communication is lost, and the instance changes (RFC 3209, 5.3). The state that came
/// from that neighbour counts as timed out (RFC 8370, section 3).
#[test]
fn a_dead_neighbours_state_is_cleaned_up() {
    on_every_path(every_second(), |rig| {
        let [up, down] = [UP, DOWN].map(|node| (node, hello(REQUEST, 7, 0)));
        live(rig, &[up.clone(), down.clone()], 3);
        rig.establish(CALL);
        let before = rig.send(DOWN, down.1.clone()).one(Hello, DOWN).get(HELLO).words[0];
        live(rig, std::slice::from_ref(&up), 3).nothing();
        live(rig, std::slice::from_ref(&up), 1).one(ResvTear, UP);
        let after = rig.wait(seconds(1)).0.into_iter().find(|heard| heard.is_for(DOWN)).unwrap().get(HELLO).words;
        assert!(after[0] != before && after[1] == 0);
        assert_eq!(
            rig.switch.neighbors().iter().map(|it| it.hello).collect::<Vec<_>>(),
            [HelloState::Up, HelloState::Down].map(Some)
        );

        live(rig, &[up, down.clone()], 2).one(Path, DOWN);
        live(rig, &[down], 4).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// Another instance means that the neighbour has reset (RFC 3209, 5.3). Its label is void, and it needs the Path again.
#[test]
fn a_restarted_next_hop_gets_the_path_at_once() {
    on_every_path(Setup::mpls(), |rig| {
        live(rig, &[(DOWN, hello(REQUEST, 7, 0))], 2);
        rig.establish(CALL);
        rig.send(DOWN, hello(ANSWER, 8, 0)).exactly([(ResvTear, UP), (Path, DOWN)]);
        rig.send(DOWN, CALL.resv(2000)).one(Resv, UP);
        assert_eq!(rig.events("neighbors_restarted"), 1);
    });
}

/// A previous hop that has reset (RFC 3209, 5.3) gets a Resv for each Path that it repeats, and the others end.
#[test]
fn a_restarted_previous_hop_keeps_only_what_it_repeats() {
    on_every_path(Setup::mpls(), |rig| {
        live(rig, &[(UP, hello(REQUEST, 7, 0))], 2);
        [1, 2].into_iter().for_each(|tunnel| _ = rig.establish(Call::mpls(tunnel, 10.0)));
        rig.send(UP, hello(ANSWER, 8, 0));
        rig.send(UP, CALL.routed_path()).one(Resv, UP);
        assert_eq!(
            live(rig, &[(UP, hello(REQUEST, 8, 0))], 51).of_kind(PathTear).one(PathTear, DOWN).get(SESSION).words[1],
            2
        );
    });
}

/// A neighbour names no instance while it does not hear the switch (RFC 3209, 5.3), and may drop the switch's state.
#[test]
fn a_neighbour_that_hears_the_switch_again_gets_all_state_again() {
    on_every_path(every_second(), |rig| {
        rig.wait(seconds(100));
        let own = rig.send(DOWN, hello(REQUEST, 7, 0)).one(Hello, DOWN).get(HELLO).words[0];
        live(rig, &[(DOWN, hello(REQUEST, 7, own))], 2);
        rig.establish(CALL);
        live(rig, &[(DOWN, hello(REQUEST, 7, 0))], 3).nothing();
        live(rig, &[(DOWN, hello(REQUEST, 7, own))], 3).one(Path, DOWN);
    });
}

/// The switch answers a reset with a new instance (RFC 3209, 5.3), at which the neighbour may drop what it has just been
/// sent. So it gets the Paths once more when the session is up.
#[test]
fn the_paths_go_again_once_both_instances_have_settled() {
    on_every_path(every_second(), |rig| {
        live(rig, &[(DOWN, hello(REQUEST, 7, 0))], 100);
        rig.establish(CALL);
        rig.send(DOWN, hello(ANSWER, 8, 0)).exactly([(ResvTear, UP), (Path, DOWN)]);
        rig.send(DOWN, CALL.resv(2000)).one(Resv, UP);
        live(rig, &[(DOWN, hello(REQUEST, 9, 0))], 3).one(Path, DOWN);
    });
}

/// A circuit outlasts a fault of its control channel (RFC 3473, section 9).
#[test]
fn a_circuit_survives_lost_hellos() {
    on_every_path(Setup::sonet(12), |rig| {
        rig.establish(CIRCUIT);
        live(rig, &[UP, DOWN].map(|node| (node, hello(REQUEST, 7, 0))), 1);
        rig.wait(seconds(60));
        assert_eq!((rig.events("neighbors_lost"), rig.connection().state), (2, State::Established));
    });
}

/// A neighbour with RESTART_CAP is given its restart time before it counts as lost (RFC 3473, 9.3).
#[test]
fn a_neighbour_is_given_its_restart_time() {
    let mut rig = Rig::new(every_second());
    rig.send(UP, hello(REQUEST, 7, 0).with(object(RESTART_CAP, 1, &[20_000, 0])));
    assert_eq!([23, 1].map(|time| (rig.wait(seconds(time)), rig.events("neighbors_lost")).1), [0, 1]);
}

/// The long period is used only with a peer that sets the I-bit and the flag. Until a message is acknowledged it is
/// repeated at the short one (RFC 8370, sections 3 to 3.2).
#[test]
fn the_long_refresh_period_needs_support_and_an_acknowledgement() {
    on_every_path(Setup::mpls().changed(|it| it.settings.refresh_reduction = RefreshReduction::On), |rig| {
        let nodes = [(DOWN, scaling(7)), (UP, Message { capable: false, ..scaling(7) })];
        assert_eq!(rig.send(DOWN, scaling(7)).one(Hello, DOWN).get(CAPABILITY).words, [0x1c]);
        live(rig, &nodes, 2);
        let forever = |message: Message| message.with(time_values(seconds(3600)));
        let path = rig.send(UP, forever(CALL.routed_path())).one(Path, DOWN);
        let resv = rig.send(DOWN, forever(CALL.resv(OUT_LABEL)).capable()).one(Resv, UP);
        assert_eq!([path, resv].map(|it| it.get(TIME_VALUES)), [1200, 30].map(|period| time_values(seconds(period))));

        let paths = live(rig, &nodes, 46).of_kind(Path).0;
        let repeated = paths.last().unwrap();
        assert!(repeated.id() > paths[0].id() && repeated.wants_ack());
        rig.send(DOWN, Message::new(Ack, [repeated.ack()]).capable());
        let to_down = |output: Output| {
            output.0.into_iter().filter(|heard| heard.is_for(DOWN)).map(|heard| heard.kind).collect::<Vec<_>>()
        };
        assert_eq!(to_down(live(rig, &nodes, 600)), []);
        assert_eq!(to_down(live(rig, &nodes, 1250))[0], Srefresh);
        assert_read(&rig.frames[..2], &[Hello], &["Data: 0000001c"]);
    });
}

/// Missing acknowledgements throttle the messages to that peer, teardowns go first, and a message is sent seven
/// times (RFC 8370, section 4).
#[test]
fn flow_control_holds_paths_back_for_a_congested_neighbour() {
    for shows_support in [true, false] {
        let mut rig = Rig::new(Setup::mpls());
        let nodes = [(DOWN, if shows_support { scaling(7) } else { hello(REQUEST, 7, 0).capable() })];
        live(&mut rig, &nodes, 2);
        let paths: Vec<_> = (1..=600).map(|tunnel| UP.packet(&Call::mpls(tunnel, 0.0).path())).collect();
        let sent = rig.send_packets(UP, &paths).0;
        assert_eq!(sent.len(), if shows_support { 512 } else { 600 });
        rig.send(UP, Call::mpls(1, 0.0).path_tear()).of_kind(PathTear).one(PathTear, DOWN);
        rig.send(DOWN, Message::new(Ack, sent[2..12].iter().map(|path| path.ack())).capable());
        assert_eq!(rig.wait(ms(10)).0.len(), if shows_support { 11 } else { 0 });
        let tears = live(&mut rig, &nodes, 40).of_kind(PathTear).0.len();
        assert_eq!(1 + tears, if shows_support { 7 } else { 3 });
    }
}

/// No packet on a link has a loopback source (RFC 1122, 3.2.1.3). Inside the switch, that address is the head end's.
#[test]
fn a_hello_from_a_loopback_address_leaves_the_switchs_tunnels_alone() {
    on_every_path(Setup::mpls().changed(|it| it.add_route("0.0.0.0/0", UP.address)), |rig| {
        rig.bring_up(request(10));
        for instance in [7, 8] {
            let message = hello(REQUEST, instance, 0).with(object(RESTART_CAP, 1, &[0, 0]));
            rig.send_packets(UP, &[Packet { source: Ipv4Addr::LOCALHOST, ..UP.packet(&message) }]).nothing();
        }
        rig.wait(seconds(40)).of_kind(PathTear).nothing();
        assert_eq!((rig.drops("not_allowed"), rig.connection().state), (2, State::Established));
    });
}
