//! Route selection: the papers' examples, and a flood against trying every path.

use serde_json::{Value, json as expected};

use crate::network::with_file;
use crate::{json, number};

#[test]
fn the_drafts_example() {
    let call = &json("network examples/six-nodes.toml")[0];
    assert_eq!(
        (&call["path"], &call["tunnel"]["offers_us"]),
        (&expected!(["A", "B", "E", "F"]), &expected!([50_000, 60_000, 80_000]))
    );
}

/// Shin, Chou and Kweon's examples. What a hop promises is its response time and its share of the slack.
#[test]
fn the_five_nodes() {
    let calls = json("network examples/five-nodes.toml --interruptible");
    let promises = |call: &Value| {
        [
            &call["tunnel"]["own_delay_us"],
            &call["tunnel"]["route"][0]["delay_us"],
            &call["tunnel"]["route"][1]["delay_us"],
        ]
        .map(|it| it.as_u64().unwrap())
    };
    for (call, offer, promised) in
        [(&calls[0], 2500, [33_000, 33_500, 33_500]), (&calls[22], 10_000, [5000, 7000, 7000])]
    {
        assert_eq!(
            (&call["path"], call["tunnel"]["offers_us"][0].as_u64(), promises(call)),
            (&expected!(["n1", "n2", "n4", "n5"]), Some(offer), promised)
        );
    }
    let failed: Vec<_> = (0..calls.len()).filter(|&number| calls[number]["tunnel"]["state"] != "up").collect();
    assert_eq!(failed, [21]);
}

/// Each without its first node, which is 0.
fn simple_paths(links: &[[usize; 2]], so_far: Vec<usize>, to: usize) -> Vec<Vec<usize>> {
    let here = so_far.last().copied().unwrap_or(0);
    if here == to {
        return vec![so_far];
    }
    let neighbors = links.iter().filter(|link| link.contains(&here)).map(|link| link[0] + link[1] - here);
    neighbors
        .filter(|next| *next != 0 && !so_far.contains(next))
        .flat_map(|next| simple_paths(links, [&so_far[..], &[next]].concat(), to))
        .collect()
}

/// The judge is ordinary admission, along each path in turn. A call that is refused leaves nothing behind.
#[test]
fn a_flood_finds_a_route_exactly_when_there_is_one() {
    let (mut random, mut outcomes) = (fastrand::Rng::with_seed(8), [0; 2]);
    for case in 0..90 {
        let count = random.usize(4..=7);
        let links: Vec<_> = (1..count)
            .flat_map(|high| (0..high).map(move |low| [low, high]))
            .filter(|&[low, high]| high == low + 1 || random.u8(..3) == 0)
            .collect();
        let (chooser, hops) = (["source", "destination"][case % 2], random.usize(2..=6));
        let mut file = format!(
            "name = 'random'\nsettings = {{ queue_resizing = false, flood_copies = 1, flood_chooser = '{chooser}', max_hops = {hops} }}\n"
        );
        (0..count).for_each(|node| file += &format!("[[switch]]\nname = 'n{node}'\n"));
        for [low, high] in &links {
            let queue = format!("queue = [{{ delay = '{}ms', rate = '{}M' }}]", random.u8(6..30), random.u8(8..=19));
            let scheduler =
                ["", "scheduler = 'deadline'", &queue][case % 3 - usize::from(case % 6 == 5 && random.bool())];
            file += &format!(
                "[[link]]\nends = ['n{low}', 'n{high}']\nbandwidth = '{}M'\ndelay = '{}us'\n{scheduler}\n",
                random.u8(20..40),
                random.u16(..2000)
            );
        }
        let mut contract = || match case % 3 {
            0 => format!("bandwidth = '{}M'", random.u8(5..30)),
            1 => format!(
                "burst = '{}kB'\ninterval = '{}ms'\nmax_delay = '{}ms'",
                random.u8(5..25),
                random.u8(15..40),
                random.u8(8..40)
            ),
            _ => format!("bandwidth = '{}M'\nburst = '2kB'\nmax_delay = '{}ms'", random.u8(2..8), random.u8(20..70)),
        };
        let call = |from: usize, to: usize, contract: &str, how: &str| {
            format!("[[call]]\nfrom = 'n{from}'\nto = 'n{to}'\n{contract}\n{how}\n")
        };
        links
            .iter()
            .step_by(2)
            .for_each(|&[low, high]| file += &call(low, high, &contract(), &format!("via = ['n{high}']")));
        let (contract, standing) = (contract(), links.len().div_ceil(2));
        let succeeds = |calls: String| {
            let outcomes = with_file(&(file.clone() + &calls), |file| json(&format!("network {file}")));
            outcomes[standing..].iter().any(|call| call["tunnel"]["state"] == "up")
        };
        let paths = simple_paths(&links, Vec::new(), count - 1).into_iter().filter(|path| path.len() <= hops);
        let via =
            |path: Vec<usize>| format!("via = {:?}", path.iter().map(|node| format!("n{node}")).collect::<Vec<_>>());
        let exists = succeeds(paths.map(|path| call(0, count - 1, &contract, &via(path))).collect());
        assert_eq!(succeeds(call(0, count - 1, &contract, "routing = 'flood'")), exists, "{contract} in\n{file}");
        outcomes[usize::from(exists)] += 1;
    }
    assert!(outcomes.iter().all(|&count| count >= 20), "{outcomes:?}");
}

