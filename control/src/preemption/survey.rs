//! The walk that looks for connections to preempt, and the choice among them.

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use rsvpx_admission::{Bandwidth, Constraint, Holder, Share, Shortage, Slot, Width, choose_victims};
use rsvpx_datapath::LinkId;
use rsvpx_datapath::process::{Parts, Role, StateMachine};
use rsvpx_datapath::services::terms::priorities_of;
use rsvpx_datapath::services::walk::{Connections, EntryLocation, Visitor, Walker};
use rsvpx_datapath::tables::connectivity::{Connectivity, Direction, FabricChannel, PortIndex};
use rsvpx_datapath::tables::state::EntryId;

use super::eviction::Eviction;
use super::parties::{Preemptor, Resource, Victim, is_softly_preemptable, sharing};

/// Of more candidates than this, those with the lowest priority and the most bandwidth are kept.
const MAX_CANDIDATES: usize = 8192;

pub(crate) struct VictimSurvey {
    resource: Resource,
    /// The highest priority comes first.
    preemptors: Vec<Preemptor>,
    candidates: Vec<Victim>,
    /// How many more soft preemption timers may run.
    spare_timers: usize,
}

impl Visitor for VictimSurvey {
    fn step(&mut self, walker: &mut Walker, connections: &mut dyn Connections) -> bool {
        walker.visit_next(connections, |connections, id| self.consider(connections, id))
    }
}

impl VictimSurvey {
    pub(super) fn new(resource: Resource, mut preemptors: Vec<Preemptor>, spare_timers: usize) -> Self {
        preemptors.sort_by_key(|preemptor| preemptor.setup_priority);
        Self { resource, preemptors, candidates: Vec::new(), spare_timers }
    }

    fn consider(&mut self, connections: &dyn Connections, id: EntryId) {
        let (state, connectivity) = (connections.state(), &connections.shared().connectivity);
        let connection = &state[id].connection;
        let outlet = connection.outlet();
        let is_in_the_way = match self.resource {
            Resource::Link(link) => connection.nhop.is_some_and(|nhop| nhop.link() == link),
            Resource::Ports { towards, .. } => {
                outlet.is_some_and(|it| Some(connectivity.port(it.port).settings.neighbor) == towards)
            }
        };
        let sharers = || sharing(state, id).map(|id| &state[id]);
        // The first sender of those that share a claim stands for them all.
        if !is_in_the_way || sharers().any(|other| other.connection.sender < connection.sender) {
            return;
        }
        let holding = sharers().map(|it| priorities_of(&it.stored.path()).holding).min().unwrap_or(0);
        // Sharers of several class types are sure to free only the largest claim, in that claim's class type.
        let claims = sharers().map(|it| (it.connection.claim.bandwidth, it.connection.claim.class_type));
        let (bandwidth, class_type) = claims.max().unwrap_or_default();
        if holding > self.preemptors[0].setup_priority && (outlet.is_some() || bandwidth > Bandwidth::ZERO) {
            let location = EntryLocation { thread: connections.thread(), id };
            let is_soft =
                !connections.shared().settings.soft_preemption_timer.is_zero() && sharers().any(is_softly_preemptable);
            self.candidates.push(Victim {
                location,
                name: connection.name(),
                holder: Holder { holding, is_soft, class_type, bandwidth },
                outlet,
            });
        }
        if self.candidates.len() >= 2 * MAX_CANDIDATES {
            self.candidates
                .select_nth_unstable_by_key(MAX_CANDIDATES, |it| Reverse((it.holder.weakness(), it.holder.bandwidth)));
            self.candidates.truncate(MAX_CANDIDATES);
        }
    }

    pub(crate) fn choose_victims(self, machine: &mut StateMachine<impl Role>) -> Eviction {
        let Self { resource, mut preemptors, mut candidates, spare_timers } = self;
        preemptors.retain(|preemptor| machine.still_waits(preemptor.id, preemptor.name));
        // Sorting makes the choice independent of which thread has which connection.
        candidates.sort_by_key(|candidate| candidate.name);
        candidates.retain(|candidate| preemptors.iter().all(|preemptor| preemptor.name.0 != candidate.name.0));
        let mut eviction = Eviction {
            resource,
            preemptors: Vec::new(),
            victims: Vec::new(),
            carried: Bandwidth::ZERO,
            softly_preempted: Vec::new(),
            most_soft: if machine.parts().shared.settings.soft_preemption_timer.is_zero() { 0 } else { spare_timers },
        };
        // What the victims so far will free beyond the needs of their preemptors.
        let mut surplus = Bandwidth::ZERO;
        for mut preemptor in preemptors {
            let chosen = match resource {
                Resource::Link(link) => {
                    victims_on_link(machine, link, &mut preemptor, &candidates, &mut surplus, &mut eviction)
                }
                Resource::Ports { towards, inlet, width } => {
                    let connectivity = &machine.parts().shared.connectivity;
                    victims_on_ports(connectivity, towards, inlet, width, preemptor.setup_priority, &candidates)
                }
            };
            let tries_left = if chosen.is_some() { preemptor.tries_left - 1 } else { 0 };
            eviction.preemptors.push(Preemptor { tries_left, ..preemptor });
            let mut chosen = chosen.unwrap_or_default();
            chosen.sort_unstable_by_key(|&position| Reverse(position));
            eviction.victims.extend(chosen.into_iter().map(|position| candidates.swap_remove(position)));
        }
        eviction.victims.sort_by_key(|victim| Reverse(victim.location.thread));
        eviction
    }
}

