//! A transit switch that restarts. The switches on both sides help it to relearn its LSPs (RFC 3473, 9.5).
//!
//! ```text
//! head ── upstream ── device ── downstream ── tail
//! ```

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, ensure};
use nix::unistd::mkdtemp;
use rsvpx_bench::traffic::Hop;
use rsvpx_control::report::Connection;
use rsvpx_daemon::socket::Subject;
use rsvpx_wire::Label;

use super::fault::{Fault, Recovery};
use super::network::{Layout, Network, hop, link};
use super::plan::{Event, Plan};
use crate::commands::bench::testbed::DEVICE;

const UPSTREAM: &str = "upstream";
const DOWNSTREAM: &str = "downstream";
const INTO_DEVICE: Hop = hop(3);
const OUT_OF_DEVICE: Hop = hop(4);

/// The neighbours learn of a restart by a Hello. A long interval would only add its wait to the time of relearning.
const HELLO_INTERVAL: &str = "100ms";
/// For each step that the switches take by themselves, beyond the device's `graceful_restart`.
const PATIENCE: Duration = Duration::from_secs(10);

/// An LSP's tunnel ID and extended tunnel ID, and its incoming and outgoing label at the device.
type Binding = (Option<u16>, Option<Ipv4Addr>, Option<Label>, Option<Label>);

pub(super) fn layout(Plan { args, .. }: Plan<'_>) -> Layout {
    let graceful = format!("settings = {{ graceful_restart = '{}ms' }}", args.graceful_restart.as_millis());
    Layout {
        switches: [
            (UPSTREAM, String::new()),
            (DEVICE, if args.unprotected { String::new() } else { graceful }),
            (DOWNSTREAM, String::new()),
        ],
        settings: format!("hello_interval = '{HELLO_INTERVAL}'"),
        links: vec![link([UPSTREAM, DEVICE], INTO_DEVICE), link([DEVICE, DOWNSTREAM], OUT_OF_DEVICE)],
        static_routes: true,
        route: vec![(UPSTREAM, INTO_DEVICE.to), (DEVICE, OUT_OF_DEVICE.to)],
        asks_for_protection: false,
    }
}

pub(super) struct Restart<'a> {
    network: &'a Network<'a>,
    /// The program that the device runs after the restart.
    program: PathBuf,
    _copy: Option<ProgramCopy>,
    /// The device's bindings when the network was last found ready.
    bindings: HashSet<Binding>,
    inflicted_at: Instant,
}

impl<'a> Restart<'a> {
    pub(super) fn prepare(network: &'a Network<'a>) -> anyhow::Result<Self> {
        let own = env::current_exe().context("cannot find the rsvpx program")?;
        let (program, copy) = match (network.plan.event, &network.plan.args.upgrade_to) {
            (Event::Upgrade, Some(named)) => (named.clone(), None),
            (Event::Upgrade, None) => ProgramCopy::of(&own).map(|copy| (copy.path(), Some(copy)))?,
            _ => (own, None),
        };
        Ok(Self { network, program, _copy: copy, bindings: HashSet::new(), inflicted_at: Instant::now() })
    }

    fn bindings(&self) -> anyhow::Result<HashSet<Binding>> {
        let binding = |it: Connection| (it.tunnel_id, it.extended_tunnel_id, it.in_label, it.out_label);
        self.network.client(DEVICE)?.show(Subject::Connections).map(|connection| connection.map(binding)).collect()
    }

    /// Returns once both neighbours see the device as up. After a restart, that is when its Recovery Time is over.
    fn await_hellos(&self) -> anyhow::Result<()> {
        [(UPSTREAM, INTO_DEVICE.to), (DOWNSTREAM, OUT_OF_DEVICE.from)]
            .into_iter()
            .try_for_each(|(neighbor, device)| self.wait(|| self.network.lacks_hellos(neighbor, device)))
    }

    fn wait(&self, obstacle: impl FnMut() -> anyhow::Result<Option<String>>) -> anyhow::Result<()> {
        self.network.plan.wait(self.network.plan.args.graceful_restart + PATIENCE, obstacle)
    }
}

impl Fault for Restart<'_> {
    fn await_readiness(&mut self) -> anyhow::Result<()> {
        self.await_hellos()?;
        self.bindings = self.bindings()?;
        let (held, lsps) = (self.bindings.len(), self.network.plan.lsps);
        ensure!(held == lsps as usize, "the device holds {held} connections in place of {lsps}");
        Ok(())
    }

    /// `lab restart` starts the program by which it was run.
    fn inflict(&mut self) -> anyhow::Result<()> {
        let mut command = Command::new(&self.program);
        command.args(["lab", "restart", "--lab", self.network.lab.name(), DEVICE]);
        command.args((self.network.plan.event == Event::Crash).then_some("--kill"));
        self.inflicted_at = Instant::now();
        let output = command.output().with_context(|| format!("cannot run {}", self.program.display()))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{command:?} failed ({}): {}", output.status, complaint.trim());
        Ok(())
    }

    fn await_recovery(&mut self) -> anyhow::Result<Recovery> {
        let lsps = u64::from(self.network.plan.lsps);
        self.wait(|| {
            let relearned = self.network.counts(DEVICE)?.events.get("relearned").copied().unwrap_or(0);
            Ok((relearned < lsps).then(|| format!("the device has relearned {relearned} of {lsps} LSPs")))
        })?;
        let relearning = self.inflicted_at.elapsed();
        // All three switches remove stale state at the end of the Recovery Time, and a mistake there costs traffic too.
        self.await_hellos()?;
        let changed_labels = self.bindings.difference(&self.bindings()?).count() as u64;
        Ok(Recovery { relearning: Some(relearning), changed_labels: Some(changed_labels), ..Recovery::default() })
    }
}

/// A copy of a program in a new temporary folder, which goes when this is dropped.
struct ProgramCopy {
    folder: PathBuf,
}

impl ProgramCopy {
    fn of(program: &Path) -> anyhow::Result<Self> {
        let template = env::temp_dir().join("rsvpx-upgrade-XXXXXX");
        let failure = || format!("cannot copy {} to {}", program.display(), template.display());
        let copy = Self { folder: mkdtemp(&template).with_context(failure)? };
        fs::copy(program, copy.path()).with_context(failure)?;
        Ok(copy)
    }

    fn path(&self) -> PathBuf {
        self.folder.join("rsvpx")
    }
}

impl Drop for ProgramCopy {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.folder);
    }
}
