//! The lab h1 - s1 - s2 - s3 - h2. No switch has a route to a far host, so only an LSP can join the two.

use std::ops::Deref;

use rsvpx_testkit::{Lab, items};
use serde_json::Value;

pub(crate) const SWITCHES: [&str; 3] = ["s1", "s2", "s3"];
pub(crate) const H1: &str = "198.18.1.1";
pub(crate) const H2: &str = "198.18.4.2";
/// Router ids.
pub(crate) const S1: &str = "198.19.0.1";
pub(crate) const S2: &str = "198.19.0.2";
pub(crate) const S3: &str = "198.19.0.3";

pub(crate) const SOCKETS: &str = "io = 'socket'";

/// What a test adds to the topology file.
#[derive(Default)]
pub(crate) struct Plan<'a> {
    /// Keys of each switch.
    pub(crate) switches: [&'a str; 3],
    /// Keys of the links s1 - s2 and s2 - s3.
    pub(crate) core_links: [&'a str; 2],
    /// Further tables.
    pub(crate) more: &'a str,
}

impl Plan<'_> {
    pub(crate) fn topology(&self) -> String {
        let Self { switches: [s1, s2, s3], core_links: [first, second], more } = self;
        format!(
            "static_routes = false
             [[host]]\nname = 'h1'
             [[host]]\nname = 'h2'
             [[switch]]\nname = 's1'\n{s1}
             [[switch]]\nname = 's2'\n{s2}
             [[switch]]\nname = 's3'\n{s3}
             [[link]]\nends = ['h1', 's1']
             [[link]]\nends = ['s1', 's2']\n{first}
             [[link]]\nends = ['s2', 's3']\n{second}
             [[link]]\nends = ['s3', 'h2']
             {more}"
        )
    }
}

pub(crate) struct Line(Lab);

impl Deref for Line {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        &self.0
    }
}

impl Line {
    pub(crate) fn new(test: &str, plan: Plan<'_>) -> Option<Self> {
        let line = Self::unrouted(test, &plan.topology())?;
        for (switch, keys) in SWITCHES.into_iter().zip(plan.switches) {
            line.assert_io(switch, if keys.contains(SOCKETS) { "socket" } else { "copy" });
        }
        line.add_routes();
        Some(line)
    }

    /// Only the hosts have routes.
    pub(crate) fn unrouted(test: &str, topology: &str) -> Option<Self> {
        let line = Self(Lab::up(test, topology)?);
        line.run("h1", "ip route add default via 198.18.1.2");
        line.run("h2", "ip route add default via 198.18.4.1");
        Some(line)
    }

    /// To the router ids alone. It returns once the switches at both ends can use them.
    pub(crate) fn add_routes(&self) {
        self.run("s1", &format!("ip route replace {S2} via 198.18.2.2 && ip route replace {S3} via 198.18.2.2"));
        self.run("s2", &format!("ip route replace {S1} via 198.18.2.1 && ip route replace {S3} via 198.18.3.2"));
        self.run("s3", &format!("ip route replace {S1} via 198.18.3.1 && ip route replace {S2} via 198.18.3.1"));
        self.await_signaling();
    }

    /// A switch hears of a change in Linux a moment after it was made, and shows its routes only by using them.
    pub(crate) fn await_signaling(&self) {
        for (head, tail) in [("s1", S3), ("s3", S1)] {
            let probe = format!("rsvpx connect {tail} --name probe --timeout 2s 2>&1 || true");
            self.site.await_output(head, &probe, " is up ");
            self.run_rsvpx(head, "disconnect probe");
        }
        for switch in SWITCHES {
            self.await_shown(switch, "connections", |all| items(all).iter().all(|it| it["name"] != "probe"));
        }
    }

    /// `copy` is AF_XDP in the driver of a veth.
    #[track_caller]
    pub(crate) fn assert_io(&self, switch: &str, mode: &str) {
        let links = self.show(switch, "links");
        assert!(items(&links).len() >= 2 && items(&links).iter().all(|link| link["io"] == mode), "{switch}: {links}");
    }

    /// The tunnels `east`, from h1's switch to h2's, and `west`.
    pub(crate) fn join_hosts(&self) -> [Value; 2] {
        [
            self.json("s1", &format!("connect {S3} --name east --bandwidth 10Mbps --prefix 198.18.4.0/24")),
            self.json("s3", &format!("connect {S1} --name west --bandwidth 10Mbps --prefix 198.18.1.0/24")),
        ]
    }

    /// No connection, no entry in the fabric and no reservation.
    #[track_caller]
    pub(crate) fn await_nothing_left(&self, switches: &[&str]) {
        for switch in switches {
            self.await_shown(switch, "connections", |all| items(all).is_empty());
            self.await_shown(switch, "crossconnects", |all| items(all).is_empty());
            self.await_shown(switch, "links", |all| items(all).iter().all(|link| link["reserved"] == 0));
        }
    }
}
