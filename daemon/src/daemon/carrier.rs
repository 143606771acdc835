//! The thread that polls the carriers of the links that have protected LSPs, and starts their repair.
//!
//! Linux can hold the event of a lost carrier back for a second, and a question over netlink waits for a lock that the
//! failure itself may hold. The count of outages in sysfs needs no lock, and shows even an outage that is over.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use rsvpx_datapath::LinkId;
use rsvpx_datapath::services::doorbell::Bell;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_ports::Interface;

use crate::runtime::Inspector;

const POLL_PERIOD: Duration = Duration::from_millis(1);
/// How often the thread tries to open a count that it lacks, as when Linux has made the interface anew.
const REOPEN_PERIOD: Duration = Duration::from_secs(1);

/// Dropping it ends the thread.
pub(super) struct CarrierThread {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl CarrierThread {
    pub(super) fn start(switch: Inspector) -> io::Result<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let own_stop = stop.clone();
        let thread = thread::Builder::new().name("carrier".into()).spawn(move || run(switch.shared(), &own_stop))?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for CarrierThread {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            // A thread that panicked has said so already.
            _ = thread.join();
        }
    }
}

struct Unpark(Thread);

impl Bell for Unpark {
    fn ring(&self) {
        self.0.unpark();
    }
}

fn run(shared: &Shared, stop: &AtomicBool) {
    let carriers = &shared.carriers;
    carriers.doorbell.install(Arc::new(Unpark(thread::current())));
    let mut links: Vec<_> = (0..shared.settings.links.len() as u8).map(|link| PolledLink::new(LinkId(link))).collect();
    while !stop.load(Relaxed) {
        links.iter_mut().for_each(|link| link.poll(shared));
        if carriers.watches_any() {
            thread::sleep(POLL_PERIOD);
            continue;
        }
        carriers.doorbell.set_asleep(true);
        if !carriers.watches_any() {
            thread::park();
        }
        carriers.doorbell.set_asleep(false);
    }
}

struct PolledLink {
    link: LinkId,
    /// The open file, and the count that it has last shown.
    outages: Option<(File, u32)>,
    open_at: Instant,
    has_warned: bool,
}

impl PolledLink {
    fn new(link: LinkId) -> Self {
        Self { link, outages: None, open_at: Instant::now(), has_warned: false }
    }

    fn poll(&mut self, shared: &Shared) {
        if !shared.carriers.is_watched(self.link) {
            self.outages = None;
            return shared.carriers.note_outages(self.link, 0);
        }
        let Some((file, before)) = &mut self.outages else { return self.open_if_due(shared) };
        let now = read_count(file);
        if now == Some(*before) {
            return;
        }
        // The file of an interface that is gone cannot be read, and its successor counts from zero.
        shared.carriers.note_outages(self.link, now.unwrap_or(0));
        shared.fail_next_hops(|neighbor| neighbor.link() == self.link);
        match now {
            Some(now) => *before = now,
            None => self.outages = None,
        }
    }

    fn open_if_due(&mut self, shared: &Shared) {
        if Instant::now() < self.open_at {
            return;
        }
        let name = &shared.settings.links[self.link.index()].interface;
        match open_count(name) {
            Ok(opened) => (self.outages, self.has_warned) = (Some(opened), false),
            Err(error) => {
                self.open_at = Instant::now() + REOPEN_PERIOD;
                if !std::mem::replace(&mut self.has_warned, true) {
                    log::warn!("cannot poll the carrier of {name}, so a local repair may be a second late: {error:#}");
                }
            }
        }
    }
}

fn open_count(name: &str) -> anyhow::Result<(File, u32)> {
    let interface = Interface::query(name)?;
    let folder = format!("/sys/class/net/{name}");
    let read = |file: &str| fs::read_to_string(format!("{folder}/{file}")).with_context(|| format!("no {folder}"));
    ensure!(
        read("ifindex")?.trim() == interface.index.to_string() && read("address")?.trim() == interface.mac.to_string(),
        "/sys shows another network namespace; start the switch with `ip netns exec`"
    );
    let path = format!("{folder}/carrier_down_count");
    let file = File::open(&path).with_context(|| format!("cannot open {path}"))?;
    let count = read_count(&file).with_context(|| format!("cannot read {path}"))?;
    Ok((file, count))
}

fn read_count(file: &File) -> Option<u32> {
    let mut text = [0; 16];
    let length = file.read_at(&mut text, 0).ok()?;
    str::from_utf8(&text[..length]).ok()?.trim().parse().ok()
}
