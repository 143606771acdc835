//! Sharing the label space with Linux and with the switch's last run, and taking labels only from where they belong.

use nix::sys::signal::Signal;
use rsvpx_testkit::Running;
use rsvpx_wire::{Envelope, Vlan};

use crate::bed::{BOTH_LINKS, Bed};
use crate::labelled::{Ends, labelled, top_label, wait_for_drops};
use crate::messages::{Call, FROM_HEAD, framed};
use crate::peer::Peer;

const BOTH_MODES: [&str; 2] = ["xdp", "socket"];

fn run_with(bed: &Bed, io: &str, top: &str, first_link: &str) -> Running {
    let configuration = format!("{top}\n[[link]]\ninterface = 't0'\n{first_link}\n[[link]]\ninterface = 't1'");
    bed.run(&format!("--io {io} -c {}", bed.file("switch.toml", &configuration).display()))
}

#[test]
fn labels_come_from_the_top_or_from_the_configured_range() {
    for (top, range) in [("", 839_680..=1_048_575), ("label_range = '5000-6023'", 5000..=6023)] {
        let Some(bed) = Bed::line() else { return };
        let _switch = run_with(&bed, "xdp", top, "");
        let mut ends = Ends::of(&bed);
        let label = ends.establish(&bed, 1);
        assert!(range.contains(&label), "{label}");
        ends.assert_carries(label, &[100]);
    }
}

/// The guests under QEMU have Linux's own MPLS. Here Linux may have none, so a packet socket shows what it is given.
#[test]
fn other_labels_reach_linux_also_after_a_pop() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run(&format!("{BOTH_LINKS} --io xdp"));
    let (mut ends, mut linux) = (Ends::of(&bed), Peer::taking_labels(&bed, "s", "t0"));
    [&[16_005][..], &[0, 24_001]].into_iter().for_each(|labels| ends.head.send(&labelled(None, labels, 100)));
    linux.wait_for(2);
    assert_eq!(linux.received, [labelled(None, &[16_005], 100), labelled(None, &[24_001], 100)]);
    wait_for_drops(&bed, "unknown_label", 2);
}

#[test]
fn a_restarted_switch_gives_none_of_its_last_labels_out() {
    let Some(bed) = Bed::line() else { return };
    let mut given = Vec::new();
    // The range has 16 words of 64 labels. Were they chosen blindly, eight runs would seldom pass.
    for signal in [Signal::SIGKILL, Signal::SIGTERM].repeat(4) {
        let switch = run_with(&bed, "socket", "label_range = '2048-3071'", "");
        let label = Ends::of(&bed).establish(&bed, 1);
        assert!(!given.contains(&label), "{label} is among {given:?}");
        given.push(label);
        switch.signal(signal);
        switch.finish();
    }
}

#[test]
fn a_link_can_refuse_labelled_frames() {
    for io in BOTH_MODES {
        let Some(bed) = Bed::line() else { return };
        let _switch = run_with(&bed, io, "", "accept_labels = false");
        let mut ends = Ends::of(&bed);
        let label = ends.establish(&bed, 1);
        [label, 0].into_iter().for_each(|label| ends.head.send(&labelled(None, &[label], 100)));
        wait_for_drops(&bed, "label_refused", 2);
        assert_eq!(bed.show("connections")[0]["packets"], 0, "{io}");
    }
}

#[test]
fn a_vlan_takes_labelled_frames_once_it_has_a_neighbour() {
    for io in BOTH_MODES {
        let Some(bed) = Bed::line() else { return };
        let _switch = run_with(&bed, io, "", "");
        let mut ends = Ends::of(&bed);
        let label = ends.establish(&bed, 1);
        ends.head.send(&labelled(Some(999), &[label], 100));
        wait_for_drops(&bed, "label_refused", 1);

        ends.head.send(&framed(&Envelope { vlan: Vlan(999), ..FROM_HEAD }, &Call::numbered(2).path()));
        ends.tail.wait_for(2);
        ends.head.send(&labelled(Some(999), &[label], 100));
        ends.tail.wait_for(3);
        assert_eq!(top_label(&ends.tail.received[2]), Some(1001), "{io}");
    }
}
