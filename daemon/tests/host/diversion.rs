//! The routes that lead Linux's traffic into the switch, as `ip` sees them.

use rsvpx_daemon::host::Audience::{All, Forwarded};
use rsvpx_daemon::host::Detour;

use super::*;

const ROUTER_ID: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 7);
const SWITCH: Detour = Detour::Switch { mtu: 1396 };

fn add_tun(name: &str) -> u32 {
    ip(&format!("tuntap add {name} mode tun\nlink set {name} up"));
    nix::net::if_::if_nametoindex(name).unwrap()
}

fn host_with_tun() -> Option<(Host, u32)> {
    let mut host = isolated_host()?;
    ip("address add 10.0.0.7/32 dev lo
        route add default via 10.0.1.2");
    let tun = add_tun("tun");
    host.network().unwrap();
    Some((host, tun))
}

fn own_routes() -> usize {
    ip("route show table all protocol 46").lines().count()
}

fn own_rules() -> usize {
    ip("rule show").lines().filter(|rule| rule.starts_with("32765:")).count()
}

#[track_caller]
fn assert_goes(destination: &str, expected: &[&str]) {
    let answer = ip(&format!("route get {destination}"));
    assert!(expected.iter().all(|words| answer.contains(words)), "{answer}");
}

#[track_caller]
fn assert_no_sieve() {
    let (rules, link) = (ip("rule show"), ip("link show east"));
    assert!(!rules.contains("32763:") && !rules.contains("32764:") && link.contains("group default"), "{rules}{link}");
}

fn set(setting: &str, value: &str) {
    std::fs::write(format!("/proc/sys/net/ipv4/{setting}"), value).unwrap();
}

#[test]
fn linux_follows_the_detours_until_they_end() {
    let Some((mut host, tun)) = host_with_tun() else { return };
    let (wide, narrow) = (net("10.8.0.0/16"), net("10.8.1.0/24"));
    host.divert(All, tun, ROUTER_ID, &[(narrow, Detour::Linux), (wide, SWITCH), (narrow, SWITCH)]).unwrap();
    assert_goes("10.8.0.1", &["dev tun", "src 10.0.0.7", "mtu 1396"]);
    assert_goes("10.8.1.1", &["via 10.0.1.2"]);

    host.divert(All, tun, ROUTER_ID, &[(narrow, Detour::Switch { mtu: 1000 })]).unwrap();
    assert_goes("10.8.0.1", &["via 10.0.1.2"]);
    assert_goes("10.8.1.1", &["dev tun", "mtu 1000"]);
    assert_eq!((own_rules(), own_routes()), (1, 1));

    host.divert(All, tun, ROUTER_ID, &[]).unwrap();
    assert_eq!((own_rules(), own_routes()), (0, 0));
    host.divert(All, tun, ROUTER_ID, &[(net("0.0.0.0/0"), SWITCH), (narrow, Detour::Linux)]).unwrap();
    assert_goes("10.9.0.1", &["dev tun"]);
    drop(host);
    assert_eq!((own_rules(), own_routes()), (0, 0));
}

#[test]
fn only_differences_are_written_and_none_is_an_event() {
    let Some((mut host, tun)) = host_with_tun() else { return };
    let mut routes: Vec<_> = (0..5_000).map(|n| (Ipv4Addr::from_bits(0x0a08_0000 + n).into(), SWITCH)).collect();
    host.divert(All, tun, ROUTER_ID, &routes).unwrap();
    assert!(!host.changed());
    // The host is given no chance to hear of this. If the route were written again, it would be back.
    ip(&format!("route delete 10.8.0.1 table {}", 2_000_000_000 + tun));
    routes.swap_remove(7);
    host.divert(All, tun, ROUTER_ID, &routes).unwrap();
    assert_goes("10.8.0.7", &["via 10.0.1.2"]);
    assert_eq!(own_routes(), 4_998);
}

#[test]
fn detours_outlast_the_router_id_and_a_tun_that_goes_down_or_away() {
    let Some((mut host, tun)) = host_with_tun() else { return };
    let routes = [(net("10.7.0.0/16"), Detour::Linux), (net("10.8.0.0/16"), SWITCH)];
    host.divert(All, tun, ROUTER_ID, &routes).unwrap();
    ip("address delete 10.0.0.7/32 dev lo");
    host.network().unwrap();
    assert_goes("10.8.0.1", &["dev tun", "src 10.0.2.1"]);
    ip("link set tun down
        link set tun up");
    host.network().unwrap();
    assert_goes("10.8.0.1", &["dev tun"]);

    ip("link delete tun");
    host.network().unwrap();
    assert!(matches!(host.divert(All, tun, ROUTER_ID, &routes), Err(HostError::Divert(_))));
    host.divert(All, add_tun("second"), ROUTER_ID, &routes).unwrap();
    assert_goes("10.8.0.1", &["dev second"]);
    assert_eq!((own_rules(), own_routes()), (1, 2));
}

#[test]
fn the_next_switch_clears_up_after_a_killed_one_and_spares_a_living_one() {
    let Some((mut living, tun)) = host_with_tun() else { return };
    let routes = [(net("10.7.0.0/16"), Detour::Linux), (net("10.8.0.0/16"), SWITCH)];
    living.divert(All, tun, ROUTER_ID, &routes).unwrap();
    let mut killed = Host::open(&["west".into(), "east".into()]).unwrap();
    killed.divert(All, add_tun("killed"), ROUTER_ID, &routes).unwrap();
    killed.divert(Forwarded, nix::net::if_::if_nametoindex("killed").unwrap(), ROUTER_ID, &routes).unwrap();
    killed.start_sieve(nix::net::if_::if_nametoindex("killed").unwrap(), &[EAST.link]).unwrap();
    std::mem::forget(killed);
    ip("link delete killed
        rule add priority 100 table 2000000999");
    assert_eq!((own_rules(), own_routes()), (3, 4));

    Host::open(&[]).unwrap();
    assert_eq!((own_rules(), own_routes()), (1, 2));
    assert_goes("10.8.0.1", &["dev tun"]);
    assert!(ip("rule show").contains("2000000999"));
    assert_no_sieve();
}

#[test]
fn the_hosts_own_packets_skip_the_table_for_forwarded_ones() {
    let Some((mut host, tun)) = host_with_tun() else { return };
    std::fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
    std::fs::write("/proc/sys/net/ipv4/conf/all/rp_filter", "0").unwrap();
    add_tun("inlet");
    ip("address add 10.7.0.1/24 dev inlet");
    host.divert(Forwarded, tun, ROUTER_ID, &[(net("10.8.0.0/16"), SWITCH)]).unwrap();
    assert_goes("10.8.0.1", &["via 10.0.1.2"]);
    assert_goes("10.8.0.1 from 10.7.0.2 iif inlet", &["dev tun"]);
    drop(host);
    assert_eq!((own_rules(), own_routes()), (0, 0));
}

#[test]
fn a_rule_or_a_route_that_another_program_removes_is_put_back() {
    let Some((mut host, tun)) = host_with_tun() else { return };
    let routes = [(net("10.8.0.0/16"), SWITCH), (net("10.8.1.0/24"), Detour::Linux)];
    host.divert(All, tun, ROUTER_ID, &routes).unwrap();
    for removal in ["rule delete priority 32765".into(), format!("route flush table {}", 2_000_000_000 + tun)] {
        ip(&removal);
        assert_goes("10.8.0.1", &["via 10.0.1.2"]);
        assert!(host.changed());
        host.network().unwrap();
        assert_goes("10.8.0.1", &["dev tun"]);
        assert_eq!((own_rules(), own_routes()), (1, 2));
    }
    host.divert(All, tun, ROUTER_ID, &[]).unwrap();
    assert!(!host.changed(), "the switch's own removals are no news");
}

#[test]
fn the_sieve_lets_only_packets_for_its_links_reach_the_default_route() {
    let Some((mut host, tun)) = host_with_tun() else { return };
    set("ip_forward", "1");
    ["all", "other"].into_iter().for_each(|interface| set(&format!("conf/{interface}/rp_filter"), "0"));
    ip("route add 10.8.0.0/16 via 10.0.2.2\nlink set east group 7");
    host.network().unwrap();
    assert!(matches!(host.start_sieve(tun, &[EAST.link]), Err(HostError::InAnotherGroup(name)) if name == "east"));
    host.divert(Forwarded, tun, ROUTER_ID, &[(net("0.0.0.0/0"), SWITCH)]).unwrap();
    host.divert(All, tun, ROUTER_ID, &[(net("10.9.1.0/24"), SWITCH)]).unwrap();

    for change in ["link set east group default", "rule delete priority 32764", "rule delete priority 32763"] {
        ip(change);
        assert!(host.changed());
        host.network().unwrap();
        assert_goes("10.8.0.1 from 10.0.3.2 iif other", &["dev tun"]);
        assert_goes("10.9.0.1 from 10.0.3.2 iif other", &["via 10.0.1.2"]);
        assert_goes("10.9.1.1 from 10.0.3.2 iif other", &["dev tun"]);
        assert_goes("10.8.0.1", &["via 10.0.2.2"]);
    }
    drop(host);
    assert_no_sieve();
}

#[test]
fn the_reverse_path_filter_passes_what_the_tun_device_delivers() {
    let Some((mut host, tun)) = host_with_tun() else { return };
    set("conf/all/rp_filter", "0");
    host.adopt_tun(tun).unwrap();
    let is_delivered = || run_ip("", "route get 10.0.0.7 from 10.9.0.1 iif tun").status.success();
    for (interface, value) in [("tun", "2"), ("all", "1")] {
        set(&format!("conf/{interface}/rp_filter"), value);
        assert!(!is_delivered() && host.changed(), "{interface}");
        host.network().unwrap();
        assert!(is_delivered(), "{interface}");
    }
    set("conf/all/rp_filter", "0");
    host.network().unwrap();
    assert_eq!(std::fs::read_to_string("/proc/sys/net/ipv4/conf/tun/rp_filter").unwrap(), "0\n");
}
