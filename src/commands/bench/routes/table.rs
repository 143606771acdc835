//! Filling and changing the routing table of the switch's namespace, through iproute2.

use std::io::{self, BufWriter, Write};
use std::net::Ipv4Addr;
use std::process::Stdio;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use ipnet::Ipv4Net;

use crate::commands::bench::testbed::{DEVICE, TAIL};
use crate::lab::{Lab, cannot_run};

/// The routes are /30s, and so many fit into 10.0.0.0/8.
pub(super) const MAX_ROUTES: u32 = 1 << 22;
const GATEWAYS: u64 = 16;
/// A prime above [`MAX_ROUTES`]. Stepping by it visits every route, in an order that no cache can follow.
const STRIDE: u64 = 2_654_435_761;
const TICK: Duration = Duration::from_millis(1);

pub(super) struct Table<'a> {
    pub(super) lab: &'a Lab,
    pub(super) routes: u32,
    pub(super) stop: &'a AtomicBool,
}

impl Table<'_> {
    pub(super) fn fill(&self) -> anyhow::Result<()> {
        self.with_ip(|ip| {
            let mut numbers = (0..self.routes.into()).take_while(|_| !self.stop.load(Relaxed));
            numbers.try_for_each(|number| writeln!(ip, "route add {} via {}", self.prefix(number), gateway(number)))
        })
    }

    /// Takes one route after another: gives it another gateway, withdraws it, and announces it again. Returns the
    /// changes that Linux took in each second.
    pub(super) fn change(&self, per_second: u32, duration: Duration) -> anyhow::Result<f64> {
        let (start, mut done) = (Instant::now(), 0);
        self.with_ip(|ip| {
            while start.elapsed() < duration && !self.stop.load(Relaxed) {
                thread::sleep(TICK);
                let due = (start.elapsed().min(duration).as_secs_f64() * f64::from(per_second)) as u64;
                while done < due && start.elapsed() < duration * 2 && !self.stop.load(Relaxed) {
                    let (number, prefix) = (done / 3, self.prefix(done / 3));
                    // Each round through the table moves a route on by one more gateway.
                    let gateway = gateway(number % u64::from(self.routes) + number / u64::from(self.routes) + 1);
                    match done % 3 {
                        0 => writeln!(ip, "route replace {prefix} via {gateway}")?,
                        1 => writeln!(ip, "route delete {prefix}")?,
                        _ => writeln!(ip, "route add {prefix} via {gateway}")?,
                    }
                    done += 1;
                }
                ip.flush()?;
            }
            Ok(())
        })?;
        Ok(done as f64 / start.elapsed().as_secs_f64())
    }

    /// Adds a route to an address that sorts after all the others, and returns that address.
    pub(super) fn add_marker(&self, number: u8) -> anyhow::Result<Ipv4Addr> {
        let destination = Ipv4Addr::new(198, 19, 255, number);
        self.with_ip(|ip| writeln!(ip, "route add {destination} via {TAIL}")).map(|()| destination)
    }

    fn prefix(&self, number: u64) -> Ipv4Net {
        let position = (number % u64::from(self.routes) * STRIDE % u64::from(self.routes)) as u32;
        Ipv4Net::new_assert(Ipv4Addr::from_bits(10 << 24 | position << 2), 30)
    }

    /// Returns once `ip` has carried out all that `write` gives it.
    fn with_ip(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
        let mut command = self.lab.command(DEVICE);
        let mut ip = command.args(["ip", "-batch", "-"]).stdin(Stdio::piped()).spawn().map_err(cannot_run)?;
        let mut input = BufWriter::new(ip.stdin.take().expect("it is piped"));
        let written = write(&mut input).and_then(|()| input.flush());
        drop(input);
        let status = ip.wait().context("cannot wait for `ip`")?;
        ensure!(status.success(), "`ip` could not change the routes ({status})");
        written.context("cannot give `ip` its commands")
    }
}

/// Addresses on the link to the tail.
fn gateway(number: u64) -> Ipv4Addr {
    Ipv4Addr::from_bits(TAIL.to_bits() + (number % GATEWAYS) as u32)
}
