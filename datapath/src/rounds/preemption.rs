//! Preemption (RFC 3209, 4.7.3). A Path that finds no room waits for two rounds: one looks for victims, and the other
//! evicts them. Their bandwidth is carried to the control thread, so that no other call can take it meanwhile.

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use rsvpx_admission::{Bandwidth, Holder, Priorities, Slot, Width, choose_victims};
use rsvpx_wire::{ErrorCode, Message, Sender, Session};

use super::Address;
use crate::LinkId;
use crate::counters::Event;
use crate::engine::Engine;
use crate::tables::connection::{Claim, Connection, Phase};
use crate::tables::connectivity::{Channel, Direction, PortIndex};
use crate::tables::state::EntryId;
use crate::time::Time;

const MAX_WAITERS: usize = 1024;
/// Of more, those of the lowest priority and the most bandwidth are kept.
const MAX_CANDIDATES: usize = 8192;
/// Slots cannot be carried, so another call may be quicker.
const MAX_TRIES: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Resource {
    Link(LinkId),
    /// The ports to a node, for a circuit that enters on this one. The egress needs none.
    Ports {
        towards: Option<Ipv4Addr>,
        inlet: PortIndex,
        width: Width,
    },
}

#[derive(Clone, Copy)]
struct Waiter {
    id: EntryId,
    name: (Session, Sender),
    resource: Resource,
    claim: Claim,
    setup: u8,
    tries_left: u8,
}

/// A connection, with those of its session that share its bandwidth.
#[derive(Clone, Copy)]
struct Candidate {
    address: Address,
    name: (Session, Sender),
    holder: Holder,
    outlet: Option<Channel>,
}

pub(super) struct Survey {
    resource: Resource,
    waiters: Vec<Waiter>,
    candidates: Vec<Candidate>,
}

pub(super) struct Eviction {
    resource: Resource,
    waiters: Vec<Waiter>,
    /// By engine, the last first.
    victims: Vec<Candidate>,
    freed: u64,
}

#[derive(Default)]
pub(crate) struct Preemption {
    waiters: Vec<Waiter>,
    has_round: bool,
}

impl Preemption {
    pub(super) fn next_deadline(&self) -> Time {
        if self.has_round || self.waiters.is_empty() { Time::NEVER } else { Time::default() }
    }
}

fn priorities(path: &Message<'_>) -> Priorities {
    path.attribute().map_or(Priorities::NEUTRAL, |it| Priorities::signaled(it.setup_priority, it.holding_priority))
}

impl Engine {
    /// Whether a new Path that has met this error could gain by preemption.
    #[cold]
    pub(crate) fn may_preempt(&self, path: &Message<'_>, error: ErrorCode) -> bool {
        error == ErrorCode::BANDWIDTH_UNAVAILABLE && priorities(path).setup < Priorities::LOWEST && !self.is_timed(path)
    }

    /// For the control thread. Returns whether the Path waits now.
    pub(crate) fn await_preemption(&mut self, fresh: Connection, path: &Message<'_>) -> bool {
        self.wait_to_preempt(fresh, path, MAX_TRIES).is_some()
    }

    fn wait_to_preempt(&mut self, fresh: Connection, path: &Message<'_>, tries_left: u8) -> Option<()> {
        // A queue might refuse it after the victims are gone.
        let plan = self.plan(fresh.session, fresh.upstream, path).ok().filter(|plan| !plan.wishes.bounded)?;
        let next = plan.onward.map(|onward| onward.next);
        let resource = match plan.circuit {
            Some((inlet, width)) => Resource::Ports { towards: next.map(|next| next.node), inlet, width },
            None => Resource::Link(next?.peer.link()),
        };
        let id = (self.preemption.waiters.len() < MAX_WAITERS).then(|| self.keep_waiting(fresh, path))??;
        let (name, setup) = ((fresh.session, fresh.sender), priorities(path).setup);
        self.preemption.waiters.push(Waiter {
            id,
            name,
            resource,
            claim: Claim { bandwidth: plan.bandwidth, shared: plan.wishes.shared },
            setup,
            tries_left,
        });
        Some(())
    }

