//! How long the control thread takes to compute a constrained path in a large database.

mod network;

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::Context;
use fastrand::Rng;
use foldhash::HashMap;
use ipnet::Ipv4Net;
use pathfinding::prelude::dijkstra;
use rsvpx_admission::Bandwidth;
use rsvpx_control::Controller;
use rsvpx_datapath::{Foundation, Igp, LinkId, LinkSettings, LinkState, Method, Network, Segment, Settings};
use rsvpx_te::Request;
use rsvpx_te::topology::{IgpDatabase, TeLink};
use rsvpx_wire::{Mac, RouteHop, Vlan};
use serde::Serialize;

use self::network::{LINK_BANDWIDTH, RARE_GROUP};
pub use self::network::{Origin, RandomNetwork};
use crate::calls::Latency;

const REQUESTS: usize = 1000;
/// A tenth of the links have less than this free.
const WANTED: Bandwidth = Bandwidth::from_bits_per_second(1_000_000_000);
const HOP_LIMIT: u8 = 5;

/// The serialized names are keys of `--json`.
#[derive(Serialize)]
pub struct PathTimes {
    /// For a bandwidth and an excluded admin group.
    pub path_us: Latency,
    /// The same requests, by a library's Dijkstra over plain lists.
    pub dijkstra_us: Latency,
    /// The median of the first over the median of the second.
    pub ratio: f64,
    /// The paths whose metric differs from Dijkstra's, or that only one of the two has found.
    pub wrong: usize,
    pub with_hop_limit_us: Latency,
    pub with_loose_hop_us: Latency,
    /// For a request that no path meets, with the search for the reason.
    pub no_path_us: Latency,
}

impl PathTimes {
    /// Each kind of request goes to a thousand random routers.
    pub fn measure(network: &RandomNetwork, seed: u64) -> anyhow::Result<Self> {
        let (mut controller, mut random) = (controller_of(network)?, Rng::with_seed(seed));
        let (lists, routers) = (plain_lists(network), network.routers.len());
        let (mut times, mut wrong): ([Vec<Duration>; 5], usize) = Default::default();
        for _ in 0..REQUESTS {
            let [to, via] = [(); 2].map(|()| random.usize(1..routers));
            let usual = usual_request(network.routers[to].router_id);
            let [mut limited, mut loose, mut hopeless] = [(); 3].map(|()| usual.clone());
            limited.constraints.hop_limit = Some(HOP_LIMIT);
            loose.route = vec![RouteHop { loose: true, ..RouteHop::strict(network.routers[via].router_id) }];
            hopeless.constraints.excluded_links =
                network.routers[to].links.iter().map(|it| it.remote_address).take(64).collect();

            let path = timed(&mut times[0], || controller.compute_path(&usual))?;
            let least = timed(&mut times[1], || least_metric(&lists, to));
            wrong += usize::from(path.ok().map(|path| path.te_metric) != least);
            for (request, times) in [limited, loose, hopeless].iter().zip(&mut times[2..]) {
                _ = timed(times, || controller.compute_path(request))?;
            }
        }
        let [path_us, dijkstra_us, with_hop_limit_us, with_loose_hop_us, no_path_us] =
            times.map(|times| Latency::of(times).expect("there are requests"));
        let ratio = path_us.p50.div_duration_f64(dijkstra_us.p50);
        Ok(Self { path_us, dijkstra_us, ratio, wrong, with_hop_limit_us, with_loose_hop_us, no_path_us })
    }
}

fn timed<T>(times: &mut Vec<Duration>, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let outcome = std::hint::black_box(work());
    times.push(start.elapsed());
    outcome
}

fn usual_request(destination: Ipv4Addr) -> Request {
    let mut request = Request { bandwidth: WANTED, routing: Some(Method::Cspf), ..Request::to(destination) };
    request.constraints.affinities.exclude_any = RARE_GROUP;
    request
}

/// The origin's control thread, with the network in its database.
fn controller_of(network: &RandomNetwork) -> anyhow::Result<Controller> {
    let mut settings = Settings { max_connections: 1000, ..Settings::new(network.origin.router_id) };
    settings.selection.igp = Some(Igp::Ospf);
    let mut linux = Network { derive_macs: true, ..Network::default() };
    for (link, [own, _]) in (0..).map(LinkId).zip(network.origin.links) {
        settings.links.push(LinkSettings::unscheduled(format!("eth{}", link.0), LINK_BANDWIDTH));
        linux.links.push(LinkState { mac: Mac::derived_from(own), mtu: 1500, up: true, ifindex: 0, outages: 0 });
        linux.addresses.push((Segment { link, vlan: Vlan::UNTAGGED }, Ipv4Net::new_assert(own, 24)));
    }
    let mut controller = Controller::new(&Foundation::new(&settings, &linux)?).context("cannot make a switch")?;
    controller.take_igp_database(IgpDatabase::new(network.routers.clone()));
    Ok(controller)
}

/// For each router, its links, each with the position of the router at its far end.
fn plain_lists(network: &RandomNetwork) -> Vec<Vec<(usize, &TeLink)>> {
    let positions: HashMap<_, _> = network.routers.iter().map(|router| router.router_id).zip(0..).collect();
    network.routers.iter().map(|router| router.links.iter().map(|link| (positions[&link.to], link)).collect()).collect()
}

fn least_metric(lists: &[Vec<(usize, &TeLink)>], to: usize) -> Option<u64> {
    let exits = |&router: &usize| {
        let usable =
            lists[router].iter().filter(|(_, it)| it.unreserved[7] >= WANTED && it.admin_groups & RARE_GROUP == 0);
        usable.map(|&(far, link)| (far, u64::from(link.te_metric)))
    };
    dijkstra(&0, exits, |&router| router == to).map(|(_, metric)| metric)
}
