//! The benchmark must notice a switch that is wrong.

use std::time::Instant;

use rsvpx_datapath::{Foundation, LinkId, Worker};
use rsvpx_wire::Header;

use super::Kind;
use super::frames::{self, WEST};
use super::rig::Rig;
use super::subject::{RealWorker, Subject};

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

fn verdict(spoil: fn(&mut Vec<u8>)) -> String {
    let (settings, network) = frames::switch(Kind::Mpls, 64, 1);
    let engine = Foundation::new(&settings, &network).and_then(|it| Worker::all(&it)).unwrap().swap_remove(0);
    let faulty = Faulty { pipeline: RealWorker { engine, started: Instant::now() }, spoil };
    let outcome = Rig::new(vec![faulty], Kind::Mpls, 64, &crate::cores::allowed().unwrap());
    outcome.and_then(|mut rig| rig.check_contents()).map_or_else(|error| format!("{error:#}"), |()| "sound".into())
}

fn overwrite(frame: &mut [u8], at: usize, word: u32) {
    frame[at..at + 4].copy_from_slice(&word.to_be_bytes());
    frame[36..38].fill(0);
    Header::add_checksum(&mut frame[34..]);
}

#[test]
fn faults_are_found() {
    assert_eq!(verdict(|_| {}), "sound");
    assert!(verdict(Vec::clear).contains("does not match the calls"));
    assert!(verdict(|frame| overwrite(frame, 54, 7)).contains("does not match the calls"));
    assert!(verdict(|frame| frame[100] ^= 1).contains("checksum"));
    assert!(verdict(|frame| overwrite(frame, 138, 500)).contains("label 500 was given twice"));
    assert!(verdict(|frame| overwrite(frame, 138, 5)).contains("no valid label"));
}
