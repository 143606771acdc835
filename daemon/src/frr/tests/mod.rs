//! The JSON files are FRR 8.4.4's, from three routers. Router N has the ID 198.19.0.N.
//!
//! | Subnet | Routers | Kind |
//! | --- | --- | --- |
//! | 198.18.12.0/24 | 1, 2 | Point-to-point. Router 1's end has a TE metric, a delay, and less bandwidth at each priority |
//! | 198.18.23.0/24 | 2, 3 | Point-to-point |
//! | 198.18.13.0/24 | 1, 3 | Broadcast |
//! | 198.18.9.0/24 | 1, 2, 3 | Broadcast |
//!
//! `isis-wiped.json` is the database after a pseudonode's LSP has taken the place of router 3's own.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Igp::{self, Isis, Ospf};
use rsvpx_te::topology::{IgpDatabase, TeLink};
use serde_json::{Value, json};

use super::database::Database;
use super::error::DatabaseError;
use super::ted::Ted;

const OSPF: &str = include_str!("ospf.json");
const ISIS: &str = include_str!("isis.json");
const ISIS_WIPED: &str = include_str!("isis-wiped.json");

fn parse(igp: Igp, json: &str) -> Database {
    Database::parse(igp, json.as_bytes()).unwrap()
}

/// Each link as "FROM>TO@SUBNET", by the addresses' last and third bytes.
fn links(database: &Database) -> String {
    let mut links = Vec::new();
    for router in &database.routers {
        for link in &router.links {
            let [from, to, remote] = [router.router_id, link.to, link.remote_address].map(|it| it.octets());
            assert_eq!(to[3], remote[3], "{link:?}");
            links.push(format!("{}>{}@{}", from[3], to[3], remote[2]));
        }
    }
    links.join(" ")
}

fn megabits(rate: u64) -> Bandwidth {
    (rate * 1_000_000).into()
}

/// Two routers. The first has an edge with these attributes, and the second a sound edge back.
fn with_edge(attributes: Value) -> Database {
    let edge = |from: u8, attributes| json!({"local-vertex-id": from, "remote-vertex-id": 3 - from, "metric": 7, "edge-attributes": attributes});
    let back = json!({"local-address": "198.18.1.2", "remote-address": "198.18.1.1", "max-resv-link-bandwidth": 1.0});
    let vertices = [1, 2].map(|id| json!({"vertex-id": id, "router-id": format!("198.19.0.{id}")}));
    parse(Ospf, &json!({"ted": {"vertices": vertices, "edges": [edge(1, attributes), edge(2, back)]}}).to_string())
}

#[track_caller]
fn assert_warns(database: &Database, words: &str) {
    assert!(matches!(&database.warnings[..], [only] if only.contains(words)), "{:?}", database.warnings);
}

#[test]
fn a_link_has_its_attributes_in_the_switchs_units() {
    for (igp, json) in [(Ospf, OSPF), (Isis, ISIS)] {
        let routers = parse(igp, json).routers;
        let expected = TeLink {
            to: Ipv4Addr::new(198, 19, 0, 2),
            local_address: Some(Ipv4Addr::new(198, 18, 12, 1)),
            remote_address: Ipv4Addr::new(198, 18, 12, 2),
            te_metric: 70,
            delay_us: Some(1500),
            admin_groups: 1,
            reservable: megabits(100),
            unreserved: [80, 70, 60, 50, 40, 30, 20, 10].map(megabits),
            is_two_way: false,
        };
        assert!(routers[0].links.contains(&expected), "{igp}: {:?}", routers[0]);
        assert!(routers[1].links.iter().all(|link| (link.te_metric, link.delay_us) == (10, None)), "{igp}");
        assert_eq!(routers[0].name.as_deref(), (igp == Isis).then_some("r1"));
    }
}

#[test]
fn ospfs_broadcast_links_are_left_out_with_the_remedy() {
    let database = parse(Ospf, OSPF);
    assert_eq!(links(&database), "1>2@12 2>1@12 2>3@23 3>2@23");
    assert_warns(&database, "(2, such as 198.18.9.1); the neighbour is down, or both ends need `ip ospf network");
}

/// The recording has edges without a remote address, and edges whose remote vertex is wrong.
#[test]
fn isis_joins_all_the_routers_of_a_subnet() {
    let database = parse(Isis, ISIS);
    assert_eq!(links(&database), "1>2@9 1>3@9 1>2@12 1>3@13 2>1@9 2>3@9 2>1@12 2>3@23 3>1@9 3>2@9 3>1@13 3>2@23");
    assert_eq!(database.warnings, [""; 0]);
}