/// Norden and Turner, 5.1: probing does best of their three, and deferral helps it.
#[test]
fn the_torus() {
    let points = json("network examples/torus.toml --routing probe,lcc,bdp --link-load 0.7 --wait 0,0.25 --calls 2000");
    let blocking: Vec<_> = points.iter().map(|point| number(point, "blocking")).collect();
    assert!(blocking.chunks(3).all(|all| all[0] < all[1].min(all[2])) && blocking[3] < blocking[0], "{blocking:?}");
    assert_eq!(number(&points[0], "erlangs").round(), 467.0);
}

#[test]
fn the_other_examples_carry_calls() {
    for name in ["mesh", "mesh-wrapped", "cities", "path"] {
        let point = &json(&format!("network examples/{name}.toml --routing flood --link-load 0.1 --calls 200"))[0];
        assert!(number(point, "blocking") < 0.05, "{name}: {point}");
    }
}

const TRIANGLE: &str = "name = 'triangle'
switch = [{ name = 'a' }, { name = 'b' }, { name = 'c' }]
link = [{ ends = ['a', 'c'], bandwidth = '100M' }, { ends = ['a', 'b'], bandwidth = '100M' }, { ends = ['b', 'c'], bandwidth = '100M' }]
";

#[test]
fn cspf_takes_the_long_way_once_the_short_one_is_full() {
    let file = TRIANGLE.to_owned() + &"[[call]]\nfrom = 'a'\nto = 'c'\nbandwidth = '60M'\n".repeat(3);
    let calls = with_file(&file, |file| json(&format!("network {file} --routing cspf")));
    let paths: Value = calls.iter().map(|call| call["path"].clone()).collect();
    assert_eq!(paths, expected!([["a", "c"], ["a", "b", "c"], []]));
    let reason = calls[2]["tunnel"]["failure"]["reason"].as_str().unwrap();
    assert!(reason.contains("60Mbps"), "{reason}");
}

/// The offered load is 18 Erlangs. Erlang's formula gives 0.49 for the 10 calls that one way holds, and 0.11 for 20.
#[test]
fn cspf_blocks_as_if_both_ways_were_one_link() {
    let file = format!("{TRIANGLE}traffic = [{{ pairs = [['a', 'c']], bandwidth = '10M' }}]");
    let points =
        with_file(&file, |file| json(&format!("network {file} --routing min-hop,cspf --link-load 0.3 --calls 3000")));
    assert_eq!(number(&points[0], "erlangs").round(), 18.0);
    for (point, erlang) in points.iter().zip([0.49, 0.11]) {
        assert!((number(point, "blocking") - erlang).abs() < 0.04, "{point}");
    }
}
