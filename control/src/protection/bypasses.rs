//! Making the bypasses that LSPs need, publishing them, and removing them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::sync::Arc;

use rsvpx_datapath::services::bypasses::{Bypass, BypassNeed, BypassSet, BypassState, MAX_FOR_ONE_NEXT_HOP, Protect};
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::protection::{BypassIndex, NextHopIndex, SharedNextHops};
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::time::Time;
use rsvpx_te::{
    BypassRole, BypassTunnel, BypassTunnelState, Constraints, HeadEnd, LocalNode, Request, TrafficEngineering,
    TunnelSelector,
};

use super::managed::{Managed, Router};
use super::sizing::Sizing;

/// A bypass excludes this switch's addresses on the link, and the next hop's. Together they must fit a tunnel's limit.
const MAX_OWN_ADDRESSES: usize = Constraints::MAX_EXCLUDED - 1;

pub(super) struct BypassPool {
    shared: Arc<Shared>,
    managed: BTreeMap<BypassIndex, Managed>,
    /// The last run's bypasses and next hops, which its entries in the fabric name until they are relearned or swept.
    inherited: Option<(Vec<BypassIndex>, Vec<NextHopIndex>)>,
    /// Whether some configured bypass has a next hop that is on none of the links.
    has_strays: bool,
    has_warned_of_limit: bool,
}

