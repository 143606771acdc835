//! What a lab's switch tells its IGP daemon. The switch itself gives zebra the links' `link-params`.

use std::net::Ipv4Addr;

use rsvpx_datapath::Igp;

use super::Topology;

pub(crate) struct FrrConfiguration {
    pub(crate) igp: Igp,
    pub(crate) hostname: String,
    /// The `router` and `interface` sections.
    pub(crate) routing: String,
}

impl Topology {
    pub(crate) fn frr_configuration(&self, igp: Igp, switch: &str, router_id: Ipv4Addr) -> FrrConfiguration {
        let (mut routing, to_switch, passive) = match igp {
            Igp::Ospf => (ospf_router(router_id), OSPF_TO_SWITCH, OSPF_PASSIVE),
            Igp::Isis => (isis_router(router_id), ISIS_TO_SWITCH, ISIS_PASSIVE),
        };
        routing += &format!("interface lo\n{passive}exit\n");
        for link in &self.links {
            let Some(end) = link.end_at(switch) else { continue };
            let commands = if self.joins_switches(link) { to_switch } else { passive };
            routing += &format!("interface {}\n{commands}exit\n", end.interface);
        }
        // FRR refuses a host name that starts with anything but a letter or a digit.
        let hostname = if switch.starts_with('_') { format!("switch{switch}") } else { switch.into() };
        FrrConfiguration { igp, hostname, routing }
    }
}

/// A lost carrier ends an adjacency at once, so the dead interval can be long enough for a busy machine.
const OSPF_TO_SWITCH: &str = " ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 10
 ip ospf retransmit-interval 1
 ip ospf area 0
";
const OSPF_PASSIVE: &str = " ip ospf passive\n ip ospf area 0\n";

/// A flushed LSA that lingers holds back the new one of a link that has returned, hence `maxage-delay`.
fn ospf_router(router_id: Ipv4Addr) -> String {
    format!(
        "router ospf
 ospf router-id {router_id}
 timers throttle spf 0 50 500
 timers throttle lsa all 0
 timers lsa min-arrival 0
 ospf maxage-delay 0
 capability opaque
 mpls-te on
 mpls-te router-address {router_id}
exit
"
    )
}

const ISIS_TO_SWITCH: &str = " ip router isis lab
 isis network point-to-point
 isis hello-interval 1
 isis psnp-interval 1
";
const ISIS_PASSIVE: &str = " ip router isis lab\n isis passive\n";

/// `lsp-gen-interval` comes first. Any command after `net` makes isisd plan its next LSP, by default for 30 s later,
/// and a shorter interval does not bring that LSP forward.
fn isis_router(router_id: Ipv4Addr) -> String {
    // The usual system ID: 198.19.0.1 is 1980.1900.0001.
    let digits = router_id.octets().map(|octet| format!("{octet:03}")).concat();
    let system_id = [&digits[..4], &digits[4..8], &digits[8..]].join(".");
    format!(
        "router isis lab
 lsp-gen-interval 1
 spf-interval 1
 is-type level-2-only
 net 49.0001.{system_id}.00
 mpls-te on
 mpls-te router-address {router_id}
exit
"
    )
}
