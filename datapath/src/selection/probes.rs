//! Parallel probes (Norden and Turner, 4.3): one on each precomputed path collects its bottleneck, and the last hop chooses.

use std::cmp::Reverse;
use std::sync::Arc;

use rsvpx_wire::{Message, Probe};

use super::expiring::Expiring;
use super::graph::Candidate;
use super::{Found, Inquiry, Name};
use crate::engine::{Arrival, Engine};
use crate::tables::neighbors::PeerKey;
use crate::time::Time;

struct Sent {
    candidates: Arc<[Candidate]>,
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
    sent: Expiring<Sent>,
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

impl Engine {
    /// Returns false if no path is known.
    pub(super) fn start_probes(&mut self, inquiry: &Inquiry) -> bool {
        let settings = self.shared.settings.selection;
        let Some(candidates) = self.graph().candidates(inquiry.name.0.destination(), settings.probes.into()) else {
            return false;
        };
        for (number, Candidate { steps, length }) in (0..).zip(candidates.iter()) {
            let probe = Probe {
                is_returning: false,
                number,
                count: candidates.len() as u8,
                position: 0,
                length: *length,
                wanted: inquiry.bandwidth.into(),
                bottleneck: u64::MAX,
                addresses: steps.iter().map(|step| step.address).collect(),
            };
            self.pass_probe_on(inquiry.name, probe);
        }
        self.selection.probes.sent.insert(
            inquiry.name,
            self.now + settings.search_timeout,
            Sent { candidates, is_lenient: inquiry.is_lenient, returned: None },
        );
        true
    }

    /// For any thread. Returns false for anything but a probe that only passes through.
    #[cold]
    pub(crate) fn relay_probe(&mut self, arrival: &Arrival, message: &Message<'_>) -> bool {
        let probe =
            message.mandatory_private().next().and_then(|object| Probe::parse(object, self.shared.settings.enterprise));
        let passes = |probe: &Probe| {
            (1..probe.addresses.len()).contains(&probe.position.into())
                && self.link_of_peer(PeerKey::new(arrival.segment, arrival.source)).is_some()
        };
        let Some((probe, name)) = probe.filter(passes).zip(message.session().zip(message.sender())) else {
            return false;
        };
        self.pass_probe_on(name, probe);
        true
    }

    /// One whose next link is down is lost.
    fn pass_probe_on(&mut self, name: Name, mut probe: Probe) -> Option<()> {
        let at = if probe.is_returning { probe.position.checked_sub(1)? } else { probe.position };
        let address = probe.addresses.get_mut(usize::from(at))?;
        let link = self.link_to_peer(*address)?;
        probe.position = at;
        if !probe.is_returning {
            *address = self.router.table.source_address(self.key_of_peer(link).segment(), *address);
            (probe.position, probe.bottleneck) = (at + 1, probe.bottleneck.min(self.free_bandwidth(link).into()));
        }
        let own = self.shared.settings.enterprise;
        self.tell_peer(link, Some(name), |out| probe.emit(own, out));
        Some(())
    }

    /// At either end.
    pub(super) fn hear_probe(&mut self, name: Name, probe: Probe) {
        if probe.is_returning {
            return self.hear_choice(name, probe);
        }
        let (gatherings, count) = (&mut self.selection.probes.gatherings, probe.count);
        match gatherings.by_name.get_mut(&name) {
            Some(gathering) => gathering.add(probe, 1),
            None => gatherings.insert(
                name,
                self.now + self.shared.settings.selection.gathering_time,
                Gathering { best: probe, heard: 1 },
            ),
        }
        if gatherings.by_name[&name].heard >= count
            && let Some(gathering) = gatherings.by_name.remove(&name)
        {
            self.return_best(name, gathering);
        }
    }

    fn hear_choice(&mut self, name: Name, probe: Probe) {
        let Some(mut sent) = self.selection.probes.sent.by_name.remove(&name) else { return };
        let (is_wide, count) = (probe.bottleneck >= probe.wanted, probe.count);
        let returned = sent.returned.get_or_insert_with(|| Gathering { best: probe.clone(), heard: 0 });
        returned.add(probe, count);
        if is_wide || usize::from(returned.heard) >= sent.candidates.len() {
            self.conclude_probes(name, sent);
        } else {
            self.selection.probes.sent.by_name.insert(name, sent);
        }
    }

    fn conclude_probes(&mut self, name: Name, Sent { candidates, is_lenient, returned }: Sent) {
        let best = returned.map(|it| it.best).filter(|best| is_lenient || best.bottleneck >= best.wanted);
        let chosen = best.and_then(|best| candidates.get(usize::from(best.number)));
        self.head_end().take_route(name, chosen.map(|it| Found::along(it.steps.clone())));
    }

    fn return_best(&mut self, name: Name, gathering: Gathering) {
        self.pass_probe_on(name, Probe { is_returning: true, count: gathering.heard, ..gathering.best });
    }

    pub(super) fn run_probes(&mut self) {
        while let Some((name, gathering)) = self.selection.probes.gatherings.pop_ended(self.now) {
            self.return_best(name, gathering);
        }
        while let Some((name, sent)) = self.selection.probes.sent.pop_ended(self.now) {
            self.conclude_probes(name, sent);
        }
    }
}
