//! Labs whose switches have something to report under every key.

use std::net::SocketAddr;

use rsvpx_testkit::{Lab, Running, items};
use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::messages::{IP_PROTOCOL, plain_path};

/// The router id of `s3`.
pub(crate) const EGRESS: &str = "198.19.0.3";

/// h - s1 - s2 - s3. The tunnel `refused` fits the first link and not the second.
const PACKET_SWITCHES: &str = r#"
settings = { hello_interval = "5s", refresh_reduction = "on", search_timeout = "30s" }
host = [{ name = "h" }]
link = [
    { ends = ["h", "s1"] },
    { ends = ["s1", "s2"], bandwidth = "1Gbps", queue = [{ delay = "20ms", rate = "100Mbps" }] },
    { ends = ["s2", "s3"], bandwidth = "100Mbps", scheduler = "deadline" },
]

[[switch]]
name = "s1"
settings.key = [{ neighbor = "198.18.2.2", id = 1, algorithm = "hmac-md5", secret = "shared" }]
settings.tunnel = [
    { name = "kept", destination = "198.19.0.3", bandwidth = "1Mbps", prefix = "203.0.113.0/25" },
    { name = "refused", destination = "198.19.0.3", bandwidth = "200Mbps" },
]

[[switch]]
name = "s2"
settings.key = [{ neighbor = "198.18.2.1", id = 1, algorithm = "hmac-md5", secret = "shared" }]

[[switch]]
name = "s3"
"#;

/// The host `g` stands on both sides of the cross-connect `x`.
const CIRCUIT_SWITCH: &str = r#"
host = [{ name = "g" }]
link = [{ ends = ["g:head", "x"] }, { ends = ["x", "g:tail"] }]

[[switch]]
name = "x"
settings.switching = "sonet"
settings.neighbor = [{ node = "198.18.1.1", control = "198.18.1.1" }, { node = "198.18.2.2", control = "198.18.2.2" }]
settings.port = [
    { id = 1, neighbor = "198.18.1.1", remote_id = 1, signal = "STS-3" },
    { id = 2, neighbor = "198.18.2.2", remote_id = 1, signal = "STS-3" },
]
"#;

/// The generator's flags for a lab in which `g` has the links `head` and `tail`.
pub(crate) const BOTH_ENDS: &str = "--head head --via 198.18.1.2 --tail tail";

pub(crate) fn any_has(list: &Value, key: &str) -> bool {
    items(list).iter().any(|item| !item[key].is_null())
}

/// Whether a tunnel waits for its next try, after another switch has refused it.
pub(crate) fn has_refused_tunnel(tunnels: &Value) -> bool {
    items(tunnels).iter().any(|it| !it["retry_in_ms"].is_null() && !it["failure"]["node"].is_null())
}

/// Three MPLS switches with a tunnel that is up, one that is refused, and a plain IP flow.
pub(crate) fn packet_switches(test: &str) -> Option<Lab> {
    let lab = Lab::up(test, PACKET_SWITCHES)?;
    lab.within("h", || {
        let socket = Socket::new(Domain::IPV4, Type::RAW, Some(i32::from(IP_PROTOCOL).into())).unwrap();
        socket.send_to(&plain_path(), &SocketAddr::from(([198, 18, 1, 2], 0)).into()).unwrap();
    });
    lab.await_shown("s1", "tunnels", |tunnels| any_has(tunnels, "out_label") && has_refused_tunnel(tunnels));
    lab.await_shown("s2", "connections", |connections| any_has(connections, "protocol"));
    lab.await_shown("s2", "neighbors", |neighbors| any_has(neighbors, "hello"));
    Some(lab)
}

/// A SONET switch with one circuit, and the generator that holds the circuit.
pub(crate) fn circuit_switch(test: &str) -> Option<(Lab, Running)> {
    let lab = Lab::up(test, CIRCUIT_SWITCH)?;
    let call = format!("bench calls {BOTH_ENDS} --sonet sts-1 --port-id 1 --calls 1 --timeout 60s --hold 5min");
    let generator = Running::start(&mut lab.rsvpx("g", &call));
    lab.await_shown("x", "crossconnects", |crossconnects| any_has(crossconnects, "slots"));
    Some((lab, generator))
}
