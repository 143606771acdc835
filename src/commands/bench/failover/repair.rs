//! A protected link that fails. The device is the point of local repair, and makes its bypass by itself.
//!
//! ```text
//! head ── device ── bridge ── merge ── tail
//!            └───── detour ─────┘
//! ```

use std::net::Ipv4Addr;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::ensure;
use rsvpx_bench::traffic::Hop;
use rsvpx_control::report::Tunnel;
use rsvpx_daemon::socket::Subject;

use super::fault::{Fault, Recovery};
use super::network::{Layout, Network, hop, link};
use super::plan::{Event, Plan};
use crate::commands::bench::testbed::{DEVICE, packets_switched};
use crate::lab::{LinkState, cannot_run};

const DETOUR: &str = "detour";
const MERGE: &str = "merge";
const BRIDGE: &str = "bridge";
/// The bridge's ports towards the device and the merge point.
const BRIDGE_PORTS: [&str; 2] = ["eth0", "eth1"];

const DEVICE_ID: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
const MERGE_ID: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 3);
const PRIMARY: Hop = hop(3);
const INTO_DETOUR: Hop = hop(4);
const OUT_OF_DETOUR: Hop = hop(5);

/// For each step that the switches take by themselves.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) fn layout(Plan { args, event, .. }: Plan<'_>) -> Layout {
    // With the default interval, no Hello can take the credit for noticing a lost carrier.
    let hellos = format!("hello_interval = '{}ms'", args.hello_interval.as_millis());
    Layout {
        switches: [
            (DEVICE, format!("router_id = '{DEVICE_ID}'")),
            (DETOUR, String::new()),
            (MERGE, format!("router_id = '{MERGE_ID}'")),
        ],
        settings: if event == Event::Silent { hellos } else { String::new() },
        links: vec![
            link([DEVICE, MERGE], PRIMARY) + &format!("bridge = '{BRIDGE}'"),
            link([DEVICE, DETOUR], INTO_DETOUR),
            link([DETOUR, MERGE], OUT_OF_DETOUR),
        ],
        static_routes: false,
        route: vec![(DEVICE, PRIMARY.to)],
        asks_for_protection: !args.unprotected,
    }
}

pub(super) struct LinkFailure<'a> {
    network: &'a Network<'a>,
    /// The packets that the detour had switched when the network was last found ready.
    detoured: u64,
    inflicted_at: Instant,
}

impl<'a> LinkFailure<'a> {
    /// The backups are signaled between the two router IDs, and no IGP would move the routes to those after a failure.
    /// So the routes lead through the detour from the start.
    pub(super) fn prepare(network: &'a Network<'a>) -> anyhow::Result<Self> {
        let failure = Self { network, detoured: 0, inflicted_at: Instant::now() };
        for (node, destination, gateway) in [
            (DEVICE, MERGE_ID, INTO_DETOUR.to),
            (DETOUR, MERGE_ID, OUT_OF_DETOUR.to),
            (MERGE, DEVICE_ID, OUT_OF_DETOUR.from),
            (DETOUR, DEVICE_ID, INTO_DETOUR.from),
        ] {
            failure.run_ip(node, &format!("route add {destination} via {gateway}"))?;
        }
        Ok(failure)
    }

    /// Returns once the device protects every LSP, and has this many of them on the bypass.
    fn await_bypass_use(&self, wanted: u32) -> anyhow::Result<()> {
        let lsps = self.network.plan.lsps;
        self.network.plan.wait(PATIENCE, || {
            let (mut protected, mut in_use) = (0, 0);
            for tunnel in self.network.client(DEVICE)?.show::<Tunnel>(Subject::Tunnels) {
                let Some(bypass) = tunnel?.bypass else { continue };
                (protected, in_use) = (protected + bypass.lsps, in_use + bypass.lsps_in_use);
            }
            let differs = (protected, in_use) != (lsps.into(), wanted.into());
            Ok(differs
                .then(|| format!("the device protects {protected} of {lsps} LSPs, and has {in_use} on the bypass")))
        })
    }

    /// Returns once the merge point holds the bypass, the LSPs, and each LSP's backup.
    fn await_backups(&self) -> anyhow::Result<()> {
        let expected = 1 + 2 * u64::from(self.network.plan.lsps);
        self.network.plan.wait(PATIENCE, || {
            let held = self.network.counts(MERGE)?.connections;
            Ok((held < expected).then(|| format!("the merge point holds {held} connections in place of {expected}")))
        })
    }

    fn packets_detoured(&self) -> anyhow::Result<u64> {
        packets_switched(self.network.client(DETOUR)?)
    }

    fn set_primary(&self, state: LinkState) -> anyhow::Result<()> {
        let topology = self.network.lab.topology()?;
        let mut bridged = topology.links.iter().filter(|link| link.bridge.is_some());
        bridged.try_for_each(|link| state.apply(&self.network.lab, &topology, link))
    }

    fn run_ip(&self, node: &str, arguments: &str) -> anyhow::Result<()> {
        let run = || Command::new("ip").args(arguments.split(' ')).output().map_err(cannot_run);
        let output = self.network.lab.within(node, run)?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "`ip {arguments}` failed on {node}: {}", complaint.trim());
        Ok(())
    }
}

impl Fault for LinkFailure<'_> {
    fn await_readiness(&mut self) -> anyhow::Result<()> {
        let plan = self.network.plan;
        if !plan.args.unprotected {
            self.await_bypass_use(0)?;
        }
        if plan.event == Event::Silent {
            plan.wait(PATIENCE, || self.network.lacks_hellos(DEVICE, PRIMARY.to))?;
        }
        self.detoured = self.packets_detoured()?;
        Ok(())
    }

    fn check_route(&self) -> anyhow::Result<()> {
        let detoured = self.packets_detoured()?.abs_diff(self.detoured);
        ensure!(detoured == 0, "{detoured} packets took the bypass while the protected link was working");
        Ok(())
    }

    fn inflict(&mut self) -> anyhow::Result<()> {
        self.inflicted_at = Instant::now();
        if self.network.plan.event == Event::Silent {
            return self.set_primary(LinkState::Blackhole);
        }
        // The switches' own interfaces stay up, as when a cable is cut. Linux would report a command to them at once.
        BRIDGE_PORTS.iter().try_for_each(|port| self.run_ip(BRIDGE, &format!("link set dev {port} down")))
    }

    fn await_recovery(&mut self) -> anyhow::Result<Recovery> {
        self.await_bypass_use(self.network.plan.lsps)?;
        self.await_backups()?;
        Ok(Recovery { backup_signaling: Some(self.inflicted_at.elapsed()), ..Recovery::default() })
    }

    fn needs_mending(&self) -> bool {
        true
    }

    fn mend(&mut self) -> anyhow::Result<()> {
        self.set_primary(LinkState::Up)?;
        self.await_bypass_use(0)
    }
}
