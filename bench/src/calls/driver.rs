//! Runs trials over ports, in real time, on one pinned thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use rsvpx_wire::Mac;

use super::arp::Arp;
use super::{Generator, Load, Ports, Sample, Setup, Side, Trial};
use crate::cores;
use crate::traffic::Lsp;

/// Waking from sleep takes about this long, so we stay awake this close to a frame or a deadline.
const ALERTNESS: Duration = Duration::from_micros(200);
/// The stop flag is looked at this often.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);
/// How long frames may wait in a port after the trial.
const FINAL_FLUSH: Duration = Duration::from_millis(200);
const ARP_ATTEMPTS: u32 = 12;
const ARP_INTERVAL: Duration = Duration::from_millis(250);

pub struct Driver {
    setup: Setup,
    ports: Ports,
    core: usize,
    trial_number: u16,
}

impl Driver {
    /// Finds the device's MACs. Without a `core`, trials run on the last one that this thread may use.
    pub fn new(setup: Setup, ports: Ports, core: Option<usize>) -> anyhow::Result<Self> {
        for (side, ports) in [(Side::Head, &ports.head), (Side::Tail, &ports.tail)] {
            ensure!(setup.station(side).is_none() || !ports.is_empty(), "the {side} has no port");
        }
        let allowed = cores::allowed()?;
        let core = core.unwrap_or(allowed[allowed.len() - 1]);
        ensure!(allowed.contains(&core), "this process may not use core {core}; choose one of {allowed:?}");

        let mut driver = Self { setup, ports, core, trial_number: fastrand::u16(..) };
        if let Some(mut head) = driver.setup.head.clone().filter(|head| head.via_mac.is_none()) {
            head.via_mac = Some(driver.resolve(Side::Head, head.via)?);
            driver.setup.head = Some(head);
        }
        if let Some(via) = driver.setup.tail.and_then(|tail| tail.via) {
            driver.resolve(Side::Tail, via)?;
        }
        Ok(driver)
    }

    pub fn core(&self) -> usize {
        self.core
    }

    /// Runs one trial. Setting `stop` ends it early, with its calls torn down. `progress` is called once a
    /// second on the caller's thread, where a slow terminal cannot delay calls.
    pub fn run(&mut self, load: &Load, stop: &AtomicBool, mut progress: impl FnMut(&Sample)) -> anyhow::Result<Trial> {
        self.trial_number = self.trial_number.wrapping_add(1);
        let (samples, sampled) = mpsc::sync_channel(16);
        thread::scope(|scope| {
            let worker = thread::Builder::new()
                .name("generator".into())
                .spawn_scoped(scope, move || self.run_pinned(load, stop, samples))
                .context("cannot start the generator's thread")?;
            sampled.iter().for_each(|sample| progress(&sample));
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Sets up LSPs between both ends, and leaves them to the device. Any failure is an error.
    pub fn set_up_standing(&mut self, lsps: u32, stop: &AtomicBool) -> anyhow::Result<Vec<Lsp>> {
        let trial = self.run(&Load::standing(lsps), stop, |_| {})?;
        ensure!(!stop.load(Ordering::Relaxed), "interrupted");
        let (up, reasons) = (trial.standing.len(), trial.reasons());
        ensure!(up == lsps as usize && reasons.is_empty(), "{up} of {lsps} LSPs came up: {}", reasons.join("; "));
        Ok(trial.standing)
    }

    fn run_pinned(&mut self, load: &Load, stop: &AtomicBool, samples: SyncSender<Sample>) -> anyhow::Result<Trial> {
        cores::pin_to(self.core)?;
        let mut generator = Generator::new(&self.setup, load, self.trial_number)?;
        let dropped_before = self.ports.dropped();
        let start = Instant::now();
        let mut last_busy = Duration::ZERO;
        while !generator.is_finished() {
            if stop.load(Ordering::Relaxed) {
                generator.stop();
            }
            let received = self.ports.receive(|side, frames| {
                let now = start.elapsed();
                frames.iter().for_each(|frame| generator.receive(side, frame, now));
            });
            let now = start.elapsed();
            if let Some(sample) = generator.advance(now) {
                // A reader that has fallen behind misses a line; the trial keeps the sample.
                _ = samples.try_send(sample);
            }
            let mut sent = false;
            generator.transmit(|side, frame| {
                sent = true;
                self.ports.send(side, frame)
            });
            let flushed = self.ports.flush();
            if received || sent {
                last_busy = now;
                continue;
            }
            let idle = generator.next_deadline().map_or(LONGEST_SLEEP, |next| next.saturating_sub(now + ALERTNESS));
            if idle.is_zero() || !flushed || now < last_busy + ALERTNESS {
                // The device may be a process that wants this core.
                thread::yield_now();
            } else {
                self.ports.wait(idle.min(LONGEST_SLEEP))?;
            }
        }
        let elapsed = start.elapsed();
        while !self.ports.flush() && start.elapsed() < elapsed + FINAL_FLUSH {
            thread::yield_now();
        }
        Ok(generator.finish(elapsed, self.ports.dropped().saturating_sub(dropped_before)))
    }

    /// Answers ARP meanwhile, since the neighbour asked for may be our own other end.
    fn resolve(&mut self, asker: Side, wanted: std::net::Ipv4Addr) -> anyhow::Result<Mac> {
        let station = self.setup.station(asker).with_context(|| format!("there is no {asker}"))?;
        for _ in 0..ARP_ATTEMPTS {
            self.ports.send(asker, &Arp::request(&station, wanted));
            let asked = Instant::now();
            while let Some(left) = ARP_INTERVAL.checked_sub(asked.elapsed()) {
                self.ports.flush();
                self.ports.wait(left)?;
                let mut heard = Vec::new();
                self.ports.receive(|side, frames| {
                    heard.extend(frames.iter().filter_map(|frame| Some((side, Arp::parse(frame)?))));
                });
                for (side, arp) in heard {
                    if let Some(reply) = self.setup.station(side).and_then(|station| arp.reply(&station)) {
                        self.ports.send(side, &reply);
                    }
                    if let Some(mac) = arp.mac_of(wanted).filter(|_| side == asker) {
                        self.ports.flush();
                        return Ok(mac);
                    }
                }
            }
        }
        let remedy = match asker {
            Side::Head => "give the device's MAC with --via-mac",
            Side::Tail => "leave out --tail-via",
        };
        bail!(
            "{wanted} did not answer ARP from the {asker} ({}) within {:?}; check the link and both addresses, or {remedy}",
            station.address,
            ARP_INTERVAL * ARP_ATTEMPTS
        )
    }
}
