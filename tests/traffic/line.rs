//! The lab h1 - s1 - s2 - s3 - h2. No switch has a route to a far host, so only an LSP can join the two.

use std::path::PathBuf;
use std::process::Output;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::site::{RSVPX, Site, succeeds};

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

pub(crate) struct Line {
    pub(crate) site: Site,
    /// What `lab up` printed.
    lab: Value,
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

    pub(crate) fn of_any_shape(test: &str, topology: &str) -> Option<Self> {
        let site = Site::new(test)?;
        Some(Self { lab: parse(&succeeds(&mut site.up(topology))), site })
    }

    /// Only the hosts have routes.
    pub(crate) fn unrouted(test: &str, topology: &str) -> Option<Self> {
        let line = Self::of_any_shape(test, topology)?;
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
            let probe = format!("'{RSVPX}' connect {tail} --name probe --timeout 2s 2>&1 || true");
            self.site.await_output(head, &probe, " is up ");
            self.rsvpx(head, "disconnect probe");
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

    #[track_caller]
    pub(crate) fn run(&self, node: &str, script: &str) -> String {
        let Output { status, stdout, stderr } = self.site.exec(node, script).output().unwrap();
        assert!(status.success(), "`{script}` on {node}: {}{}", text(stdout), text(stderr));
        text(stdout)
    }

    #[track_caller]
    pub(crate) fn rsvpx(&self, switch: &str, arguments: &str) -> String {
        self.run(switch, &format!("'{RSVPX}' {arguments}"))
    }

    #[track_caller]
    pub(crate) fn json(&self, switch: &str, arguments: &str) -> Value {
        parse(&self.rsvpx(switch, &format!("{arguments} --json")))
    }

    /// The standard output and error of a command that must end with status 1.
    #[track_caller]
    pub(crate) fn fails(&self, switch: &str, arguments: &str) -> (String, String) {
        let output = self.site.exec(switch, &format!("'{RSVPX}' {arguments}")).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{arguments}: {output:?}");
        (text(output.stdout), text(output.stderr))
    }

    #[track_caller]
    pub(crate) fn show(&self, switch: &str, subject: &str) -> Value {
        self.json(switch, &format!("show {subject}"))
    }

    #[track_caller]
    pub(crate) fn await_shown(&self, switch: &str, subject: &str, is_awaited: impl Fn(&Value) -> bool) -> Value {
        let script = format!("'{RSVPX}' show {subject} --json");
        parse(&self.site.repeat_until(switch, &script, |output| is_awaited(&parse(output))))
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

    pub(crate) fn pid(&self, switch: &str) -> Pid {
        Pid::from_raw(named(&self.lab["nodes"], switch)["switch"]["pid"].as_i64().unwrap() as i32)
    }

    pub(crate) fn signal(&self, switch: &str, signal: Signal) {
        kill(self.pid(switch), signal).unwrap();
    }

    /// Its `socket` or its `log`.
    pub(crate) fn file(&self, switch: &str, kind: &str) -> PathBuf {
        named(&self.lab["nodes"], switch)["switch"][kind].as_str().unwrap().into()
    }

    pub(crate) fn namespace(&self, node: &str) -> &str {
        named(&self.lab["nodes"], node)["namespace"].as_str().unwrap()
    }
}

#[track_caller]
pub(crate) fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap_or_else(|error| panic!("{error}: {json}"))
}

#[track_caller]
pub(crate) fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

#[track_caller]
pub(crate) fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    items(list).iter().find(|item| item["name"] == name).unwrap_or_else(|| panic!("no {name} in {list}"))
}

/// `actual` may have more keys.
#[track_caller]
pub(crate) fn assert_has(actual: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(key), Some(value), "{key} of {actual}");
    }
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}
