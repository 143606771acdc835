//! Route selection between real switches.

use rsvpx_testkit::{Lab, items};
use serde_json::{Value, json};

/// Its text without its name.
fn example(name: &str) -> String {
    let text = std::fs::read_to_string(format!("{}/examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    text.replace(&format!("\nname = \"{name}\""), "")
}

/// The links that a tunnel takes, by their place in the file.
fn links_of(tunnel: &Value) -> Vec<u8> {
    items(&tunnel["route"])
        .iter()
        .map(|hop| hop["address"].as_str().unwrap().parse::<std::net::Ipv4Addr>().unwrap().octets()[2])
        .collect()
}

#[test]
fn the_drafts_example() {
    let Some(lab) = Lab::up("draft", &example("six-nodes")) else { return };
    let tunnel = lab.json("A", "connect 198.19.0.6 --routing flood --bandwidth 2Mbps --max-delay 85ms");
    assert_eq!((links_of(&tunnel), &tunnel["offers_us"]), (vec![1, 4, 8], &json!([50_000, 60_000, 80_000])));
    for loser in ["C", "D"] {
        lab.await_shown(loser, "queues", |all| items(all).iter().all(|queue| queue["flows"] == 0));
    }
}

/// Each real link adds a largest packet to the paper's response times: 0.711 ms on the path that wins.
#[test]
fn the_five_nodes() {
    let text = example("five-nodes");
    let Some(lab) = Lab::up("five", &text) else { return };
    let id = |name: &toml::Value| format!("198.19.0.{}", &name.as_str().unwrap()[1..]);
    for (number, call) in text.parse::<toml::Table>().unwrap()["call"].as_array().unwrap().iter().enumerate() {
        let how = call.get("via").map_or("--routing flood".into(), |via| {
            format!("--route {}", via.as_array().unwrap().iter().map(id).collect::<Vec<_>>().join(","))
        });
        let [from, burst, interval, bound] =
            ["from", "burst", "interval", "max_delay"].map(|key| call[key].as_str().unwrap());
        let order =
            format!("connect {} --burst {burst} --interval {interval} --max-delay {bound} {how}", id(&call["to"]));
        match number {
            21 => assert!(lab.fails(from, &order).1.contains("flood has found no route")),
            0 | 22 => {
                let tunnel = lab.json(from, &order);
                let beyond_the_paper =
                    tunnel["offers_us"][0].as_u64().unwrap() - if number == 0 { 2500 } else { 10_000 };
                assert!(links_of(&tunnel) == [1, 3, 6] && (711..715).contains(&beyond_the_paper), "{tunnel}");
            }
            _ => _ = lab.json(from, &order),
        }
    }
}

#[test]
fn each_method_goes_around_a_full_link() {
    let topology = "settings = { update_period = '100ms', gathering_time = '200ms', search_timeout = '5s' }
switch = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }, { name = 'z' }]
link = [{ ends = ['a', 'b'] }, { ends = ['b', 'z'], bandwidth = '10M' }, { ends = ['a', 'c'] }, { ends = ['c', 'd'] }, { ends = ['d', 'z'] }]";
    let Some(lab) = Lab::up("around", topology) else { return };
    lab.run_rsvpx("b", "connect 198.19.0.5 --bandwidth 10Mbps");
    let order = |method: &str| format!("connect 198.19.0.5 --bandwidth 5Mbps --routing {method}");
    for method in ["flood", "probe", "lcc", "bdp", "spf-2"] {
        assert_eq!(links_of(&lab.json("a", &order(method))), [3, 4, 5], "{method}");
    }
    // It knows nothing of load, but it does go around a link that is down.
    assert!(lab.fails("a", &order("min-hop")).1.contains("refused by 198.19.0.2"));
    lab.run("b", "ip link set eth1 down");
    lab.site.await_output("a", &format!("rsvpx {} 2>&1 || true", order("min-hop")), "198.18.5.2");
}
