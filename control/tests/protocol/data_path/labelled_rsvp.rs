//! A point of local repair sends its backup Paths through a bypass tunnel, whose label may end at the switch.

use rsvpx_datapath::EgressLabel;

use super::lsp_ping::{Echo, fec};
use super::{answers, end_here, setup, under};
use crate::kit::*;

fn labelled(labels: &[(u32, u8)], packet: &Packet) -> Vec<u8> {
    under(labels, &packet.frame()[ETHERNET_HEADER..])
}

#[test]
fn a_path_under_labels_that_end_here_is_an_ordinary_path() {
    on_every_path(setup(EgressLabel::Allocated), |rig| {
        let bypass = end_here(rig, Call::mpls(99, 0.0).ending_here());
        let stacks: [&[u32]; 6] = [&[0], &[bypass], &[bypass, 0], &[0, bypass], &[1], &[1, bypass]];
        for (tunnel, stack) in (1..).zip(stacks) {
            let (call, stack) = (Call::mpls(tunnel, 1.0), stack.iter().map(|&label| (label, 255)).collect::<Vec<_>>());
            let frame = |message| labelled(&stack, &UP.packet(&message));
            rig.send_frames(UP, &[frame(call.routed_path())]).one(Path, DOWN);
            rig.send(DOWN, call.resv(OUT_LABEL)).one(Resv, UP);
            rig.send_frames(UP, &[frame(call.path_tear())]).one(PathTear, DOWN);
        }
    });
}

#[test]
fn fragments_under_a_label_are_put_together() {
    on_every_path(setup(EgressLabel::ImplicitNull), |rig| {
        let fragments = UP.packet(&CALL.routed_path()).fragments(64);
        let frames: Vec<_> = fragments.iter().map(|packet| labelled(&[(0, 255)], packet)).collect();
        rig.send_frames(UP, &frames).one(Path, DOWN);
    });
}

#[test]
fn a_link_that_takes_no_labels_takes_no_rsvp_under_them() {
    let mut rig = Rig::new(Setup::mpls().changed(|it| it.settings.links[0].accepts_labels = false));
    rig.send_frames(UP, &[labelled(&[(0, 255)], &UP.packet(&CALL.routed_path()))]).nothing();
    assert_eq!(rig.drops("label_refused"), 1);
}

#[test]
fn thousands_of_paths_and_a_hello_pass_a_flood_of_pings() {
    const PATHS: u16 = 10_000;
    on_every_path(setup(EgressLabel::ImplicitNull).changed(|it| it.settings.max_connections = 20_000), |rig| {
        let ping = under(&[], &Echo::about(&[fec(CALL)]).packet());
        let replies: usize = (0..5000).map(|_| answers(rig, 0, &ping).len()).sum();
        assert_eq!((replies, rig.drops("exception_rate_limited")), (100, 4900));

        let path = |tunnel| labelled(&[(0, 255)], &UP.packet(&Call::mpls(tunnel, 0.0).routed_path()));
        let paths: Vec<_> = (1..=PATHS).map(path).collect();
        assert_eq!(rig.send_frames(UP, &paths).of_kind(Path).0.len(), usize::from(PATHS));
        let request = Message::new(Hello, [object(22, 1, &[7, 0])]);
        assert!(!rig.send(UP, request).of_kind(Hello).0.is_empty());
    });
}
