//! Parallel probes (Norden and Turner, 4.3): one on each precomputed path collects its bottleneck, and the last hop
//! chooses.

use std::cmp::Reverse;
use std::sync::Arc;

use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::time::Time;
use rsvpx_wire::Probe;

use super::expiring::Expiring;
use super::node::LocalNode;
use super::request::{FoundRoute, RouteRequest};
use super::shortest::CandidatePath;

struct SentProbes {
    candidates: Arc<[CandidatePath]>,
    is_lenient: bool,
    /// Slow probes come back apart from the others. This is the best so far, and how many it stands for.
    returned: Option<Gathering>,
}

struct Gathering {
    best: Probe,
    heard: u8,
}

#[derive(Default)]
pub(super) struct Probes {
    sent: Expiring<SentProbes>,
    gatherings: Expiring<Gathering>,
}

impl Probes {
    pub(super) fn next_deadline(&self) -> Time {
        self.sent.next_deadline().min(self.gatherings.next_deadline())
    }
}

/// The shortest that is wide enough comes first, or else the widest.
fn rank(probe: &Probe) -> impl Ord + use<> {
    (probe.wanted.saturating_sub(probe.bottleneck), probe.length, Reverse(probe.bottleneck), probe.number)
}

impl Gathering {
    fn add(&mut self, probe: Probe, count: u8) {
        self.heard = self.heard.saturating_add(count);
        if rank(&probe) < rank(&self.best) {
            self.best = probe;
        }
    }
}

impl Probes {
    /// Sends a probe along each of the candidate paths.
    pub(super) fn start(&mut self, node: &mut LocalNode<'_>, candidates: Arc<[CandidatePath]>, request: &RouteRequest) {
        if candidates.is_empty() {
            return node.give_route(request.name, None);
        }
        let settings = node.shared().settings.selection;
        for (number, CandidatePath { steps, length }) in (0..).zip(candidates.iter()) {
            let probe = Probe {
                is_returning: false,
                number,
                count: candidates.len() as u8,
                position: 0,
                length: *length,
                wanted: request.bandwidth.into(),
                bottleneck: u64::MAX,
                addresses: steps.iter().map(|step| step.address).collect(),
            };
            Self::pass_probe_on(node, request.name, probe);
        }
        self.sent.insert(
            request.name,
            node.now + settings.search_timeout,
            SentProbes { candidates, is_lenient: request.is_lenient, returned: None },
        );
    }

    /// A probe whose next link is down is lost.
    fn pass_probe_on(node: &mut LocalNode<'_>, name: ConnectionName, mut probe: Probe) {
        if let Some(link) = node.peers().advance(&mut probe, |link| node.free_bandwidth(link)) {
            let own = node.shared().settings.enterprise;
            node.tell_peer(link, Some(name), |out| probe.emit(own, out));
        }
    }

    /// Takes a probe at either end of its path. The datapath sends on those that only pass through.
    pub(super) fn hear_probe(&mut self, node: &mut LocalNode<'_>, name: ConnectionName, probe: Probe) {
        if probe.is_returning {
            return self.hear_choice(node, name, probe);
        }
        let (gatherings, count) = (&mut self.gatherings, probe.count);
        match gatherings.by_name.get_mut(&name) {
            Some(gathering) => gathering.add(probe, 1),
            None => gatherings.insert(
                name,
                node.now + node.shared().settings.selection.gathering_time,
                Gathering { best: probe, heard: 1 },
            ),
        }
        if gatherings.by_name[&name].heard >= count
            && let Some(gathering) = gatherings.by_name.remove(&name)
        {
            Self::return_best(node, name, gathering);
        }
    }

    fn hear_choice(&mut self, node: &mut LocalNode<'_>, name: ConnectionName, probe: Probe) {
        let Some(mut sent) = self.sent.by_name.remove(&name) else { return };
        let (is_wide, count) = (probe.bottleneck >= probe.wanted, probe.count);
        let returned = sent.returned.get_or_insert_with(|| Gathering { best: probe.clone(), heard: 0 });
        returned.add(probe, count);
        if is_wide || usize::from(returned.heard) >= sent.candidates.len() {
            Self::conclude_probes(node, name, sent);
        } else {
            self.sent.by_name.insert(name, sent);
        }
    }

    fn conclude_probes(
        node: &mut LocalNode<'_>,
        name: ConnectionName,
        SentProbes { candidates, is_lenient, returned }: SentProbes,
    ) {
        let best = returned.map(|it| it.best).filter(|best| is_lenient || best.bottleneck >= best.wanted);
        let chosen = best.and_then(|best| candidates.get(usize::from(best.number)));
        node.give_route(name, chosen.map(|it| FoundRoute::along(it.steps.clone())));
    }

    fn return_best(node: &mut LocalNode<'_>, name: ConnectionName, gathering: Gathering) {
        Self::pass_probe_on(node, name, Probe { is_returning: true, count: gathering.heard, ..gathering.best });
    }

    pub(super) fn run(&mut self, node: &mut LocalNode<'_>) {
        while let Some((name, gathering)) = self.gatherings.pop_ended(node.now) {
            Self::return_best(node, name, gathering);
        }
        while let Some((name, sent)) = self.sent.pop_ended(node.now) {
            Self::conclude_probes(node, name, sent);
        }
    }
}