    /// For the oldest waiter, and for all others that want bandwidth on its link.
    pub(super) fn next_survey(&mut self) -> Option<Survey> {
        let resource = self.preemption.waiters.first().filter(|_| !self.preemption.has_round)?.resource;
        let among = if let Resource::Link(_) = resource { self.preemption.waiters.len() } else { 1 };
        let mut waiters: Vec<_> = self.preemption.waiters.extract_if(..among, |it| it.resource == resource).collect();
        waiters.sort_by_key(|waiter| waiter.setup);
        self.preemption.has_round = true;
        Some(Survey { resource, waiters, candidates: Vec::new() })
    }

    /// The connections whose claims on a link are one with this one's, itself among them.
    fn sharing(&self, id: EntryId) -> impl Iterator<Item = EntryId> {
        let link =
            |connection: &Connection| connection.downstream.filter(|_| connection.claim.shared).map(|peer| peer.link());
        let own = link(&self.state[id].connection);
        self.state
            .ring(id)
            .filter(move |&other| other == id || own.is_some() && link(&self.state[other].connection) == own)
    }

    pub(super) fn consider_as_victim(&mut self, id: EntryId, survey: &mut Survey) {
        let Connection { session, sender, downstream, outlet, .. } = self.state[id].connection;
        let is_in_the_way = match survey.resource {
            Resource::Link(link) => downstream.is_some_and(|peer| peer.link() == link),
            Resource::Ports { towards, .. } => {
                outlet.is_some_and(|it| Some(self.shared.connectivity.port(it.port).settings.neighbor) == towards)
            }
        };
        if !is_in_the_way || self.sharing(id).any(|other| self.state[other].connection.sender < sender) {
            return;
        }
        let holding = self.sharing(id).map(|it| priorities(&self.state[it].stored.path()).holding).min().unwrap_or(0);
        let bandwidth = self.sharing(id).map(|it| self.state[it].connection.claim.bandwidth).max().unwrap_or_default();
        if holding > survey.waiters[0].setup && (outlet.is_some() || bandwidth > Bandwidth::ZERO) {
            let address = Address { engine: self.number, id };
            survey.candidates.push(Candidate {
                address,
                name: (session, sender),
                holder: Holder { holding, bandwidth },
                outlet,
            });
        }
        if survey.candidates.len() >= 2 * MAX_CANDIDATES {
            survey
                .candidates
                .select_nth_unstable_by_key(MAX_CANDIDATES, |it| Reverse((it.holder.holding, it.holder.bandwidth)));
            survey.candidates.truncate(MAX_CANDIDATES);
        }
    }

    pub(super) fn choose_victims(&mut self, Survey { resource, mut waiters, mut candidates }: Survey) -> Eviction {
        waiters.retain(|waiter| self.still_waits(waiter.id, waiter.name));
        // So the choice does not depend on which thread has which.
        candidates.sort_by_key(|candidate| candidate.name);
        candidates.retain(|candidate| waiters.iter().all(|waiter| waiter.name.0 != candidate.name.0));
        let mut eviction = Eviction { resource, waiters: Vec::new(), victims: Vec::new(), freed: 0 };
        // What the victims so far will free beyond the needs of their preemptors.
        let mut surplus = Bandwidth::ZERO;
        for waiter in waiters {
            let chosen = match resource {
                Resource::Link(link) => {
                    self.victims_on_link(link, &waiter, &candidates, &mut surplus, &mut eviction.freed)
                }
                Resource::Ports { towards, inlet, width } => {
                    self.victims_on_ports(towards, inlet, width, waiter.setup, &candidates)
                }
            };
            eviction
                .waiters
                .push(Waiter { tries_left: if chosen.is_some() { waiter.tries_left - 1 } else { 0 }, ..waiter });
            let mut chosen = chosen.unwrap_or_default();
            chosen.sort_unstable_by_key(|&position| Reverse(position));
            eviction.victims.extend(chosen.into_iter().map(|position| candidates.swap_remove(position)));
        }
        eviction.victims.sort_by_key(|victim| Reverse(victim.address.engine));
        eviction
    }

