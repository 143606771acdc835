//! The benchmark must notice a switch that is wrong.

use rsvpx_datapath::{LinkId, Network, Settings};
use rsvpx_wire::Header;

use super::frames::{self, WEST};
use super::rig::{Rig, workers};
use super::routers::{self, RouterScript};
use super::script::Script;
use super::subject::{RealWorker, Subject};
use super::workload::Workload;
use super::{Kind, Plan, Shape};

/// The real engine, whose Resvs `spoil` changes. An emptied one is lost.
struct Faulty {
    pipeline: RealWorker,
    spoil: fn(&mut Vec<u8>),
}

impl Subject for Faulty {
    fn turn(&mut self, link: LinkId, frames: &[&[u8]], mut sent: impl FnMut(LinkId, &[u8])) -> bool {
        self.pipeline.turn(link, frames, |link, frame| {
            let mut frame = frame.to_vec();
            if link == WEST {
                (self.spoil)(&mut frame);
            }
            sent(link, &frame);
        })
    }
}

const HELD: usize = 64;

fn verdict_of(workload: impl Workload, (settings, network): (Settings, Network), spoil: fn(&mut Vec<u8>)) -> String {
    let faulty = Faulty { pipeline: workers(&settings, &network).unwrap().remove(0), spoil };
    let outcome = Rig::holding(vec![(faulty, workload)], HELD, &crate::cores::allowed().unwrap());
    outcome.and_then(|mut rig| rig.check_contents()).map_or_else(|error| format!("{error:#}"), |()| "sound".into())
}

fn overwrite(frame: &mut [u8], at: usize, word: u32) {
    frame[at..at + 4].copy_from_slice(&word.to_be_bytes());
    frame[36..38].fill(0);
    Header::add_checksum(&mut frame[34..]);
}

#[test]
fn faults_are_found() {
    let verdict = |spoil| verdict_of(Script::new(Kind::Mpls, 0, 1), frames::switch(Kind::Mpls, HELD, 1), spoil);
    assert_eq!(verdict(|_| {}), "sound");
    assert!(verdict(Vec::clear).contains("does not match the calls"));
    assert!(verdict(|frame| overwrite(frame, 54, 7)).contains("does not match the calls"));
    assert!(verdict(|frame| frame[100] ^= 1).contains("checksum"));
    assert!(verdict(|frame| overwrite(frame, 138, 500)).contains("label 500 was given twice"));
    assert!(verdict(|frame| overwrite(frame, 138, 5)).contains("no valid label"));
}

/// In the shape `junos` the Resvs go west too. The recorded route is their last object.
#[test]
fn faults_are_found_among_routers() {
    let verdict = |spoil| verdict_of(RouterScript::new(Shape::Junos), routers::switch(HELD), spoil);
    fn overwrite_from_end(frame: &mut [u8], back: usize) {
        let is_resv = frame[35] == 2;
        if is_resv {
            overwrite(frame, frame.len() - back, 0x0101_0101);
        }
    }
    assert_eq!(verdict(|_| {}), "sound");
    assert!(verdict(Vec::clear).contains("does not match the calls"));
    assert!(verdict(|frame| frame[5] += 4).contains("does not match the calls"));
    // Four hops of 24 bytes each follow the switch's own address and label.
    assert!(verdict(|frame| overwrite_from_end(frame, 4 * 24 + 4)).contains("does not record its label"));
}

#[test]
fn every_shape_stays_on_the_fast_path() {
    for shape in [Shape::Cisco, Shape::Junos, Shape::Mix] {
        let plan =
            Plan { kind: Kind::Mpls, shape, held: 300, workers: 1, trial: Default::default(), calls: Some(3000) };
        assert_eq!(plan.run().unwrap().fast_path_share, 1.0, "{shape}");
    }
}
