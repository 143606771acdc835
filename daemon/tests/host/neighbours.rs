//! Finding neighbours, and finding them again.

use super::*;

fn let_the_far_end_answer() {
    // The far end shares the namespace, so it must be told to answer a request from a local address.
    for setting in ["west-far/accept_local=1", "west-far/rp_filter=0", "all/rp_filter=0"] {
        let (name, value) = setting.split_once('=').unwrap();
        std::fs::write(format!("/proc/sys/net/ipv4/conf/{name}"), value).unwrap();
    }
}

#[test]
fn resolving_finds_a_missing_or_failed_neighbour() {
    let Some(mut host) = isolated_host() else { return };
    let_the_far_end_answer();
    ip("address add 10.0.1.2/32 dev west-far
        address add 10.0.1.3/32 dev west-far
        neighbour add 10.0.1.3 dev west nud failed");
    for neighbour in ["10.0.1.2", "10.0.1.3"].map(address) {
        host.resolve(WEST, neighbour).unwrap();
        await_change(&mut host, |network| network.macs.contains(&(WEST, neighbour, PEER_MAC)));
    }
}

#[test]
fn resolving_probes_a_stale_entry_and_leaves_a_permanent_one() {
    let Some(mut host) = isolated_host() else { return };
    ip("neighbour add 10.0.1.2 lladdr 02:00:00:00:00:09 dev west nud permanent
        neighbour add 10.0.1.3 lladdr 02:00:00:00:00:09 dev west nud stale");
    host.resolve(WEST, address("10.0.1.2")).unwrap();
    host.resolve(WEST, address("10.0.1.3")).unwrap();
    assert!(ip("neighbour show 10.0.1.2").contains("PERMANENT"));
    assert!(!ip("neighbour show 10.0.1.3").contains("STALE"));
}

#[test]
fn a_neighbour_that_linux_forgets_is_asked_for_again() {
    let Some(mut host) = isolated_host() else { return };
    let_the_far_end_answer();
    ip("address add 10.0.1.2/32 dev west-far");
    let is_known = |network: &Network| network.macs.contains(&(WEST, address("10.0.1.2"), PEER_MAC));
    host.resolve(WEST, address("10.0.1.2")).unwrap();
    await_change(&mut host, is_known);
    for cause in ["neighbour delete 10.0.1.2 dev west", "link set west address 02:00:00:00:00:77"] {
        ip(cause);
        await_change(&mut host, is_known);
    }
    assert!(ip("neighbour show dev west-far").contains("02:00:00:00:00:77"), "the question teaches the new address");

    ip("link set west down");
    await_change(&mut host, |network| network.macs.is_empty());
    ip("link set west up");
    await_change(&mut host, is_known);
}

#[test]
fn a_dead_or_unwanted_neighbour_is_not_asked_for_again() {
    let Some(mut host) = isolated_host() else { return };
    ip("neighbour add 10.0.1.3 lladdr 02:00:00:00:00:09 dev west nud reachable");
    host.resolve(WEST, address("10.0.1.2")).unwrap();
    host.network().unwrap();
    ip("neighbour delete 10.0.1.2 dev west
        neighbour delete 10.0.1.3 dev west");
    host.network().unwrap();
    assert!(!ip("neighbour show 10.0.1.0/24").contains("INCOMPLETE"));
}
