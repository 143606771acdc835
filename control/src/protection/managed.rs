//! One bypass, as it follows its tunnel and the database.

use std::net::Ipv4Addr;
use std::rc::Rc;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Segment;
use rsvpx_datapath::services::bypasses::{Bypass, BypassLsp, BypassState, Protect};
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::time::Time;
use rsvpx_te::{BypassTunnel, BypassTunnelState, Change, HeadEnd, TunnelSelector};
use rsvpx_wire::Vlan;

use super::sizing::{Resize, Sizing};

/// The most addresses that a bypass remembers of one node.
const MAX_ADDRESSES: usize = 256;

pub(super) struct Managed {
    pub(super) bypass: Bypass,
    pub(super) sizing: Sizing,
    /// The bypass has no tunnel any more, and stays until a table walk has taken the connections off it.
    pub(super) is_retired: bool,
}

impl Managed {
    pub(super) fn retire(&mut self, shared: &Shared) {
        shared.shared_next_hops.set_bypass(self.bypass.index, None);
        (self.is_retired, self.bypass.state, self.bypass.tunnel) = (true, BypassState::Down, None);
    }

    /// Notes another address by which LSPs record the merge point.
    pub(super) fn add_merge_address(&mut self, address: Ipv4Addr) {
        self.bypass.merge_addresses.truncate(MAX_ADDRESSES - 1);
        remember(&mut self.bypass.merge_addresses, [address]);
    }

    /// A failure takes addresses out of the database just when they are needed, so an address is forgotten only once
    /// another router has it. Returns whether the database shows that a link's bypass does not end at the NHOP.
    pub(super) fn learn_addresses(
        &mut self,
        tunnel: &BypassTunnel,
        mut locate: impl FnMut(Ipv4Addr) -> Option<Router>,
    ) -> bool {
        let Bypass { need, merge_addresses, nhop_addresses, .. } = &mut self.bypass;
        let ends =
            [(merge_addresses, tunnel.merge_point), (nhop_addresses, need.nhop.address())].map(|(known, address)| {
                let (id, addresses) = &*locate(address)?;
                known.retain(|&it| locate(it).is_none_or(|router| router.0 == *id));
                remember(known, addresses.iter().copied());
                Some(*id)
            });
        matches!(ends, [Some(merge_point), Some(nhop)] if need.protects == Protect::Link && merge_point != nhop)
    }

    pub(super) fn follow_state(
        &mut self,
        tunnel: &BypassTunnel,
        is_misplaced: bool,
        shared: &Shared,
        routing: &Routing,
    ) {
        let Bypass { index, need, nhop_addresses, state, .. } = &mut self.bypass;
        let (new, entry) = match &tunnel.state {
            BypassTunnelState::Pending => (BypassState::Pending, None),
            BypassTunnelState::Down => (BypassState::Down, None),
            &BypassTunnelState::Up { entry, path_mtu, ref route } => {
                let crosses_nhop = need.protects == Protect::Node && route.iter().any(|it| nhop_addresses.contains(it));
                match shared.fabric.ingress(entry) {
                    // The head end is about to hear that the LSP has ended.
                    None => (BypassState::Down, None),
                    Some(hop) if hop.link == need.nhop.link() || crosses_nhop || is_misplaced => {
                        let fault =
                            if is_misplaced { "does not end at the next hop" } else { "crosses what it is to avoid" };
                        if *state != BypassState::Down {
                            log::warn!("the bypass {} protects no {}, since it {fault}", tunnel.id, need.protects);
                        }
                        (BypassState::Down, None)
                    }
                    Some(hop) => {
                        let untagged = NeighborKey::new(Segment { link: hop.link, vlan: Vlan::UNTAGGED }, hop.next_hop);
                        let first_hop =
                            routing.neighbor_at(hop.next_hop).filter(|it| it.link() == hop.link).unwrap_or(untagged);
                        let source = backup_sender(first_hop, shared, routing);
                        let mtu = path_mtu.min(routing.link(hop.link).mtu);
                        (BypassState::Up(BypassLsp { first_hop, source, mtu }), Some(entry))
                    }
                }
            }
        };
        shared.shared_next_hops.set_bypass(*index, entry);
        *state = new;
    }

    /// Returns when to call again.
    pub(super) fn follow_bandwidth(&mut self, tunnel: &BypassTunnel, head_end: &mut HeadEnd, now: Time) -> Time {
        let account = &self.bypass.account;
        let target = match tunnel.state {
            _ if !self.bypass.is_automatic => None,
            // A resize that is under way may shrink the bypass, and has set the guaranteed total already.
            _ if tunnel.is_changing => return Time::NEVER,
            BypassTunnelState::Up { .. } => {
                match self.sizing.next(tunnel.bandwidth, account.wanted(), account.guaranteed.reserved(), now) {
                    Resize::Nothing => None,
                    Resize::To(target) => Some(target),
                    Resize::NotBefore(then) => {
                        account.guaranteed.resize(tunnel.bandwidth);
                        return then;
                    }
                }
            }
            // A backup without a guarantee is better than none (RFC 4090, section 6).
            BypassTunnelState::Down => Some(Bandwidth::ZERO).filter(|&zero| zero != tunnel.bandwidth),
            BypassTunnelState::Pending => None,
        };
        account.guaranteed.resize(target.map_or(tunnel.bandwidth, |target| target.min(tunnel.bandwidth)));
        if target.is_some() {
            head_end.modify(
                &TunnelSelector::Id(tunnel.id),
                Change { bandwidth: target, ..Change::default() },
                Box::new(drop),
            );
        }
        Time::NEVER
    }
}

/// A router's ID and all its addresses.
pub(super) type Router = Rc<(Ipv4Addr, Vec<Ipv4Addr>)>;

/// This switch's address in backup Paths: that of the bypass's first link, unless it is the router ID. The switch's own
/// LSPs have the router ID as their sender, and their backups need another (RFC 4090, 6.1.1).
fn backup_sender(first_hop: NeighborKey, shared: &Shared, routing: &Routing) -> Ipv4Addr {
    let (own, router_id) =
        (routing.source_address(first_hop.segment(), first_hop.address()), shared.settings.router_id);
    let mut candidates = [own].into_iter().chain(routing.local_addresses());
    candidates.find(|&address| address != router_id && !address.is_loopback()).unwrap_or(router_id)
}

fn remember(known: &mut Vec<Ipv4Addr>, addresses: impl IntoIterator<Item = Ipv4Addr>) {
    for address in addresses {
        if known.len() < MAX_ADDRESSES && !known.contains(&address) {
            known.push(address);
        }
    }
}