    /// Adds to `kept` the free bandwidth that the choice counts on.
    fn victims_on_link(
        &mut self,
        link: LinkId,
        waiter: &Waiter,
        candidates: &[Candidate],
        surplus: &mut Bandwidth,
        kept: &mut u64,
    ) -> Option<Vec<usize>> {
        self.booking.settle();
        let capacity = Some(&self.shared.bandwidth[link.index()]).filter(|it| !it.is_overbooked())?;
        let cost = self.cost_beside_siblings(waiter.id, link, waiter.claim);
        let free = capacity.total().saturating_sub(capacity.reserved()).min(cost.saturating_sub(*surplus));
        let holders: Vec<_> = candidates.iter().map(|candidate| candidate.holder).collect();
        let chosen = choose_victims(&holders, waiter.setup, cost.saturating_sub(*surplus).saturating_sub(free))?;
        *kept += if capacity.take(free) { free.into() } else { 0 };
        let freed: u64 =
            chosen.iter().map(|&position| holders[position].bandwidth).chain([free, *surplus]).map(u64::from).sum();
        *surplus = Bandwidth::from(freed).saturating_sub(cost);
        Some(chosen)
    }

    /// The channel whose holders have the lowest priority, and are the fewest and the smallest.
    fn victims_on_ports(
        &self,
        towards: Option<Ipv4Addr>,
        inlet: PortIndex,
        width: Width,
        setup: u8,
        candidates: &[Candidate],
    ) -> Option<Vec<usize>> {
        let connectivity = &self.shared.connectivity;
        let slots = |channel: Channel| (channel.slot.0..channel.slot.0 + channel.width as u8).map(Slot);
        let is_free =
            |port: PortIndex, direction: Direction, slot: Slot| connectivity.port(port).slots(direction).is_free(slot);
        // It is for upstream to free the way in.
        connectivity
            .channels(inlet, width)
            .find(|&channel| slots(channel).all(|slot| is_free(inlet, Direction::In, slot)))?;
        let holders_of = |wanted: Channel| {
            let holder = |slot: Slot| {
                candidates.iter().position(|it| {
                    it.holder.holding > setup
                        && it.outlet.is_some_and(|held| held.port == wanted.port && slots(held).any(|own| own == slot))
                })
            };
            let mut holders: Vec<usize> = slots(wanted)
                .filter(|&slot| !is_free(wanted.port, Direction::Out, slot))
                .map(holder)
                .collect::<Option<_>>()?;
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

    pub(super) fn evict_next(&mut self, eviction: &mut Eviction) -> bool {
        let Some(Candidate { address, name, .. }) =
            eviction.victims.pop_if(|victim| victim.address.engine == self.number)
        else {
            return false;
        };
        let connection = &self.state[address.id].connection;
        if connection.is_live() && (connection.session, connection.sender) == name {
            self.booking.settle();
            self.sharing(address.id).collect::<Vec<_>>().into_iter().for_each(|id| self.preempt(id));
            if let Resource::Link(link) = eviction.resource {
                eviction.freed += self.booking.bandwidth[link.index()].withdraw().bits_per_second();
            }
            if self.is_software {
                self.release_if_empty(name.0);
            }
        }
        true
    }

    fn preempt(&mut self, id: EntryId) {
        self.counters.note(Event::Preempted);
        if self.state[id].connection.phase == Phase::Established {
            self.notify_reserver(id, ErrorCode::PREEMPTED, 0);
        }
        // For routers that do not know Path_State_Removed.
        self.tear_reservation(id, None);
        self.abandon_path(id, ErrorCode::PREEMPTED);
        self.tear_path(id, None);
    }

    pub(super) fn admit_preemptors(&mut self, Eviction { resource, waiters, freed, .. }: Eviction) {
        self.preemption.has_round = false;
        if let Resource::Link(link) = resource {
            self.booking.bandwidth[link.index()].release(freed.into());
            self.booking.has_freed = true;
        }
        for waiter in waiters {
            if self.still_waits(waiter.id, waiter.name) {
                self.try_again(waiter.id, |engine, fresh, path, error| {
                    waiter.tries_left > 0
                        && engine.may_preempt(path, error)
                        && engine.wait_to_preempt(fresh, path, waiter.tries_left).is_some()
                        || engine.defer(fresh, path, error)
                });
            }
        }
    }
}
