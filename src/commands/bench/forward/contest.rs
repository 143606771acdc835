//! Alternating trials of several lanes, all with the same carousel.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{bail, ensure};
use rsvpx_bench::calls::Echo;
use rsvpx_bench::traffic::{Carousel, Course, Ride};

use super::lanes::{ECHO, Lane};
use crate::commands::bench::terminal::LiveLine;
use crate::commands::bench::testbed::link_drops;
use crate::lab::Lab;

const WARM_UPS: u32 = 3;

pub(super) struct Contest<'a> {
    pub(super) lab: &'a Lab,
    pub(super) carousel: Carousel,
    pub(super) core: usize,
    pub(super) frames: u32,
    pub(super) repeats: u16,
    pub(super) stop: &'a AtomicBool,
    pub(super) live: &'a LiveLine,
    /// It runs only for its own lane.
    pub(super) echo: Option<Echo>,
}

impl Contest<'_> {
    /// Gives the trials of each lane, and leaves their links free again. The devices must be in place.
    pub(super) fn run<const N: usize>(mut self, lanes: [Lane; N]) -> anyhow::Result<[Vec<Ride>; N]> {
        let courses = lanes.iter().map(|lane| lane.open(self.lab, &mut self.carousel));
        let mut courses = courses.collect::<anyhow::Result<Vec<_>>>()?;
        lanes.iter().zip(&mut courses).try_for_each(|(lane, course)| self.warm_up(lane, course))?;

        let mut trials = [const { Vec::new() }; N];
        for round in 1..=self.repeats {
            let mut line = format!("round {round} of {}, frames/s:", self.repeats);
            for ((lane, course), trials) in lanes.iter().zip(&mut courses).zip(&mut trials) {
                let trial = self.trial(lane, course)?;
                line += &format!("  {} {}", lane.name, trial.rate);
                self.live.show_on_terminal(&line);
                trials.push(trial);
            }
            self.live.keep(&line);
        }
        Ok(trials)
    }

    /// A device may take a moment to notice that the program across its link has changed.
    fn warm_up(&mut self, lane: &Lane, course: &mut Course) -> anyhow::Result<()> {
        for _ in 0..WARM_UPS {
            if self.trial(lane, course)?.delivery.lost == 0 {
                return Ok(());
            }
        }
        bail!("the {} lane lost frames in each of {WARM_UPS} warm-ups", lane.name)
    }

    fn trial(&mut self, lane: &Lane, course: &mut Course) -> anyhow::Result<Ride> {
        if let Some(echo) = &self.echo {
            echo.pause(lane.name != ECHO.name);
        }
        let drops_before = link_drops(self.lab)?;
        let mut ride = self.carousel.ride(course, self.frames, self.core, || self.stop.load(Relaxed))?;
        ensure!(!self.stop.load(Relaxed), "interrupted");
        ride.delivery.rig_drops += link_drops(self.lab)? - drops_before;
        Ok(ride)
    }
}
