//! Traffic engineering with FRR, in the example's ring: s1 - s2 - s3 is the short way, and s1 - s5 - s4 - s3 the long.

use std::fs;
use std::net::UdpSocket;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rsvpx_testkit::{Lab, PATIENCE, assert_has, is_running, items, named, parse, succeeds, wait_until};
use serde_json::{Value, json};

use crate::line::S3;

const EXAMPLE: &str = include_str!("../../examples/lab-igp.toml");
const SWITCHES: [&str; 5] = ["s1", "s2", "s3", "s4", "s5"];
const SHORT_WAY: [&str; 2] = ["198.18.1.2", "198.18.2.2"];
const LONG_WAY: [&str; 3] = ["198.18.5.1", "198.18.4.1", "198.18.3.1"];
/// The end at s2 of the link to s3, which has 100 Mbit/s. Neither s1 nor s4 is on that link.
const BOTTLENECK: &str = "198.18.2.1";
const H2: &str = "198.18.7.2";

#[test]
fn ospf_carries_the_bookings_and_the_timer_brings_a_tunnel_back() {
    let Some(ring) = Ring::up("ospf", "show ip ospf", "200ms") else { return };
    ring.passes_every_trial(|| ());
}

#[test]
fn isis_carries_the_bookings_and_an_order_brings_a_tunnel_back() {
    let Some(ring) = Ring::up("isis", "show isis", "off") else { return };
    ring.passes_every_trial(|| {
        ring.await_shown("s1", "topology", |topology| bottleneck(topology).is_some());
        ring.run_rsvpx("s1", "modify east --reoptimize");
    });
}

struct Ring {
    lab: Lab,
    igp: &'static str,
    /// How FRR's commands that show this IGP begin.
    show: &'static str,
}

impl Deref for Ring {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        &self.lab
    }
}

impl Ring {
    fn up(igp: &'static str, show: &'static str, reoptimize_period: &str) -> Option<Self> {
        let topology = EXAMPLE
            .replace("name = \"igp\"", "")
            .replace("igp = \"ospf\"", &format!("igp = {igp:?}"))
            .replace("reoptimize_period = \"2s\"", &format!("reoptimize_period = {reoptimize_period:?}"));
        Some(Self { lab: Lab::up(&format!("ring-{igp}"), &topology)?, igp, show })
    }

    fn passes_every_trial(&self, ask_to_return: impl Fn()) {
        self.only_the_igp_knows_the_ring();
        // The tunnel has taken whichever way the IGP learnt first.
        self.await_shown("s1", "tunnels", |tunnels| named(tunnels, "east")["state"] == "up");
        ask_to_return();
        self.a_booking_shows_in_remote_databases();
        self.a_second_lsp_takes_the_long_way_at_its_first_try();
        self.the_tunnel_leaves_a_failed_link_and_returns_without_loss(ask_to_return);
        self.a_restarted_frr_catches_up();
        self.frr_ends_with_the_lab();
    }

    fn only_the_igp_knows_the_ring(&self) {
        for switch in SWITCHES {
            let configuration = fs::read_to_string(self.folder().join(format!("{switch}.toml"))).unwrap();
            assert!(configuration.contains("[frr]") && !configuration.contains("peer"), "{configuration}");
        }
        let routes = self.run("s1", "ip route");
        let learnt = format!("proto {}", self.igp);
        assert!(routes.contains(S3), "{routes}");
        let mut routes = routes.lines().filter(|line| !line.trim().starts_with("nexthop"));
        assert!(routes.all(|route| route.contains(&learnt) || route.contains("proto kernel")));
        assert_eq!(self.run("s2", "ss --no-header --tcp --listening sport != :9746"), "", "only the metrics");

        let path = self.json("s1", &format!("path {S3} --metric delay"));
        assert_has(&path, json!({ "explicit_route": LONG_WAY, "delay_us": 3000, "te_metric": 45 }));
    }

