//! Traffic follows what has been signaled.

use rsvpx_datapath::{EgressLabel, Foundation, LinkId, Pipeline, Worker};

use crate::kit::*;

fn counted(rig: &Rig) -> (Option<u64>, Option<u64>) {
    (rig.connection().packets, rig.connection().bytes)
}

/// A node is ready to forward before it sends its label upstream (RFC 3209, 4.1.1.1). So a frame right behind
/// the Resv from downstream is switched in the very turn that sends the Resv on.
#[test]
fn the_entry_is_there_before_the_resv_leaves() {
    let Setup { settings, network } = Setup::mpls();
    let label = Rig::new(Setup::mpls()).establish(CALL)[1].label();
    let mut worker = Foundation::new(&settings, &network).and_then(|it| Worker::all(&it)).unwrap().swap_remove(0);
    worker.receive(LinkId(UP.link), &[&UP.packet(&CALL.routed_path()).frame()]);
    worker.receive(LinkId(DOWN.link), &[&DOWN.packet(&CALL.resv(OUT_LABEL)).frame()]);
    worker.receive(LinkId(UP.link), &[&UP.labelled(label)]);
    let mut sent = Vec::new();
    worker.drain(|link, frame| {
        sent.push((link, frame.to_vec()));
        true
    });
    assert_eq!(Message::parse_all(&Packet::parse(&sent[1].1).payload)[0].label(), label);
    assert_eq!(labels(&sent[2..]), [(DOWN.link, OUT_LABEL)]);
}

/// However a reservation ends, its label is unknown from then on (RFC 3031, 3.18).
#[test]
fn traffic_stops_with_the_reservation() {
    let endings: [fn(&mut Rig) -> Output; 5] = [
        |rig| rig.send(UP, CALL.path_tear()),
        |rig| rig.send(DOWN, CALL.resv_tear()),
        |rig| rig.send(DOWN, CALL.path_err(PATH_STATE_REMOVED, (24, 5))),
        |rig| rig.wait(seconds(158)),
        |rig| rig.set_link(DOWN, false),
    ];
    for end in endings {
        on_every_path(Setup::mpls(), |rig| {
            let label = rig.establish(CALL)[1].label();
            assert_eq!(labels(&rig.send_labelled(UP, label)), [(DOWN.link, OUT_LABEL)]);
            end(rig);
            assert_eq!((rig.send_labelled(UP, label), rig.drops("unknown_label")), (vec![], 1));
        });
    }
}

/// An egress pops the label that it gave, and Linux gets the packet (RFC 3032, 2.2).
#[test]
fn an_egress_gives_the_packet_to_linux() {
    on_every_path(Setup::mpls().changed(|it| it.settings.egress_label = EgressLabel::Allocated), |rig| {
        let label = rig.send(UP, CALL.ending_here().path()).one(Resv, UP).label();
        let [(link, packet)] = rig.send_labelled(UP, label).try_into().unwrap();
        assert_eq!((link, packet.len()), (LinkId::HOST, LABELLED_LENGTH - ETHERNET_HEADER - 4));
        assert_eq!(counted(rig), (Some(1), Some(LABELLED_LENGTH as u64)));
    });
}

/// A changed MAC of the next hop is followed without any signaling.
#[test]
fn traffic_follows_a_changed_mac() {
    on_every_path(Setup::mpls(), |rig| {
        let label = rig.establish(CALL)[1].label();
        assert_eq!(rig.send_labelled(UP, label)[0].1[..6], DOWN.mac());
        rig.change_network(|it| it.network.macs.push((DOWN.segment(), DOWN.address, rsvpx_wire::Mac([6; 6]))))
            .nothing();
        for _ in 0..2 {
            assert_eq!(rig.send_labelled(UP, label)[0].1[..6], [6; 6]);
        }
    });
}

/// A freed label rests while thousands of others are given, and its next connection counts from zero.
#[test]
fn a_reused_label_counts_from_zero() {
    on_every_path(Setup::mpls().changed(|it| it.settings.max_connections = 1), |rig| {
        let label = rig.establish(CALL)[1].label();
        (0..3).for_each(|_| _ = rig.send_labelled(UP, label));
        assert_eq!(counted(rig), (Some(3), Some(3 * LABELLED_LENGTH as u64)));
        let rest = (0..30_000).position(|_| {
            rig.send(DOWN, CALL.resv_tear());
            rig.send(DOWN, CALL.resv(OUT_LABEL)).one(Resv, UP).label() == label
        });
        assert!(rest > Some(4000), "{rest:?}");
        assert_eq!(counted(rig), (Some(0), Some(0)));
    });
}
