//! `cspf` against an exhaustive search of small random networks.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use fastrand::Rng;
use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Affinities, RouteHop, Step};

use super::tests::route;
use crate::constraints::{Constraints, Metric};
use crate::selection::tests::route_request;
use crate::selection::{Booking, NoRoute, Obstacle, RouteRequest};
use crate::test_kit::megabits;
use crate::topology::TeLink;
use crate::topology::test_network::{TestNetwork, id};

/// The constraints in the order in which they remove paths. The last is the only one that a lenient request may break.
const CONSTRAINTS: [&str; 11] = [
    "hops",
    "exclude_nodes",
    "exclude_links",
    "exclude",
    "include_any",
    "include_all",
    "delay",
    "hop_limit",
    "bandwidth",
    "avoided",
    "bandwidth",
];

type Path<'a> = Vec<&'a TeLink>;

/// Has parallel links, LANs, links of metric 0 and links that only one end advertises.
fn random_network(random: &mut Rng) -> TestNetwork {
    let (mut network, count) = (TestNetwork::default(), random.usize(3..9));
    network.join(&[random.usize(..count - 1), count - 1]);
    for _ in 0..random.usize(count..2 * count) {
        let mut routers: Vec<_> = (0..count).collect();
        random.shuffle(&mut routers);
        network.join(&routers[..if random.u8(..8) == 0 { 3 } else { 2 }]);
    }
    for router in &mut network.routers {
        router.links.retain(|_| random.u8(..25) > 0);
        for link in &mut router.links {
            link.te_metric = random.choice([0, 1, 1, 2, 3, 9, u32::MAX]).unwrap();
            link.delay_us = (random.u8(..10) > 0).then(|| random.u32(..5));
            link.admin_groups = random.u32(..8);
            link.reservable = megabits(random.choice([50, 100, 100, 100]).unwrap());
            link.unreserved = [(); 8].map(|()| megabits(10 * random.u64(..14)).min(link.reservable));
            link.unreserved.sort_by_key(|&rate| Reverse(rate));
        }
    }
    network
}

fn links(network: &TestNetwork) -> Vec<&TeLink> {
    network.routers.iter().flat_map(|router| &router.links).collect()
}

/// The router ID of the router with this address.
fn owner(network: &TestNetwork, address: Ipv4Addr) -> Ipv4Addr {
    let by_own_word = network.routers.iter().find(|it| it.links.iter().any(|it| it.local_address == Some(address)));
    let by_far_end = || links(network).into_iter().find(|link| link.remote_address == address).map(|link| link.to);
    by_own_word.map(|router| router.router_id).or_else(by_far_end).unwrap_or(address)
}

fn links_of(network: &TestNetwork, router: Ipv4Addr) -> &[TeLink] {
    &network.routers.iter().find(|it| it.router_id == router).unwrap().links
}

/// Every loop-free path over two-way links from the end of `path` to `to`.
fn all_paths<'a>(network: &'a TestNetwork, to: Ipv4Addr, path: &mut Path<'a>, found: &mut Vec<Path<'a>>) {
    let here = path.last().map_or(id(0), |link| link.to);
    if here == to {
        return found.extend((!path.is_empty()).then(|| path.clone()));
    }
    for link in links_of(network, here) {
        let is_mirror = |back: &TeLink| {
            back.local_address == Some(link.remote_address) && Some(back.remote_address) == link.local_address
        };
        if link.to != id(0)
            && path.iter().all(|it| it.to != link.to)
            && links_of(network, link.to).iter().any(is_mirror)
        {
            path.push(link);
            all_paths(network, to, path, found);
            path.pop();
        }
    }
}

fn steps(path: &[&TeLink]) -> Vec<Step> {
    path.iter().map(|link| link.step()).collect()
}

fn random_address(network: &TestNetwork, random: &mut Rng) -> Ipv4Addr {
    let link = random.choice(links(network)).unwrap();
    if random.bool() { link.to } else { link.remote_address }
}