#[test]
fn a_router_that_a_pseudonode_has_wiped_keeps_its_links() {
    let alone = parse(Isis, ISIS_WIPED);
    assert_eq!(links(&alone), "1>2@9 1>2@12 2>1@9 2>1@12");
    assert!(alone.warnings[0].contains("without a router ID are left out (1, such as the system ID 000000000003)"));

    let restored = |json: &str| {
        let [mut ted, earlier] = [json, ISIS].map(|json| Ted::parse(Isis, json.as_bytes()).unwrap());
        ted.restore_wiped_routers(earlier);
        Database::new(Isis, &ted).routers
    };
    assert_eq!(restored(ISIS_WIPED), parse(Isis, ISIS).routers);
    // A router that still has its name has only turned traffic engineering off.
    assert_eq!(restored(&ISIS_WIPED.replace(r#""ISIS_L2"}"#, r#""ISIS_L2","name":"r3"}"#)), alone.routers);
}

#[test]
fn an_edge_that_lacks_attributes_is_used_as_far_as_it_can_be() {
    let bare = with_edge(json!({"local-address": "198.18.1.1"}));
    assert_eq!(links(&bare), "2>1@1");
    assert_warns(&bare, "links without traffic-engineering attributes");

    let unnumbered = with_edge(json!({"local-address": "0.0.0.5", "max-resv-link-bandwidth": 1.0}));
    assert_warns(&unnumbered, "unnumbered links are left out (1, such as one of 198.19.0.1)");
    assert_eq!(with_edge(json!({"local-address-v6": "2001:db8::1"})).warnings, [""; 0]);

    let full =
        with_edge(json!({"local-address": "198.18.1.1", "remote-address": "198.18.1.2", "delay": 0x8000_0009u32}));
    let link = &full.routers[0].links[0];
    assert_eq!((link.unreserved, link.te_metric, link.delay_us), ([Bandwidth::ZERO; 8], 7, Some(9)));
    assert_warns(&full, "count as full");

    let half = with_edge(json!({"local-address": "198.18.1.1", "max-resv-link-bandwidth": 125_000.0}));
    assert_eq!((links(&half).as_str(), half.routers[0].links[0].unreserved), ("1>2@1 2>1@1", [megabits(1); 8]));
}

#[test]
fn one_routers_nonsense_spoils_nothing_else() {
    let json = ISIS.replacen(":1250000.0", ":NaN", 1).replacen(":2500000.0", ":Infinity", 1);
    let mut json = json.replacen(":3750000.0", ":-5.0", 1).replacen("r2", "r~", 1).into_bytes();
    *json.iter_mut().find(|byte| **byte == b'~').unwrap() = 0xff;
    let routers = Database::parse(Isis, &json).unwrap().routers;
    assert_eq!(routers[0].links[2].unreserved, [80, 70, 60, 50, 40, 0, 0, 0].map(megabits));
    assert_eq!(routers[1].name.as_deref(), Some("r\u{fffd}"));

    let twins = parse(Isis, &ISIS.replace("198.19.0.3", "198.19.0.2"));
    assert!(twins.routers.len() == 2 && twins.warnings[0].contains("another's router ID"), "{:?}", twins.warnings);
}

#[test]
fn isis_areas_are_joined_and_those_without_te_passed_over() {
    let off = "MPLS-TE is disabled for Area 2\n";
    let joined = parse(Isis, &[ISIS_WIPED, off, ISIS, ISIS].concat());
    assert_eq!(joined.routers, parse(Isis, ISIS).routers);
    assert!(matches!(Database::parse(Isis, off.as_bytes()), Err(DatabaseError::Disabled(Isis))));
}

#[test]
fn frr_9s_edge_ids_and_an_empty_database_are_understood() {
    let newer = OSPF.replace(r#""edge-id":"#, r#""edge-id":"198.18.1.1","unknown":"#);
    assert_eq!(parse(Ospf, &newer).routers, parse(Ospf, OSPF).routers);
    assert_eq!(parse(Ospf, r#"{"ted":{"name":"OSPF","verticesCount":0}}"#).routers, []);
    assert!(matches!(Database::parse(Ospf, b"{}"), Err(DatabaseError::Malformed(_))));
}

#[test]
fn routers_and_links_beyond_the_limits_are_counted() {
    let address = |subnet: u32, host: u32| Ipv4Addr::from(0x0a00_0000 | subnet << 8 | host);
    let vertex = |id| format!(r#"{{"vertex-id":{id},"router-id":"{}"}}"#, address(0, id));
    let vertices: Vec<_> = (1..=IgpDatabase::MAX_ROUTERS as u32 + 2).map(vertex).collect();
    // Each of the 33 LANs has one router too many.
    let ends = || (1..=33).flat_map(|lan| (1..=65).map(move |id| (id, address(lan, id))));
    let edge = |(id, address)| {
        let attributes = format!(r#"{{"local-address":"{address}","max-resv-link-bandwidth":1}}"#);
        format!(r#"{{"local-vertex-id":{id},"edge-attributes":{attributes}}}"#)
    };
    let subnets: Vec<_> = ends().map(|(_, address)| format!(r#"{{"subnet-id":"{address}/24"}}"#)).collect();
    let [vertices, edges, subnets] = [vertices, ends().map(edge).collect(), subnets].map(|list| list.join(","));

    let database =
        parse(Isis, &format!(r#"{{"ted":{{"vertices":[{vertices}],"edges":[{edges}],"subnets":[{subnets}]}}}}"#));
    assert_eq!(database.routers.len(), IgpDatabase::MAX_ROUTERS);
    assert!((IgpDatabase::MAX_LINKS - 64..=IgpDatabase::MAX_LINKS).contains(&database.links()));
    for (warning, words) in ["of 16384 are left out (2,", "of 64 are left out (33,", "of 131072"].iter().enumerate() {
        assert!(database.warnings[warning].contains(words), "{:?}", database.warnings);
    }
}

#[test]
fn damaged_json_never_panics() {
    let (mut random, mut parsed) = (fastrand::Rng::with_seed(1), 0);
    for round in 0..600 {
        let (igp, json) = [(Ospf, OSPF), (Isis, ISIS)][round % 2];
        let mut json = json.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..json.len());
            json[place] = if json[place].is_ascii_digit() { random.u8(b'0'..=b'9') } else { random.u8(..) };
        }
        parsed += usize::from(super::parse_database(igp, &json).is_ok());
    }
    assert!((30..570).contains(&parsed), "{parsed} of the damaged files were understood");
}

#[test]
fn a_withdrawn_metric_or_delay_does_not_make_a_link_free() {
    let withdrawn = json!({"local-address": "198.18.1.1", "remote-address": "198.18.1.2", "te-metric": 0, "delay": 0});
    let link = with_edge(withdrawn).routers.remove(0).links.remove(0);
    assert_eq!((link.te_metric, link.delay_us), (7, None));
}
