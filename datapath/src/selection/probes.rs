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
            Sent { candidates, is_lenient: inquiry.is_lenient },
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
        let Probes { sent, gatherings } = &mut self.selection.probes;
        if probe.is_returning {
            if let Some(Sent { candidates, is_lenient }) = sent.by_name.remove(&name) {
                let chosen = candidates
                    .get(usize::from(probe.number))
                    .filter(|_| is_lenient || probe.bottleneck >= probe.wanted);
                self.head_end().take_route(name, chosen.map(|it| Found::along(it.steps.clone())));
            }
            return;
        }
        if !gatherings.by_name.contains_key(&name) {
            gatherings.insert(
                name,
                self.now + self.shared.settings.selection.gathering_time,
                Gathering { best: probe.clone(), heard: 0 },
            );
        }
        let Gathering { best, heard } = gatherings.by_name.get_mut(&name).expect("it has just been made");
        *heard = heard.saturating_add(1);
        let is_last = *heard >= probe.count;
        if rank(&probe) < rank(best) {
            *best = probe;
        }
        if is_last {
            self.selection
                .probes
                .gatherings
                .by_name
                .remove(&name)
                .into_iter()
                .for_each(|it| self.return_best(name, it));
        }
    }

    fn return_best(&mut self, name: Name, gathering: Gathering) {
        self.pass_probe_on(name, Probe { is_returning: true, ..gathering.best });
    }

    pub(super) fn run_probes(&mut self) {
        while let Some((name, gathering)) = self.selection.probes.gatherings.pop_ended(self.now) {
            self.return_best(name, gathering);
        }
        while let Some((name, _)) = self.selection.probes.sent.pop_ended(self.now) {
            self.head_end().take_route(name, None);
        }
    }
}