/// Each kind of constraint is in about one request of five.
fn random_request(network: &TestNetwork, to: Ipv4Addr, paths: &[Path<'_>], random: &mut Rng) -> RouteRequest {
    fn some<T>(random: &mut Rng, mut item: impl FnMut(&mut Rng) -> T) -> Vec<T> {
        (0..if random.u8(..5) == 0 { random.usize(1..3) } else { 0 }).map(|_| item(random)).collect()
    }
    let mut mask = || some(random, |random| 1 << random.u32(..3)).into_iter().fold(0, |mask, bit| mask | bit);
    let affinities = Affinities { exclude_any: mask(), include_any: mask(), include_all: mask() };
    let hop =
        |random: &mut Rng| RouteHop { loose: random.u8(..4) > 0, ..RouteHop::strict(random_address(network, random)) };
    let present = random.choice(paths).filter(|_| random.u8(..3) == 0).map(|path| steps(path));
    RouteRequest {
        is_lenient: random.u8(..6) == 0,
        avoided: some(random, |random| random.choice(links(network)).unwrap().step()),
        obstacles: some(random, |random| Obstacle::Node(random_address(network, random))),
        setup_priority: random.u8(..8),
        hops: [some(random, hop), some(random, hop)].concat(),
        constraints: Constraints {
            metric: if random.u8(..4) == 0 { Metric::Delay } else { Metric::Te },
            affinities,
            excluded_nodes: some(random, |random| random_address(network, random)),
            excluded_links: some(random, |random| random.choice(links(network)).unwrap().remote_address),
            hop_limit: (random.u8(..3) == 0).then(|| random.u8(1..5)),
        },
        shared_with: present.clone().map(|steps| Booking {
            steps,
            bandwidth: megabits(30),
            holding_priority: random.u8(..8),
        }),
        to_beat: present.filter(|_| random.bool()),
        ..route_request(to, 10 * random.u64(..8))
    }
}

/// Judges paths by the rules as docs/routing.md states them.
struct Judge<'a> {
    network: &'a TestNetwork,
    request: &'a RouteRequest,
}

