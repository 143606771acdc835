//! Switches on hosts that have many routes, and other programs that manage the network.

use std::fs;

use rsvpx_testkit::eventually;

use crate::line::{H2, Line, Plan, SOCKETS};

const QUEUED: &str = "bandwidth = '10Mbps'\nqueue = [{ delay = '400ms', rate = '5Mbps' }]";

impl Line {
    #[track_caller]
    fn await_logged(&self, switch: &str, words: &str) {
        let log = || fs::read_to_string(self.file(switch, "log")).unwrap();
        assert!(eventually(|| log().contains(words)), "{}", log());
    }

    fn best_effort_sent(&self, switch: &str) -> u64 {
        self.show(switch, "queues")[1]["sent"].as_u64().unwrap()
    }

    /// Twenty pings from h1 to h2 must all be answered, and all pass the scheduler of s1.
    #[track_caller]
    fn assert_pings_are_scheduled(&self) {
        self.await_hosts_joined();
        let before = self.best_effort_sent("s1");
        let output = self.run("h1", &format!("ping -n -c 20 -i 0.01 -W 30 {H2}"));
        assert!(output.contains(" 20 received") && self.best_effort_sent("s1") >= before + 20, "{output}");
    }
}

fn schedules_beside_many_routes(test: &str, keys: &str) {
    let Some(line) = Line::new(test, Plan { switches: [keys; 3], core_links: [QUEUED, ""], more: "" }) else { return };
    line.run("s1", "ip route add 198.18.4.0/24 via 198.18.2.2");
    line.run("s2", "ip route add 198.18.4.0/24 via 198.18.3.2 && ip route add 198.18.1.0/24 via 198.18.2.1");
    line.run("s3", "ip route add 198.18.1.0/24 via 198.18.3.1");
    // More than XDP has room for.
    let prefixes =
        r#"awk 'BEGIN { for (n = 0; n < 70000; n++) print 10 "." int(n / 65536) "." int(n / 256) % 256 "." n % 256 }'"#;
    line.run("s1", &format!("{prefixes} | sed 's/.*/route add & via 198.18.2.2 protocol bgp/' | ip -batch -"));
    line.site.await_output("s1", "ip route show default table all", "dev rsvpx0");
    line.await_logged("s1", "through Linux and the TUN device");
    line.assert_pings_are_scheduled();

    // A tunnel still wins over Linux's route, even if that leads to a link with no scheduler.
    line.run("s1", "ip route replace 198.18.4.0/24 via 198.18.1.1");
    line.join_hosts();
    assert!(line.run("s1", &format!("ip route get {H2} from 198.18.1.1 iif eth0")).contains("dev rsvpx0"));
    line.run_rsvpx("s1", "disconnect east");

    line.run("s1", "ip route replace 198.18.4.0/24 via 198.18.2.2 && ip route flush protocol bgp");
    line.site
        .repeat_until("s1", "ip rule; ip link show eth1", |it| !it.contains("32764:") && it.contains("group default"));
    line.assert_pings_are_scheduled();
}

#[test]
fn a_scheduler_works_beside_more_routes_than_xdp_can_hold() {
    schedules_beside_many_routes("many-xdp", "");
}

#[test]
fn a_scheduler_works_beside_them_with_sockets_too() {
    schedules_beside_many_routes("many-socket", SOCKETS);
}

#[test]
fn a_tunnel_outlasts_the_removal_of_its_rule_and_routes_and_a_reverse_path_filter() {
    let Some(line) = Line::new("managed", Plan { switches: [SOCKETS; 3], ..Plan::default() }) else { return };
    line.join_hosts();
    line.ping("h1", H2);
    for (script, remedy) in [
        ("ip rule delete priority 32765", "ManageForeignRoutingPolicyRules=no"),
        ("ip route flush table all protocol 46", "ManageForeignRoutes=no"),
    ] {
        line.run("s1", script);
        line.await_logged("s1", remedy);
        line.await_hosts_joined();
    }
    for setting in ["conf/rsvpx0/rp_filter", "conf/all/rp_filter"] {
        line.run("s3", &format!("echo 2 > /proc/sys/net/ipv4/{setting}"));
        line.await_hosts_joined();
    }
    line.await_logged("s3", "net.ipv4.conf.all.rp_filter is on");
    line.ping("h1", H2);
}
