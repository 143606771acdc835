//! Workers only count. This thread looks at the counters now and then, and logs what has changed.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{io, thread};

use log::{Level, log};
use rsvpx_control::report::Counts;

use crate::runtime::Inspector;

const PERIOD: Duration = Duration::from_secs(10);
/// Those that an operator should hear of.
const TROUBLES: [&str; 6] =
    ["path_expired", "resv_expired", "link_failed", "preempted", "neighbors_lost", "neighbors_restarted"];

/// It runs until the sender is dropped.
pub(super) fn start(inspector: Inspector) -> io::Result<Sender<()>> {
    let (running, stopped) = mpsc::channel();
    thread::Builder::new().name("journal".into()).spawn(move || {
        // After a warm start, the XDP program's counts include those of earlier runs.
        let mut before = inspector.counts_of_xdp().unwrap_or_default();
        while stopped.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) {
            match inspector.counts() {
                Ok(now) => report(&now, &std::mem::replace(&mut before, now.clone())),
                Err(silence) => log::warn!("{silence}"),
            }
        }
    })?;
    Ok(running)
}

fn report(now: &Counts, before: &Counts) {
    let troubles = now.events.iter().filter(|(name, _)| TROUBLES.contains(&name.as_str()));
    let lines = [
        (Level::Warn, "dropped", growth(now.drops.iter(), &before.drops)),
        (Level::Info, "refused", growth(now.refusals.iter(), &before.refusals)),
        (Level::Info, "counted", growth(troubles, &before.events)),
        (Level::Debug, "received", growth(now.received.iter(), &before.received)),
    ];
    for (level, verb, list) in lines.into_iter().filter(|(.., list)| !list.is_empty()) {
        log!(target: verb, level, "{verb} in the last {PERIOD:?}: {list}");
    }
}

fn growth<'a>(now: impl Iterator<Item = (&'a String, &'a u64)>, before: &BTreeMap<String, u64>) -> String {
    let grown = now.map(|(name, count)| (name, count.saturating_sub(before.get(name).copied().unwrap_or(0))));
    grown.filter(|&(_, more)| more > 0).map(|(name, more)| format!("{more} {name}")).collect::<Vec<_>>().join(", ")
}
