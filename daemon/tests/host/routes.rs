//! Following routes and next-hop objects change by change.

use std::collections::BTreeMap;

use rsvpx_datapath::RouteTable;

use super::*;

/// Each prefix that leads anywhere, with its next hops.
fn contents(table: &RouteTable) -> BTreeMap<Ipv4Net, Vec<NextHop>> {
    let prefixes = std::iter::successors(table.prefix_after(None), |&last| table.prefix_after(Some(last)));
    let with_hops = prefixes.map(|prefix| (prefix, table.hops(table.hop_list_of(prefix).unwrap()).to_vec()));
    with_hops.filter(|(_, hops)| !hops.is_empty()).collect()
}

fn read_afresh() -> Network {
    Host::open(&["west".into(), "east".into()]).unwrap().network().unwrap()
}

/// Commands for so many routes in 10.128.0.0/9.
fn many_routes(count: u32, gateway: &str) -> String {
    (0..count).map(|n| format!("route add {} via {gateway}\n", Ipv4Addr::from_bits(0x0a80_0000 + n))).collect()
}

/// Linux refuses many of these, such as the deletion of a route that is not there.
fn random_command(random: &mut fastrand::Rng) -> String {
    let (link, subnet) = random.choice([("west", 1), ("east", 2), ("other", 3)]).unwrap();
    let (gateway, id) = (format!("10.0.{subnet}.{}", random.u8(2..4)), random.u8(1..4));
    let prefix = random.choice(["10.8.0.0/16", "10.8.0.0/24", "10.128.1.0/32", "10.200.0.0/16", "0.0.0.0/0"]).unwrap();
    let target = match random.u8(..6) {
        0 => format!("nhid {}", random.u8(1..6)),
        1 => format!("nexthop via {gateway} nexthop via 10.0.2.9"),
        2 => format!("via {gateway} src 10.0.0.7"),
        _ => format!("via {gateway} protocol {}", random.u8(11..13)),
    };
    let verb = random.choice(["add", "append", "prepend", "replace", "delete"]).unwrap();
    match random.u8(..40) {
        0 => format!("link set {link} down\nlink set {link} up"),
        1 => format!("address flush dev {link}\naddress add 10.0.{subnet}.1/24 dev {link}"),
        2 => "address delete 10.0.0.7/32 dev lo\naddress add 10.0.0.7/32 dev lo".into(),
        3 => format!("nexthop delete id {}", random.u8(1..6)),
        4..8 => format!("nexthop replace id {id} via {gateway} dev {link}"),
        8 => format!("nexthop replace id {id} blackhole"),
        9..12 => format!("nexthop replace id {} group {id}/{}", random.u8(4..6), id % 3 + 1),
        12 => format!("route {verb} blackhole {prefix} metric {}", random.u8(..2)),
        13..16 => format!("route delete {prefix}"),
        _ => format!("route {verb} {prefix} metric {} {target}", random.u8(..2)),
    }
}

#[test]
fn following_random_changes_gives_the_table_that_reading_it_afresh_does() {
    for seed in 0..4 {
        let Some(mut host) = isolated_host() else { return };
        std::fs::write("/proc/sys/net/ipv4/nexthop_compat_mode", (seed % 2).to_string()).unwrap();
        // With these, reading the table takes several steps, between which it changes.
        ip(&format!(
            "address add 10.0.0.7/32 dev lo\nlink set lo up\nroute add 10.0.9.0/24 dev lo\n{}",
            many_routes(1500, "10.0.9.2")
        ));
        let mut random = fastrand::Rng::with_seed(seed);
        for round in 0..12 {
            for _ in 0..8 {
                let commands: Vec<_> = (0..4).map(|_| random_command(&mut random)).collect();
                run_ip("-force", &commands.join("\n"));
                if host.changed() {
                    host.network_with_known_routes().unwrap();
                }
                (0..random.u8(..3)).for_each(|_| host.follow_routes().unwrap());
            }
            // One call stops after two readings of the table, and a third may be due.
            host.network().unwrap();
            let (followed, fresh) = (contents(&host.network().unwrap().table), contents(&read_afresh().table));
            let differs = |prefix: &&Ipv4Net| followed.get(prefix) != fresh.get(prefix);
            let wrong = followed.keys().chain(fresh.keys()).find(differs);
            let wrong = wrong.map(|prefix| (prefix, followed.get(prefix), fresh.get(prefix)));
            assert_eq!(wrong, None, "seed {seed}, round {round}");
            assert!(fresh.len() > 1500);
        }
    }
}

#[test]
fn routes_follow_their_next_hop_objects_though_linux_does_not_spell_them_out() {
    let Some(mut host) = isolated_host() else { return };
    std::fs::write("/proc/sys/net/ipv4/nexthop_compat_mode", "0").unwrap();
    ip("nexthop add id 1 via 10.0.1.3 dev west
        nexthop add id 2 via 10.0.3.3 dev other
        nexthop add id 3 group 2/1
        route add 10.5.0.0/16 nhid 1
        route add 10.6.0.0/16 nhid 3");
    let both = |host: &mut Host| ["10.5.0.0/16", "10.6.0.0/16"].map(|prefix| route(&host.network().unwrap(), prefix));
    assert_eq!(both(&mut host), [through(WEST, "10.0.1.3"); 2]);

    ip("nexthop replace id 1 via 10.0.2.3 dev east");
    host.follow_routes().unwrap();
    assert!(!host.is_behind_on_routes(), "replacing an object is no reason to read the table");
    assert_eq!(both(&mut host), [through(EAST, "10.0.2.3"); 2]);

    // Linux removes the object with the carrier, and says nothing.
    ip("link set east-far down");
    await_change(&mut host, |network| network.table.hop_list_of(net("10.5.0.0/16")).is_none());
    assert_eq!(both(&mut host), [None, Some(NextHop::Unreachable)]);
}

#[test]
fn a_change_of_a_route_is_one_step_and_leaves_earlier_snapshots_alone() {
    let Some(mut host) = isolated_host() else { return };
    ip(&many_routes(5_000, "10.0.2.2"));
    let before = host.network().unwrap();
    ip("route replace 10.128.0.7 via 10.0.1.2");
    host.follow_routes().unwrap();
    assert!(!host.changed() && !host.is_behind_on_routes());
    assert_eq!(route(&host.network_with_known_routes().unwrap(), "10.128.0.7/32"), through(WEST, "10.0.1.2"));
    assert_eq!(route(&before, "10.128.0.7/32"), through(EAST, "10.0.2.2"));
}

#[test]
fn a_links_failure_overtakes_a_storm_of_routes_and_no_route_is_lost() {
    const ROUTES: u32 = 40_000;
    let Some(mut host) = isolated_host() else { return };
    let known = host.network().unwrap().table.prefix_count();
    // They are more than the socket holds.
    ip(&format!("{}link set west down", many_routes(ROUTES, "10.0.2.2")));
    assert!(host.changed() && host.failed_links().eq([WEST.link]));
    let network = host.network_with_known_routes().unwrap();
    assert_eq!((network.links[0].up, network.table.prefix_count()), (false, known));

    loop {
        let before = host.routes().prefix_count();
        host.follow_routes().unwrap();
        assert!(host.routes().prefix_count() < before + 1000, "a step must leave the thread to its other work");
        if !host.is_behind_on_routes() {
            break;
        }
    }
    // The subnet of the failed link is gone.
    assert_eq!(host.routes().prefix_count(), known + ROUTES as usize - 1);
}
