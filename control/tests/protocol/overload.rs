//! What the switch gives up when it cannot do all, and what it does when it is full.

use rsvpx_control::Controller;
use rsvpx_control::report::Counts;
use rsvpx_datapath::{Foundation, LinkId, Pipeline, Settings, Worker};

use crate::kit::*;

#[test]
fn only_new_calls_are_shed() {
    for max_rate in [None, Some(1000)] {
        on_every_path(Setup::mpls().changed(|it| it.settings.security.max_rate = max_rate), |rig| {
            let [half_way, ending, new] = [2, 3, 4].map(|tunnel| Call::mpls(tunnel, 1.0));
            rig.establish(CALL);
            rig.establish(ending);
            rig.send(UP, half_way.path()).one(Path, DOWN);

            rig.switch.set_overloaded(true);
            (0..2).for_each(|_| rig.send(UP, new.path()).nothing());
            rig.send(DOWN, half_way.resv(OUT_LABEL)).one(Resv, UP);
            rig.send(UP, ending.path_tear()).one(PathTear, DOWN);
            for _ in 0..10 {
                rig.wait(seconds(30));
                rig.send(UP, CALL.routed_path());
                rig.send(DOWN, CALL.resv(OUT_LABEL));
            }
            assert_eq!(
                (rig.connection().tunnel_id, rig.connection().out_label.is_some(), rig.drops("overloaded")),
                (Some(1), true, 2)
            );

            rig.switch.set_overloaded(false);
            rig.establish(new);
        });
    }
}

/// The control thread gets one turn for every 4,000 messages of the flood, which is too little.
#[test]
fn a_flood_for_the_control_thread_does_not_starve_other_neighbours() {
    others_get_through(Call::mpls(0, 0.0).path().with(object(204, 1, &[0; 150])).with(flood_mark()), 40_000);
    others_get_through(Message::new(Hello, [object(HELLO, 2, &[1, 0])]), 20_000);
}

/// Returns the tunnel IDs of the Paths that the thread sends, but for the flood's.
fn turn(thread: &mut impl Pipeline, from: Node, frames: &[&[u8]]) -> Vec<u32> {
    thread.receive(LinkId(from.link), frames);
    thread.finish();
    let mut ids = Vec::new();
    thread.drain(|_, frame| {
        let messages = Message::parse_all(&Packet::parse(frame).payload);
        ids.extend(messages.iter().filter_map(|path| Some(path.find(SESSION)?.words[1])).filter(|&id| id > 0));
        true
    });
    ids
}

fn others_get_through(flood: Message, least_dropped: u64) {
    let Setup { settings, network } = Setup::mpls();
    let foundation = Foundation::new(&settings, &network).unwrap();
    let (mut worker, mut controller) =
        (Worker::all(&foundation).unwrap().remove(0), Controller::new(&foundation).unwrap());
    let slow = |from: Node, tunnel| {
        from.packet(
            &Call { upstream: from, ..Call::mpls(tunnel, 0.0) }
                .path()
                .with(object(204, 1, &[0; 150]))
                .with(flood_mark()),
        )
        .frame()
    };
    let (flood, mut passed_on) = (UP.packet(&flood).frame(), Vec::new());
    for round in 1..=20 {
        (0..125).for_each(|_| passed_on.extend(turn(&mut worker, UP, &[&flood[..]; 32])));
        passed_on.extend(turn(&mut worker, SIDE, &[&slow(SIDE, round * 2)]));
        passed_on.extend(turn(&mut worker, UP, &[&slow(Node::new(UP.link, 9), round * 2 + 1)]));
        passed_on.extend(turn(&mut controller, UP, &[]));
    }
    for _ in 0..20 {
        passed_on.extend([turn(&mut worker, UP, &[]), turn(&mut controller, UP, &[])].concat());
    }

    let mut counts = Counts::default();
    worker.core().add_counts_to(&mut counts);
    assert!(counts.drops["ring_full"] > least_dropped, "{counts:?}");
    assert_eq!(passed_on, Vec::from_iter(2..42));
}

/// RFC 3209, 4.1.1.1: label allocation failure. Only the largest table can run out, when other workers hold the last
/// labels.
#[test]
fn a_full_label_space_refuses() {
    let setup = Setup::mpls().changed(|it| {
        (it.settings.max_connections, it.settings.workers) = (Settings::MAX_CONNECTIONS, 2);
        it.settings.egress_label = rsvpx_datapath::EgressLabel::Allocated;
    });
    let mut rig = Rig::new(setup);
    // The extended tunnel ID tells the calls apart. A checksum of zero means none.
    let mut frame = UP.packet(&Call::mpls(1, 0.0).ending_here().path()).frame();
    frame[40..42].fill(0);
    let mut errors = Vec::new();
    for number in 0..Settings::MAX_CONNECTIONS as u32 + 200 {
        frame[58..62].copy_from_slice(&number.to_be_bytes());
        rig.switch.receive(LinkId(UP.link), 0, &[&frame], |_, _, answer| {
            if answer[35] == PathErr as u8 {
                errors.push(Message::parse_all(&Packet::parse(answer).payload)[0].error());
            }
        });
    }

    assert_eq!(errors[0], (24, 9));
    assert_eq!(errors.len() + rig.switch.labels_and_entries_in_use().0, Settings::MAX_CONNECTIONS + 200);
}