impl BypassPool {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let table = &shared.shared_next_hops;
        let inherited = shared.settings.is_warm_start.then(|| {
            (
                all_indexes().filter(|&it| table.bypass(it).is_some()).collect(),
                table.iter().map(|it| it.index).collect(),
            )
        });
        Self { shared, managed: BTreeMap::new(), inherited, has_strays: false, has_warned_of_limit: false }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.managed.is_empty() && !self.has_strays
    }

    /// Notes that an LSP needs an automatic bypass, unless there is one already.
    pub(super) fn add(&mut self, need: BypassNeed) {
        if self.automatic_for(&need).next().is_none() {
            self.insert(need, true);
        }
    }

    fn automatic_for(&self, need: &BypassNeed) -> impl Iterator<Item = &Bypass> {
        let automatic = self.managed.values().filter(|it| !it.is_retired && it.bypass.is_automatic);
        automatic.map(|it| &it.bypass).filter(move |bypass| bypass.serves(need, None))
    }

    fn insert(&mut self, need: BypassNeed, is_automatic: bool) -> Option<&mut Bypass> {
        let is_inherited = |index| self.inherited.as_ref().is_some_and(|(bypasses, _)| bypasses.contains(&index));
        let index = all_indexes().find(|&index| !self.managed.contains_key(&index) && !is_inherited(index));
        let of_next_hop = self.managed.values().filter(|it| it.bypass.need.nhop == need.nhop).count();
        let index = index.filter(|_| !is_automatic || of_next_hop < MAX_FOR_ONE_NEXT_HOP);
        let Some((index, next_hop)) =
            index.and_then(|it| Some((it, self.shared.shared_next_hops.find_or_add(need.nhop)?)))
        else {
            if !std::mem::replace(&mut self.has_warned_of_limit, true) {
                let (bypasses, next_hops) = (BypassIndex::COUNT, SharedNextHops::MAX_NEXT_HOPS);
                log::warn!(
                    "some LSPs stay unprotected: a switch has at most {bypasses} bypasses for {next_hops} next hops, \
 and {MAX_FOR_ONE_NEXT_HOP} for each"
                );
            }
            return None;
        };
        let bypass = Bypass {
            index,
            next_hop,
            need,
            is_automatic,
            state: BypassState::Pending,
            merge_addresses: vec![need.merge_point],
            nhop_addresses: vec![need.nhop.address()],
            tunnel: None,
            account: Arc::default(),
        };
        let managed = Managed { bypass, sizing: Sizing::default(), is_retired: false };
        Some(&mut self.managed.entry(index).or_insert(managed).bypass)
    }

    /// Brings the bypasses in line with their tunnels and the database, and publishes them. Returns whether the
    /// connections should choose again, and when to call again.
    pub(super) fn follow(&mut self, te: &mut TrafficEngineering, node: &LocalNode<'_>) -> (bool, Time) {
        let mut due = self.order_tunnels(te, node);
        let mut tunnels: BTreeMap<_, _> = te.head_end(node.now()).bypasses().map(|it| (it.id, it)).collect();
        self.adopt(&tunnels, node.routing);
        due = due.min(self.review_inherited(&tunnels, node.now()));
        let (mut has_more_room, mut routers) = (false, Routers::default());
        for managed in self.managed.values_mut().filter(|it| !it.is_retired) {
            let Some(&(id, _)) = managed.bypass.tunnel.as_ref() else { continue };
            let Some(tunnel) = tunnels.remove(&id) else {
                managed.retire(&self.shared);
                continue;
            };
            let is_misplaced = managed.learn_addresses(&tunnel, |address| routers.locate(address, te, node));
            managed.follow_state(&tunnel, is_misplaced, &self.shared, node.routing);
            let before = managed.bypass.account.guaranteed.total();
            due = due.min(managed.follow_bandwidth(&tunnel, te.head_end(node.now()), node.now()));
            has_more_room |= managed.bypass.account.guaranteed.total() != before;
        }
        (self.publish() || has_more_room, due)
    }

    /// Asks the head end for the automatic bypasses whose nodes the database shows. Returns when to try again.
    fn order_tunnels(&mut self, te: &mut TrafficEngineering, node: &LocalNode<'_>) -> Time {
        let lacking = self.managed.values().filter(|it| !it.is_retired && it.bypass.tunnel.is_none());
        let lacking: Vec<_> = lacking.map(|it| (it.bypass.index, it.bypass.need)).collect();
        if let Some(wait) = lacking.first().and_then(|_| te.wake_topology(node)) {
            return node.now() + wait;
        }
        for (index, need) in lacking {
            let request = request_for(need, te, node);
            // Two LSPs may have recorded the merge point by different addresses.
            let resolved = request.as_ref().map(|request| BypassNeed { merge_point: request.destination, ..need });
            let twin = resolved.and_then(|need| Some(self.automatic_for(&need).find(|it| it.tunnel.is_some())?.index));
            if let Some(twin) = twin.and_then(|twin| self.managed.get_mut(&twin)) {
                twin.add_merge_address(need.merge_point);
                self.managed.entry(index).and_modify(|it| it.retire(&self.shared));
                continue;
            }
            let Some(managed) = self.managed.get_mut(&index) else { continue };
            let ordered = request.and_then(|request| {
                let (merge_point, added) =
                    (request.destination, te.head_end(node.now()).add_bypass(request, node.routing));
                if let (Err(why), BypassState::Pending) = (&added, managed.bypass.state) {
                    log::warn!("the next hop {} gets no bypass to {merge_point}: {why}", need.nhop.address());
                }
                Some((merge_point, added.ok()?))
            });
            match ordered {
                Some((merge_point, id)) => {
                    (managed.bypass.need.merge_point, managed.bypass.tunnel) = (merge_point, Some((id, None)));
                    managed.add_merge_address(merge_point);
                }
                None => managed.bypass.state = BypassState::Down,
            }
        }
        Time::NEVER
    }

    /// Takes up the tunnels that the configuration has ordered, or that the last run has left.
    fn adopt(&mut self, tunnels: &BTreeMap<u16, BypassTunnel>, routing: &Routing) {
        let known: BTreeSet<_> = self
            .managed
            .values()
            .filter(|it| !it.is_retired)
            .filter_map(|it| Some(it.bypass.tunnel.as_ref()?.0))
            .collect();
        self.has_strays = false;
        for tunnel in tunnels.values().filter(|tunnel| !known.contains(&tunnel.id)) {
            let BypassTunnel {
                role: BypassRole { next_hop, protects, is_automatic }, merge_point, constraints, ..
            } = *tunnel;
            match routing.neighbor_at(next_hop) {
                None => self.has_strays = true,
                Some(nhop) => {
                    if let Some(bypass) =
                        self.insert(BypassNeed { nhop, protects, merge_point, constraints }, is_automatic)
                    {
                        bypass.tunnel = Some((tunnel.id, tunnel.name.clone()));
                    }
                }
            }
        }
    }

    /// Shuts each inherited bypass whose LSP is gone, and all of them at the end of the Recovery Period. Returns when
    /// that is.
    fn review_inherited(&mut self, tunnels: &BTreeMap<u16, BypassTunnel>, now: Time) -> Time {
        let (table, recovery) = (&self.shared.shared_next_hops, &self.shared.recovery);
        let is_up = |entry| {
            tunnels.values().any(|it| matches!(it.state, BypassTunnelState::Up { entry: own, .. } if own == entry))
        };
        for &index in self.inherited.iter().flat_map(|(bypasses, _)| bypasses) {
            table.set_bypass(index, table.bypass(index).filter(|&entry| recovery.is_under_way(now) && is_up(entry)));
        }
        self.inherited.take_if(|_| !recovery.is_under_way(now));
        self.inherited.as_ref().map_or(Time::NEVER, |_| recovery.ends_at())
    }

    /// Returns whether the bypasses differ from those that were last published.
    fn publish(&self) -> bool {
        let (shared, bypasses) = (&self.shared, || self.managed.values().map(|it| &it.bypass));
        let is_inherited = |index| self.inherited.as_ref().is_some_and(|(_, next_hops)| next_hops.contains(&index));
        let used: BTreeSet<_> = bypasses().map(|bypass| bypass.next_hop).collect();
        let is_needed = |index| used.contains(&index) || is_inherited(index);
        shared
            .shared_next_hops
            .iter()
            .filter(|it| !is_needed(it.index))
            .for_each(|it| shared.shared_next_hops.remove(it.index));
        shared.carriers.watch(shared.shared_next_hops.iter().map(|it| it.neighbor.link()));
        let published = shared.bypasses.load();
        let has_changed =
            published.iter().count() != self.managed.len() || bypasses().any(|it| published.get(it.index) != Some(it));
        if has_changed {
            shared.bypasses.publish(BypassSet::new(bypasses().cloned(), &shared.settings));
        }
        has_changed
    }

    /// Lets each automatic bypass grow or shrink again. Returns whether some automatic bypass has no LSP, so that a
    /// table walk should show whether any misses it.
    pub(super) fn begin_tidying(&mut self) -> bool {
        let mut has_idle = false;
        for Managed { bypass, sizing, .. } in self.managed.values_mut().filter(|it| it.bypass.is_automatic) {
            sizing.start_afresh();
            bypass.account.take_missed();
            has_idle |= bypass.account.lsps() == 0;
        }
        has_idle
    }

    /// Call this after the table walk that [`Self::begin_tidying`] has asked for. The last run's LSPs may be yet to come.
    pub(super) fn remove_unneeded(&mut self, head_end: &mut HeadEnd) {
        if self.inherited.is_none() {
            self.remove_automatic(head_end, |bypass| bypass.account.lsps() == 0 && !bypass.account.take_missed());
        }
    }

    pub(super) fn remove_automatic(&mut self, head_end: &mut HeadEnd, goes: impl Fn(&Bypass) -> bool) {
        for managed in
            self.managed.values_mut().filter(|it| !it.is_retired && it.bypass.is_automatic && goes(&it.bypass))
        {
            if let Some((id, _)) = managed.bypass.tunnel {
                head_end.disconnect(&TunnelSelector::Id(id), Box::new(drop));
            }
            managed.retire(&self.shared);
        }
    }

    /// The bypasses that the threads have been told are gone.
    pub(super) fn retired(&self) -> Vec<BypassIndex> {
        let published = self.shared.bypasses.load();
        let retired =
            self.managed.values().filter(|it| it.is_retired && published.get(it.bypass.index) == Some(&it.bypass));
        retired.map(|it| it.bypass.index).collect()
    }

    /// Frees the places of retired bypasses.
    pub(super) fn forget(&mut self, retired: &[BypassIndex]) {
        self.managed.retain(|index, it| !retired.contains(index) || it.bypass.account.lsps() > 0);
    }
}