/// Returns positions among the `candidates`. The eviction also takes the free bandwidth that the choice counts on.
fn victims_on_link(
    machine: &mut StateMachine<impl Role>,
    link: LinkId,
    preemptor: &mut Preemptor,
    candidates: &[Victim],
    surplus: &mut Bandwidth,
    eviction: &mut Eviction,
) -> Option<Vec<usize>> {
    let cost = machine.state().cost_beside_siblings(preemptor.id, link, preemptor.claim);
    let share = machine.share_of(preemptor.id, link, preemptor.claim);
    let Parts { shared, admission, .. } = machine.parts();
    admission.settle();
    let capacity = Some(&shared.bandwidth[link.index()]).filter(|it| !it.is_overbooked())?;
    let free = capacity.total().saturating_sub(capacity.reserved()).min(cost.saturating_sub(*surplus));
    let holders: Vec<_> = candidates.iter().map(|candidate| candidate.holder).collect();
    let accounts = &shared.class_accounts[link.index()];
    let constraints = accounts.constraints().of(share.class_type).filter(|_| share.bandwidth > Bandwidth::ZERO);
    let shortages: Vec<_> = constraints
        .map(|constraint| shortage_under(&constraint, accounts.reserved_under(&constraint), share, &eviction.victims))
        .chain([Some(Shortage::of_link(cost.saturating_sub(*surplus).saturating_sub(free)))])
        .collect::<Option<_>>()?;
    let chosen = choose_victims(&holders, preemptor.setup_priority, &shortages)?;
    accounts.add(share);
    preemptor.earmark = share;
    if capacity.take(free) {
        eviction.carry(free);
    }
    let freed: u64 =
        chosen.iter().map(|&position| holders[position].bandwidth).chain([free, *surplus]).map(u64::from).sum();
    *surplus = Bandwidth::from(freed).saturating_sub(cost);
    Some(chosen)
}

/// What a constraint lacks for one more share, once the victims that are chosen already have gone. `None` if the
/// constraint is exceeded even without that share: connections beyond a lowered limit stay.
fn shortage_under(constraint: &Constraint, reserved: Bandwidth, wanted: Share, victims: &[Victim]) -> Option<Shortage> {
    let Constraint { class_types, limit } = constraint.clone();
    let leaving = victims.iter().map(|victim| victim.holder).filter(|holder| class_types.contains(&holder.class_type));
    let freed: u64 = leaving.map(|holder| u64::from(holder.bandwidth)).sum();
    let missing = (u64::from(reserved) + u64::from(wanted.bandwidth)).saturating_sub(u64::from(limit) + freed);
    (missing <= u64::from(wanted.bandwidth)).then(|| Shortage { class_types, missing: missing.into() })
}

/// The positions of the candidates that hold one channel: the channel whose holders have the lowest priority, and are
/// the smallest and the fewest.
fn victims_on_ports(
    connectivity: &Connectivity,
    towards: Option<Ipv4Addr>,
    inlet: PortIndex,
    width: Width,
    setup_priority: u8,
    candidates: &[Victim],
) -> Option<Vec<usize>> {
    let slots = |channel: FabricChannel| (channel.slot.0..channel.slot.0 + channel.width as u8).map(Slot);
    let is_free =
        |port: PortIndex, direction: Direction, slot: Slot| connectivity.port(port).slots(direction).is_free(slot);
    // Only the PHOP can free an incoming channel.
    connectivity
        .channels(inlet, width)
        .find(|&channel| slots(channel).all(|slot| is_free(inlet, Direction::In, slot)))?;
    let holders_of = |wanted: FabricChannel| {
        let holder = |slot: Slot| {
            candidates.iter().position(|it| {
                it.holder.holding > setup_priority
                    && it.outlet.is_some_and(|held| held.port == wanted.port && slots(held).any(|own| own == slot))
            })
        };
        let taken = slots(wanted).filter(|&slot| !is_free(wanted.port, Direction::Out, slot));
        let mut holders: Vec<usize> = taken.map(holder).collect::<Option<_>>()?;
        holders.dedup();
        Some(holders)
    };
    let harm = |holders: &Vec<usize>| {
        let each = holders.iter().map(|&position| &candidates[position]);
        let strongest = each.clone().map(|it| Reverse(it.holder.holding)).max();
        (strongest, each.filter_map(|it| it.outlet).map(|held| held.width as usize).sum::<usize>(), holders.len())
    };
    let channels = connectivity.towards(towards?).iter().flat_map(|&port| connectivity.channels(port, width));
    channels.filter_map(holders_of).min_by_key(harm)
}