    /// The example's tunnel holds 60 Mbit/s at priority 4.
    fn a_booking_shows_in_remote_databases(&self) {
        self.await_tunnel_on(&SHORT_WAY);
        let attributes = self.await_unreserved_at_s4([100, 100, 100, 100, 40, 40, 40, 40]);
        assert_has(&attributes, json!({ "admin-group": 1, "delay": 5000, "max-resv-link-bandwidth": 12_500_000.0 }));
        self.await_unreserved_at_s1([100, 100, 100, 100, 40, 40, 40, 40]);
    }

    /// The head end's own link has room, so only the IGP can have told it of the bottleneck.
    fn a_second_lsp_takes_the_long_way_at_its_first_try(&self) {
        let second = self.json("s1", &format!("connect {S3} --name second --routing cspf --bandwidth 60Mbps"));
        assert_eq!(route_of(&second), LONG_WAY);
        for switch in SWITCHES {
            assert_eq!(self.lab.show(switch, "counters")["refusals"], json!({}), "{switch}");
            let links = self.lab.show(switch, "links");
            assert!(items(&links).iter().all(|link| link["refusals"] == 0), "{switch}: {links}");
        }
        self.run_rsvpx("s1", "disconnect second");
    }

    fn the_tunnel_leaves_a_failed_link_and_returns_without_loss(&self, ask_to_return: impl FnOnce()) {
        self.run("s2", "ip link set east down");
        self.await_tunnel_on(&LONG_WAY);
        self.await_shown("s1", "topology", |topology| bottleneck(topology).is_none());
        // As plain IP, the hosts' packets now get no further than the switch after the head end.
        for switch in ["s2", "s5"] {
            self.run(switch, "ip rule add iif west to 198.18.7.0/24 blackhole");
            self.run(switch, "ip rule add iif east to 198.18.7.0/24 blackhole");
        }
        self.site.await_output("h1", &format!("ping -n -c 1 -W 0.5 {H2} || true"), " 1 received");

        let moves = || named(&self.lab.show("s1", "tunnels"), "east")["reoptimizations"].as_u64().unwrap();
        let moves_before = moves();
        self.losing_no_packet(|| {
            self.run("s2", "ip link set east up");
            ask_to_return();
            self.await_tunnel_on(&SHORT_WAY);
            self.await_shown("s4", "connections", |all| items(all).is_empty());
            self.await_shown("s2", "connections", |all| named(all, "east")["packets"].as_u64() > Some(0));
        });
        assert_eq!(moves(), moves_before + 1);
    }

    /// The booking is made while FRR is away, so that no LSA from before can pass for the new one.
    fn a_restarted_frr_catches_up(&self) {
        for pid in self.daemons("s2") {
            kill(Pid::from_raw(pid as i32), Signal::SIGKILL).unwrap();
            wait_until("the daemon has ended", || !is_running(pid));
        }
        self.await_shown("s2", "topology", |topology| topology["igp"]["reading_problem"].is_string());
        self.run_rsvpx("s2", "connect 198.19.0.3 --route 198.18.2.2 --bandwidth 30Mbps --priority 2");

        self.run("s2", &format!("/usr/lib/frr/zebra -d -P 0 && /usr/lib/frr/{}d -d -P 0", self.igp));
        self.await_unreserved_at_s4([100, 100, 70, 70, 10, 10, 10, 10]);
        self.await_shown("s2", "topology", |topology| {
            topology["igp"]["reading_problem"].is_null() && topology["igp"]["advertising_problem"].is_null()
        });
    }

    fn frr_ends_with_the_lab(&self) {
        let daemons: Vec<_> = SWITCHES.iter().flat_map(|switch| self.daemons(switch)).collect();
        assert!(daemons.iter().copied().all(is_running));
        succeeds(&mut self.site.down());
        assert!(!daemons.into_iter().any(is_running));
        self.site.assert_nothing_is_left();
    }