/// The database's answers so far. Many bypasses have the same nodes.
#[derive(Default)]
struct Routers(BTreeMap<Ipv4Addr, Option<Router>>);

impl Routers {
    fn locate(&mut self, address: Ipv4Addr, te: &mut TrafficEngineering, node: &LocalNode<'_>) -> Option<Router> {
        self.0.entry(address).or_insert_with(|| te.locate(node, address).map(Rc::new)).clone()
    }
}

/// The tunnel for an automatic bypass. `None` unless the database shows the NHOP and the merge point.
fn request_for(need: BypassNeed, te: &mut TrafficEngineering, node: &LocalNode<'_>) -> Option<Request> {
    let (nhop, _) = te.locate(node, need.nhop.address())?;
    let (merge_point, _) = te.locate(node, need.merge_point)?;
    if need.protects == Protect::Node && merge_point == nhop {
        return None;
    }
    let role = BypassRole { next_hop: need.nhop.address(), protects: need.protects, is_automatic: true };
    let mut request = Request::for_bypass(role, merge_point);
    let constraints = &mut request.constraints;
    (constraints.affinities, constraints.hop_limit) = (need.constraints.affinities, need.constraints.hop_limit);
    // The NHOP's address leaves the database with its link, and its router ID stays.
    constraints.excluded_nodes.extend(Some(nhop).filter(|_| need.protects == Protect::Node));
    // Every other neighbour on the same link would fail with its carrier too.
    constraints
        .excluded_links
        .extend(node.routing.addresses(need.nhop.link()).map(|(_, own)| own.addr()).take(MAX_OWN_ADDRESSES));
    Some(request)
}

fn all_indexes() -> impl Iterator<Item = BypassIndex> {
    (0..BypassIndex::COUNT as u16).map(BypassIndex)
}