impl Judge<'_> {
    fn passes_the_hops(&self, path: &[&TeLink]) -> bool {
        let routers: Vec<_> = [id(0)].into_iter().chain(path.iter().map(|link| link.to)).collect();
        let mut last = 0;
        self.request.hops.iter().all(|hop| {
            let router = owner(self.network, hop.address);
            let Some(further) = routers[last..].iter().position(|&it| it == router) else { return false };
            let names_a_link = links_of(self.network, routers[last]).iter().any(|it| it.remote_address == hop.address);
            let is_next = further == 1 && (!names_a_link || path[last].remote_address == hop.address);
            last += further;
            hop.loose || further == 0 || is_next
        })
    }

    fn narrowest(&self, path: &[&TeLink]) -> Bandwidth {
        let request = self.request;
        let unreserved = |(from, link): (Ipv4Addr, &&TeLink)| {
            let is_on = |booking: &Booking| {
                let routers = [id(0)].into_iter().chain(booking.steps.iter().map(|step| step.router_id));
                routers.zip(&booking.steps).any(|it| it == (from, &link.step()))
            };
            let shared =
                request.shared_with.as_ref().filter(|it| is_on(it) && it.holding_priority <= request.setup_priority);
            let advertised = link.unreserved[usize::from(request.setup_priority)];
            Bandwidth::from(u64::from(advertised) + shared.map_or(0, |it| it.bandwidth.into())).min(link.reservable)
        };
        [id(0)].into_iter().chain(path.iter().map(|link| link.to)).zip(path).map(unreserved).min().unwrap()
    }

    /// How many of [`CONSTRAINTS`] in a row the path keeps to.
    fn kept(&self, path: &[&TeLink]) -> usize {
        let (request, all) = (self.request, |test: &dyn Fn(&TeLink) -> bool| path.iter().all(|link| test(link)));
        let Constraints { metric, affinities, excluded_nodes, excluded_links, hop_limit } = &request.constraints;
        let is_excluded = |router| excluded_nodes.iter().any(|&it| owner(self.network, it) == router);
        let is_obstacle = |router| {
            let has = |it: &Obstacle| matches!(it, Obstacle::Node(address) if owner(self.network, *address) == router);
            request.obstacles.iter().any(has) && router != path[path.len() - 1].to
        };
        let outcomes: [bool; CONSTRAINTS.len()] = [
            self.passes_the_hops(path),
            !is_excluded(id(0)) && all(&|link| !is_excluded(link.to)),
            all(&|link| excluded_links.iter().all(|&it| link.remote_address != it && link.local_address != Some(it))),
            all(&|link| link.admin_groups & affinities.exclude_any == 0),
            all(&|link| affinities.include_any == 0 || link.admin_groups & affinities.include_any != 0),
            all(&|link| link.admin_groups & affinities.include_all == affinities.include_all),
            all(&|link| *metric == Metric::Te || link.delay_us.is_some()),
            hop_limit.is_none_or(|limit| path.len() <= limit.into()),
            all(&|link| link.reservable >= request.bandwidth),
            all(&|link| !request.avoided.contains(&link.step()) && !is_obstacle(link.to)),
            self.narrowest(path) >= request.bandwidth,
        ];
        outcomes.into_iter().take_while(|&is_kept| is_kept).count()
    }

    fn cost(&self, path: &[&TeLink]) -> (u64, usize) {
        let is_te = self.request.constraints.metric == Metric::Te;
        let metric = |link: &&TeLink| u64::from(if is_te { link.te_metric } else { link.delay_us.unwrap() });
        (path.iter().map(metric).sum(), path.len())
    }

    /// Checks the answer, and returns which kind it is.
    fn check(&self, paths: &[Path<'_>], answer: Result<Vec<Step>, NoRoute>) -> &'static str {
        let request = self.request;
        let Some(most) = paths.iter().map(|path| self.kept(path)).max() else {
            assert!(matches!(&answer, Err(NoRoute::Explained(it)) if it.constraint == "unreachable"), "{answer:?}");
            return "unreachable";
        };
        let survivors: Vec<_> = paths.iter().filter(|path| self.kept(path) == most).collect();
        if most < CONSTRAINTS.len() - usize::from(request.is_lenient) {
            let Err(NoRoute::Explained(no_path)) = answer else { panic!("{answer:?} breaks {}", CONSTRAINTS[most]) };
            assert_eq!(no_path.constraint, CONSTRAINTS[most], "{}", no_path.reason);
            self.check_figures(&no_path.reason, &survivors);
            return CONSTRAINTS[most];
        }
        let rank = |path: &Path<'_>| (self.cost(path), Reverse(self.narrowest(path)));
        let best = survivors.iter().map(|path| rank(path)).min().unwrap();
        if survivors.iter().any(|path| Some(steps(path)) == request.to_beat && self.cost(path) == best.0) {
            assert_eq!(answer, Err(NoRoute::NoBetter));
            return "no better";
        }
        let found = answer.unwrap();
        let path = survivors.iter().find(|path| steps(path) == found).expect("the path keeps to the constraints");
        assert_eq!(rank(path), best);
        if request.hops.is_empty() { "found" } else { "found through hops" }
    }

    /// A figure is a true bound on the paths that were left. Without hops and a hop limit, it is exact.
    fn check_figures(&self, reason: &str, survivors: &[&Path<'_>]) {
        let after = |words| Some(reason.split_once(words)?.1.split(';').next().unwrap());
        let is_exact = self.request.hops.is_empty();
        if let Some(text) = after("at least ") {
            let stated: usize = text.trim_end_matches(" hops are needed").parse().unwrap();
            let least = survivors.iter().map(|path| path.len()).min().unwrap();
            assert!(stated == least || stated < least && !is_exact, "{reason}");
        }
        if let Some(text) = after("none has more than ") {
            let stated: Bandwidth = text.replace(' ', "").parse().unwrap();
            let most = survivors.iter().map(|path| self.narrowest(path)).max().unwrap();
            let is_exact = is_exact && self.request.constraints.hop_limit.is_none();
            assert!(stated == most || stated > most && !is_exact, "{reason}");
        }
    }
}

#[test]
fn cspf_agrees_with_an_exhaustive_search() {
    let mut kinds = BTreeMap::<_, u32>::new();
    for seed in 0..600 {
        let random = &mut Rng::with_seed(seed);
        let network = random_network(random);
        let (to, mut paths) = (random_address(&network, random), Vec::new());
        all_paths(&network, owner(&network, to), &mut Vec::new(), &mut paths);
        for _ in 0..10 {
            let request = random_request(&network, to, &paths, random);
            let judge = Judge { network: &network, request: &request };
            let check = std::panic::AssertUnwindSafe(|| judge.check(&paths, route(&network, &request)));
            *kinds.entry(std::panic::catch_unwind(check).unwrap_or_else(|_| panic!("seed {seed}"))).or_default() += 1;
        }
    }
    for kind in CONSTRAINTS.into_iter().chain(["found", "found through hops", "no better", "unreachable"]) {
        assert!(kinds.get(kind).is_some_and(|&count| count >= 10), "too few of {kind}: {kinds:?}");
    }
}
