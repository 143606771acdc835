//! What a scheduler does with packets.

use rsvpx_datapath::Scheduling;

use crate::kit::bound::*;
use crate::kit::*;

fn sizes(sent: &[(Duration, Vec<u8>)]) -> Vec<usize> {
    sent.iter().map(|(_, frame)| frame.len()).collect()
}

/// Its bucket is 3,000 bytes and T0's worth of its rate, which is 250 more.
#[test]
fn a_flow_is_cut_to_its_contract() {
    for port in [None, Some(5000)] {
        on_every_path(Setup::queued(), |rig| {
            let resv = rig.grant(Bounded { port, ..BOUNDED });
            let packets = vec![datagram(resv.find(LABEL).map(|label| label.words[0]), 5000, 125); 100];
            assert_eq!([ms(10), ms(1), ms(1)].map(|time| rig.offer(&packets, time).len()), [26, 10, 1]);
            let queue = rig.queue();
            assert_eq!(
                (queue.sent, queue.policed, queue.dropped, queue.late, rig.drops("policed")),
                (37, 263, 0, 0, 263)
            );
        });
    }
}

#[test]
fn padding_is_free_and_a_rate_of_zero_gets_one_burst() {
    on_every_path(Setup::queued(), |rig| {
        let label = rig.grant(Bounded { megabits: 0.0, burst: 280.0, ..BOUNDED }).label();
        let packets = vec![datagram(Some(label), 1, 28); 20];
        assert_eq!([(); 2].map(|()| rig.offer(&packets, seconds(1)).len()), [10, 0]);
    });
}

/// RFC 2211, section 7.
#[test]
fn what_exceeds_a_controlled_load_contract_goes_on_as_best_effort() {
    on_every_path(Setup::queued(), |rig| {
        let flow = Bounded { port: Some(5000), ..BOUNDED };
        let path = rig.send(UP, flow.path().with(token_bucket(SENDER_TSPEC, 1.0))).one(Path, DOWN);
        rig.send(DOWN, flow.resv(&path).with(token_bucket(FLOWSPEC, 1.0))).one(Resv, UP);
        let packets = [vec![datagram(None, 5000, 125); 30], vec![datagram(None, 5001, 125)]].concat();
        assert_eq!(rig.offer(&packets, ms(10)).len(), 31);
        assert_eq!(rig.switch.queues().iter().map(|queue| queue.sent).collect::<Vec<_>>(), [10, 21]);
    });
}

/// Best effort has 20 ms of the link's rate as its buffer, and a packet of 1,250 bytes takes 100 µs.
#[test]
fn the_link_sends_at_its_rate_and_best_effort_overflows() {
    on_every_path(Setup::queued(), |rig| {
        let sent = rig.offer(&vec![datagram(None, 1, 1250); 300], ms(100));
        assert!(sent.iter().zip(0..).all(|((at, frame), n)| *at == Duration::from_micros(100) * n && frame[22] == 63));
        assert_eq!((sent.len(), rig.drops("queue_full")), (201, 99));
    });
}

/// The queue has a fifth of the link.
#[test]
fn a_guaranteed_queue_gets_its_share_beside_a_flood_and_signaling_goes_first() {
    on_every_path(Setup::queued(), |rig| {
        let label = rig.grant(Bounded { megabits: 10.0, burst: 38_000.0, ..BOUNDED }).label();
        let packets = [vec![datagram(None, 1, 1250); 200], vec![datagram(Some(label), 1, 1000); 40]].concat();
        let sent = sizes(&rig.offer(&packets, ms(10)));
        assert!((24..=26).contains(&sent.iter().filter(|&&size| size == 1018).count()), "{sent:?}");
        rig.send(UP, Call::mpls(2, 1.0).path()).one(Path, DOWN);
        rig.offer(&[], ms(20));
        let queue = rig.queue();
        assert_eq!((queue.sent, queue.late), (40, 0));
        assert!((15_000..17_000).contains(&queue.worst_delay_us), "{queue:?}");
    });
}

/// Otherwise the next flow could add its burst to the one that still waits.
#[test]
fn a_place_is_not_given_away_while_its_burst_waits() {
    on_every_path(Setup::queued(), |rig| {
        let flow = Bounded { burst: 40_000.0, ..BOUNDED };
        let label = rig.grant(flow).label();
        rig.offer(&vec![datagram(Some(label), 1, 1000); 40], ms(0));
        rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        assert_eq!(rig.refusal(flow.numbered(2).path()), (1, 0x8001));
        rig.offer(&[], ms(10));
        rig.grant(flow.numbered(3));
    });
}

#[test]
fn channels_leave_by_due_date_and_an_early_message_waits_for_its_time() {
    on_every_path(Setup::scheduled(Scheduling::Deadline), |rig| {
        let [lazy, urgent] = [(1, 80_000), (2, 50_000)].map(|(tunnel, bound)| {
            let flow = Bounded { burst: 1000.0, so_far: ms(45), ..BOUNDED.numbered(tunnel) };
            let path = rig.send(UP, flow.path().with(object(252, 1, &[32473, 30_000, bound]))).one(Path, DOWN);
            rig.send(DOWN, flow.resv(&path)).one(Resv, UP).label()
        });
        let packets = [
            vec![datagram(None, 1, 1250); 3],
            vec![datagram(Some(lazy), 1, 1000); 3],
            vec![datagram(Some(urgent), 1, 500)],
        ];
        let sent = rig.offer(&packets.concat(), ms(100));
        assert_eq!(sizes(&sent), [518, 1018, 1264, 1264, 1264, 1018]);
        assert_eq!((sent[5].0, rig.queue().policed), (ms(30), 1));
    });
}

/// Best effort whose queue keeps running empty must not get every other turn.
#[test]
fn small_packets_get_their_rate_beside_paced_best_effort() {
    let mut rig = Rig::new(Setup::queued());
    let label = rig.grant(Bounded { megabits: 18.0, ..BOUNDED }).label();
    let packets = [vec![datagram(Some(label), 1, 90); 3], vec![datagram(None, 1, 1400)]].concat();
    (0..1000).for_each(|_| _ = rig.offer(&packets, Duration::from_micros(121)));
    let queue = rig.queue();
    assert!(queue.sent > 2990 && queue.late + queue.dropped + queue.policed == 0, "{queue:?}");
}

#[test]
fn rsvp_for_other_nodes_gets_a_hundredth_of_the_link() {
    let mut rig = Rig::new(Setup::queued());
    let long = CALL.resv(OUT_LABEL).with(object(252, 9, &[0; 280]));
    let passing = vec![Packet { destination: TAIL, ..UP.packet(&long) }; 100];
    assert_eq!((rig.send_packets(UP, &passing).0.len(), rig.drops("queue_full")), (6, 94));
}