    fn daemons(&self, switch: &str) -> [u64; 2] {
        let files = ["zebra", &format!("{}d", self.igp)].map(|daemon| format!("{switch}.frr/{daemon}.pid"));
        files.map(|file| fs::read_to_string(self.folder().join(file)).unwrap().trim().parse().unwrap())
    }

    #[track_caller]
    fn await_tunnel_on(&self, way: &[&str]) {
        self.await_shown("s1", "tunnels", |tunnels| route_of(named(tunnels, "east")) == way);
    }

    /// Asks FRR itself for the bottleneck's Mbit/s by priority, and gives all the link's attributes.
    #[track_caller]
    fn await_unreserved_at_s4(&self, megabits: [u32; 8]) -> Value {
        let by_priority = megabits.iter().enumerate();
        let expected: Value =
            by_priority.map(|(n, &rate)| json!({ format!("class-type-{n}"): f64::from(rate) * 1e6 / 8.0 })).collect();
        let attributes_in = |database: &str| {
            let database = parse(database);
            let mut all = items(&database["ted"]["edges"]).iter().map(|edge| &edge["edge-attributes"]);
            all.find(|it| it["local-address"] == BOTTLENECK && it["unreserved-bandwidth"] == expected).cloned()
        };
        let script = format!("vtysh -c '{} mpls-te database json'", self.show);
        attributes_in(&self.site.repeat_until("s4", &script, |database| attributes_in(database).is_some())).unwrap()
    }

    #[track_caller]
    fn await_unreserved_at_s1(&self, megabits: [u32; 8]) {
        let expected = json!(megabits.map(|rate| rate * 1_000_000));
        let topology = self.await_shown("s1", "topology", |topology| {
            bottleneck(topology).is_some_and(|link| link["unreserved"] == expected)
        });
        assert_has(bottleneck(&topology).unwrap(), json!({ "to": S3, "admin_groups": 1, "delay_us": 5000 }));
    }

    /// Sends numbered packets from h1 to h2 from before `change` until after it. Every one must arrive.
    fn losing_no_packet(&self, change: impl FnOnce()) {
        /// So many packets are under way at once. That paces the sender, and cannot overflow a queue.
        const WINDOW: u32 = 4;
        struct SetOnDrop<'a>(&'a AtomicBool);
        impl Drop for SetOnDrop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }

        let receiver = self.within("h2", || UdpSocket::bind((H2, 0)).unwrap());
        let sender = self.within("h1", || UdpSocket::bind("0.0.0.0:0").unwrap());
        sender.connect(receiver.local_addr().unwrap()).unwrap();
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        let exchange = |first: u32| {
            let mut under_way: Vec<_> = (first..first + WINDOW).map(u32::to_be_bytes).collect();
            for number in &under_way {
                sender.send(number).unwrap();
            }
            while !under_way.is_empty() {
                let mut number = [0; 4];
                receiver.recv(&mut number).unwrap_or_else(|_| panic!("the packets {under_way:?} were lost"));
                under_way.retain(|&sent| sent != number);
            }
        };

        exchange(0);
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                for first in (WINDOW..).step_by(WINDOW as usize).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                    exchange(first);
                    thread::sleep(Duration::from_micros(500));
                }
            });
            let _ends_the_traffic = SetOnDrop(&is_over);
            change();
        });
    }
}

fn route_of(tunnel: &Value) -> Vec<&str> {
    items(&tunnel["route"]).iter().map(|hop| hop["address"].as_str().unwrap()).collect()
}

/// The link from s2 to s3 in the answer of `show topology`, if a path can use it.
fn bottleneck(topology: &Value) -> Option<&Value> {
    let mut links = items(&topology["routers"]).iter().flat_map(|router| items(&router["links"]));
    links.find(|link| link["local_address"] == BOTTLENECK && link["is_two_way"] == true)
}
