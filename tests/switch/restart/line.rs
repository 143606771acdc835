//! The lab h1 - s1 - s2 - s3 - h2, in which a tunnel from s1 to s3 carries the traffic for h2.

use std::fs;
use std::ops::Deref;
use std::path::PathBuf;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rsvpx_testkit::{Lab, items, parse, succeeds, wait_until};
use serde_json::{Value, json};

pub(super) const H2: &str = "198.18.4.2";
pub(super) const SWITCHES: [&str; 3] = ["s1", "s2", "s3"];
/// No test waits for so long.
pub(super) const RETAINING: &str = "settings.graceful_restart = '10min'";
const TUNNEL: &str =
    "tunnel = [{ name = 'east', destination = '198.19.0.3', bandwidth = '10Mbps', prefix = '198.18.4.0/24' }]";

// The names of the processes on a switch's node.
pub(super) const SWITCH: &str = "rsvpx";
pub(super) const HOLDER: &str = "rsvpx-holder";

pub(super) struct Line(Lab);

impl Deref for Line {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        &self.0
    }
}

impl Line {
    /// Each switch has these keys. The links between the switches have the bridges `tap1` and `tap2`.
    pub(super) fn with(keys: &str) -> Option<Self> {
        let keys = format!("{keys}\nsettings.hello_interval = '1s'\nsettings.egress_label = 'allocated'");
        let topology = format!(
            "host = [{{ name = 'h1' }}, {{ name = 'h2' }}]
             link = [
                 {{ ends = ['h1', 's1'] }},
                 {{ ends = ['s1', 's2'], bridge = 'tap1' }},
                 {{ ends = ['s2', 's3'], bridge = 'tap2' }},
                 {{ ends = ['s3', 'h2'] }},
             ]
             [[switch]]\nname = 's1'\n{keys}
             [[switch]]\nname = 's2'\n{keys}
             [[switch]]\nname = 's3'\n{keys}"
        );
        let line = Self(Lab::up("restart", &topology)?);
        // Only now, or Linux on s2 could forward the first Path before the switch there has started.
        line.edit_configuration("s1", |file| file.extend(TUNNEL.parse::<toml::Table>().unwrap()));
        line.signal("s1", Signal::SIGHUP);
        line.await_tunnel();
        for (switch, neighbors) in SWITCHES.into_iter().zip([1, 2, 1]) {
            line.await_shown(switch, "neighbors", |all| {
                items(all).iter().filter(|it| it["hello"] == "up").count() == neighbors
            });
        }
        Some(line)
    }

    #[track_caller]
    pub(super) fn await_tunnel(&self) {
        self.await_shown("s1", "tunnels", |all| {
            items(all).iter().any(|it| it["name"] == "east" && it["state"] == "up")
        });
        self.site.await_output("h1", &format!("ping -n -c 1 -W 0.5 {H2} || true"), " 1 received");
    }

    pub(super) fn process(&self, node: &str, name: &str) -> Option<Pid> {
        let mark = format!("RSVPX_LAB_SWITCH={}\0", self.file(node, "socket").display());
        fs::read_dir("/proc").unwrap().flatten().find_map(|entry| {
            let read =
                |file| fs::read(entry.path().join(file)).ok().map(|it| String::from_utf8_lossy(&it).into_owned());
            let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
            (read("comm")?.trim() == name && read("environ")?.contains(&mark)).then_some(pid)
        })
    }

    /// Ends a switch, and returns once its process is gone.
    #[track_caller]
    pub(super) fn end(&self, switch: &str, signal: Signal) {
        let pid = self.process(switch, SWITCH).expect("the switch runs");
        kill(pid, signal).unwrap();
        // The first thread is a zombie before the others have closed the files.
        wait_until("the switch has ended", || {
            fs::read_dir(format!("/proc/{pid}/task")).map_or(0, Iterator::count) <= 1
                && self.process(switch, SWITCH).is_none()
        });
    }

    /// Ends a switch if it runs, and starts it. Returns what the switch has said meanwhile.
    #[track_caller]
    pub(super) fn restart(&self, switch: &str, flags: &[&str]) -> String {
        let said_before = self.log(switch).len();
        succeeds(self.site.lab(&["restart", switch]).args(flags));
        wait_until("the switch has announced itself", || self.log(switch)[said_before..].contains("serving as"));
        self.log(switch)[said_before..].into()
    }

    pub(super) fn log(&self, switch: &str) -> String {
        fs::read_to_string(self.file(switch, "log")).unwrap()
    }

    pub(super) fn configuration(&self, switch: &str) -> PathBuf {
        self.folder().join(format!("{switch}.toml"))
    }

    #[track_caller]
    pub(super) fn edit_configuration(&self, switch: &str, edit: impl FnOnce(&mut toml::Table)) {
        let mut table = fs::read_to_string(self.configuration(switch)).unwrap().parse().unwrap();
        edit(&mut table);
        fs::write(self.configuration(switch), table.to_string()).unwrap();
    }

    /// What a restart must not change of a switch's LSPs.
    pub(super) fn lsps(&self, switch: &str) -> Vec<String> {
        let fields = ["name", "state", "tunnel_id", "lsp_id", "in_label", "out_label", "bandwidth"];
        let connections = self.show(switch, "connections");
        let mut lsps: Vec<_> =
            items(&connections).iter().map(|it| json!(fields.map(|key| &it[key])).to_string()).collect();
        lsps.sort();
        lsps
    }

    /// The kernel's IDs of the XDP programs on a node's interfaces.
    pub(super) fn programs(&self, node: &str) -> Vec<u64> {
        let links = parse(&self.run(node, "ip -json -details link"));
        items(&links).iter().filter_map(|link| link["xdp"]["prog"]["id"].as_u64()).collect()
    }

    /// The lines of `ip` about the switch's TUN device, its rules and its routes.
    pub(super) fn diversions(&self, node: &str) -> Vec<String> {
        let all = self.run(node, "ip -brief link; ip rule; ip route show table all");
        all.lines().filter(|line| line.contains("rsvpx0") || line.contains("proto 46")).map(Into::into).collect()
    }

    /// The node's networking is as it was before its first switch.
    #[track_caller]
    pub(super) fn assert_restored(&self, node: &str) {
        assert_eq!((self.programs(node), self.diversions(node)), (vec![], vec![]));
        assert!(!self.file(node, "socket").with_added_extension("holder").exists());
        wait_until("no process is left", || [SWITCH, HOLDER].iter().all(|name| self.process(node, name).is_none()));
    }

    #[track_caller]
    pub(super) fn await_no_lsp(&self, switch: &str) {
        self.await_shown(switch, "connections", |all: &Value| items(all).is_empty());
    }
}
