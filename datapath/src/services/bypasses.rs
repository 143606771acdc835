//! The bypasses that the control thread has for the protected LSPs, and the choice of one (RFC 4090, 6.4.2).
//!
//! Each thread chooses from an immutable snapshot, so a protected call stays with its worker. A thread that finds no
//! bypass asks for one, and a table walk has it choose again when the snapshot has changed.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::{ArcSwap, Guard};
use crossbeam::queue::ArrayQueue;
use foldhash::HashMap;
use rsvpx_admission::{Bandwidth, Capacity};
use rsvpx_oam::StackEntry;
use rsvpx_wire::{
    Affinities, Class, Label, Object, ProtectionRequest, RecordedNode, Route, RouteHop, Subobject, Traffic,
};
use serde::{Deserialize, Serialize};

use crate::settings::Settings;
use crate::tables::backup::Backup;
use crate::tables::neighbors::NeighborKey;
use crate::tables::protection::{BypassIndex, NextHopIndex, SharedNextHops};
use crate::tables::state::Entry;

/// A need that finds no room is not lost: each new bypass starts a table walk, in which the LSPs ask again.
const MAX_WAITING_NEEDS: usize = 256;
/// Each combination of constraints has a bypass of its own, so one head end could otherwise use up all of them.
pub const MAX_FOR_ONE_NEXT_HOP: usize = 256;
/// A FLOWSPEC with a smaller packet size than this says nothing of the path's MTU.
const LEAST_MTU: u32 = 68;

/// What a backup goes around.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Protect {
    /// The link to the NHOP, which is then the merge point.
    #[default]
    Link,
    /// The NHOP too. The node after it is the merge point.
    Node,
}

/// Why an LSP that asks for protection has none at this switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unprotected {
    /// The LSP has a delay bound or a window, which no bypass would keep.
    Promise,
    NoReservation,
    /// No bypass is configured for the next hop, and the switch has no database in which to find one.
    NoDatabase,
    /// A bypass is being set up.
    Pending,
    NoBypass,
    /// The LSP's packets would not fit the bypass.
    Mtu,
}

/// What the path of a bypass must keep to, for the LSPs that it protects.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BypassConstraints {
    pub affinities: Affinities,
    /// The most links that the bypass may have.
    pub hop_limit: Option<u8>,
}

/// The bypass that an LSP needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BypassNeed {
    pub nhop: NeighborKey,
    pub protects: Protect,
    /// An address of the merge point.
    pub merge_point: Ipv4Addr,
    pub constraints: BypassConstraints,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BypassState {
    Pending,
    Up(BypassLsp),
    Down,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BypassLsp {
    pub first_hop: NeighborKey,
    /// This switch's address in the backup Paths.
    pub source: Ipv4Addr,
    pub mtu: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Bypass {
    pub index: BypassIndex,
    pub next_hop: NextHopIndex,
    pub need: BypassNeed,
    /// A bypass of the configuration serves LSPs with any constraints, and comes before an automatic one.
    pub is_automatic: bool,
    pub state: BypassState,
    /// The addresses by which the merge point and the NHOP are known.
    pub merge_addresses: Vec<Ipv4Addr>,
    pub nhop_addresses: Vec<Ipv4Addr>,
    /// The ID and the name of its tunnel. An automatic bypass has none until the database shows its merge point.
    pub tunnel: Option<(u16, Option<String>)>,
    pub account: Arc<BypassAccount>,
}

impl Bypass {
    pub fn lsp(&self) -> Option<BypassLsp> {
        if let BypassState::Up(lsp) = self.state { Some(lsp) } else { None }
    }

    /// A backup must have another sender than its LSP (RFC 4090, 6.1.1). And a bypass that the configuration calls a
    /// link's must not end at a later node of the LSP, which would misread the NHOP's label.
    fn may_take(&self, entry: &Entry) -> bool {
        let is_later_node = |node: RecordedNode| {
            [node.address]
                .into_iter()
                .chain(alias_of(node, entry))
                .any(|address| self.merge_addresses.contains(&address))
        };
        self.lsp().is_none_or(|lsp| lsp.source != entry.connection.sender.address())
            && (self.is_automatic
                || self.need.protects == Protect::Node
                || !nodes_downstream(entry).skip(1).any(is_later_node))
    }

    /// `alias` is another address of the need's merge point.
    pub fn serves(&self, need: &BypassNeed, alias: Option<Ipv4Addr>) -> bool {
        let is_merge_point = |address| self.merge_addresses.contains(&address);
        (self.need.nhop, self.need.protects) == (need.nhop, need.protects)
            && (!self.is_automatic || self.need.constraints == need.constraints)
            && (need.protects == Protect::Link || is_merge_point(need.merge_point) || alias.is_some_and(is_merge_point))
    }
}

/// What the LSPs of all threads have taken of one bypass.
#[derive(Debug)]
pub struct BypassAccount {
    pub guaranteed: Capacity,
    /// The sum of the rates that the LSPs want guaranteed, in bits a second.
    wanted: AtomicU64,
    lsps: AtomicU64,
    lsps_in_use: AtomicU64,
    /// Whether an LSP would have taken the bypass if it had been up.
    is_missed: AtomicBool,
}

impl Default for BypassAccount {
    fn default() -> Self {
        let guaranteed = Capacity::new(Bandwidth::ZERO);
        Self { guaranteed, wanted: 0.into(), lsps: 0.into(), lsps_in_use: 0.into(), is_missed: false.into() }
    }
}

/// An account is equal only to itself.
impl PartialEq for BypassAccount {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl BypassAccount {
    pub fn wanted(&self) -> Bandwidth {
        self.wanted.load(Relaxed).into()
    }

    pub fn lsps(&self) -> u64 {
        self.lsps.load(Relaxed)
    }

    pub fn lsps_in_use(&self) -> u64 {
        self.lsps_in_use.load(Relaxed)
    }

    /// Whether an LSP has missed the bypass since the last call.
    pub fn take_missed(&self) -> bool {
        self.is_missed.swap(false, Relaxed)
    }

    /// The caller has taken what the backup is guaranteed.
    pub(crate) fn add(&self, backup: Backup) {
        self.lsps.fetch_add(1, Relaxed);
        self.wanted.fetch_add(backup.wanted().into(), Relaxed);
    }

    pub(crate) fn note_use(&self) {
        self.lsps_in_use.fetch_add(1, Relaxed);
    }

    pub(crate) fn note_end_of_use(&self) {
        self.lsps_in_use.fetch_sub(1, Relaxed);
    }

    pub(crate) fn remove(&self, backup: Backup) {
        self.guaranteed.give_back(backup.guaranteed());
        self.wanted.fetch_sub(backup.wanted().into(), Relaxed);
        self.lsps.fetch_sub(1, Relaxed);
    }
}

/// The bypass for an LSP, and the label to send through it.
#[derive(Clone, Copy)]
pub struct Choice<'a> {
    pub bypass: &'a Bypass,
    pub merge_label: Label,
}

#[derive(Default)]
pub struct BypassSet {
    by_index: HashMap<BypassIndex, Bypass>,
    by_nhop: HashMap<NeighborKey, Vec<BypassIndex>>,
    by_tunnel: HashMap<u16, BypassIndex>,
    /// Whether the switch has a traffic-engineering database, in which it can find a bypass.
    can_make: bool,
    can_protect: bool,
}

impl BypassSet {
    pub fn new(bypasses: impl Iterator<Item = Bypass>, settings: &Settings) -> Self {
        let can_make = settings.has_database();
        let mut set = Self { can_make, can_protect: can_make, ..Self::default() };
        for bypass in bypasses {
            set.by_nhop.entry(bypass.need.nhop).or_default().push(bypass.index);
            set.by_tunnel.extend(bypass.tunnel.as_ref().map(|&(id, _)| (id, bypass.index)));
            set.by_index.insert(bypass.index, bypass);
            set.can_protect = true;
        }
        set
    }

    /// Whether the switch is a point of local repair at all.
    pub fn can_protect(&self) -> bool {
        self.can_protect
    }

    pub fn get(&self, index: BypassIndex) -> Option<&Bypass> {
        self.by_index.get(&index)
    }

    pub fn of_tunnel(&self, id: u16) -> Option<&Bypass> {
        self.get(*self.by_tunnel.get(&id)?)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Bypass> {
        self.by_index.values()
    }

    /// The best bypass for a connection. Node protection comes before a guarantee of bandwidth, and falls back to link
    /// protection (RFC 4090, section 6). `ask` hears of a bypass that the switch could make and has not tried to.
    pub fn choose(
        &self,
        entry: &Entry,
        request: &ProtectionRequest,
        link_mtu: u32,
        mut ask: impl FnMut(BypassNeed),
    ) -> Result<Choice<'_>, Unprotected> {
        let connection = &entry.connection;
        let (nhop, out_label) = connection.nhop.zip(connection.out_label).ok_or(Unprotected::NoReservation)?;
        // The hop limit leaves out the two ends, so a path may have one link more.
        let hop_limit = request.hop_limit.and_then(|nodes| nodes.checked_add(1));
        let constraints = BypassConstraints { affinities: request.affinities, hop_limit };
        let link = BypassNeed { nhop, protects: Protect::Link, merge_point: nhop.address(), constraints };
        let node = node_after_nhop(entry).filter(|_| request.wants_node).and_then(|node| {
            let need = BypassNeed { protects: Protect::Node, merge_point: node.address, ..link };
            Some((need, alias_of(node, entry), node.label?))
        });
        let held = connection.backup();
        let wanted = Bandwidth::from_bytes_per_second(request.bandwidth.unwrap_or(0.0));
        let has_room = |bypass: &Bypass| {
            held.is_some_and(|held| held.bypass == bypass.index && held.guaranteed() >= wanted)
                || bypass.account.guaranteed.has(wanted)
        };
        let mut lack = if self.can_make { Unprotected::NoBypass } else { Unprotected::NoDatabase };
        for (need, alias, merge_label) in node.into_iter().chain([(link, None, out_label)]) {
            let serving = || self.of_nhop(nhop).filter(move |it| it.serves(&need, alias) && it.may_take(entry));
            let usable = serving().filter(|bypass| bypass.lsp().is_some_and(|lsp| fits(entry, link_mtu, lsp.mtu)));
            if let Some(bypass) = usable.min_by_key(|it| (!has_room(it), it.is_automatic, it.index)) {
                return Ok(Choice { bypass, merge_label });
            }
            serving().for_each(|bypass| bypass.account.is_missed.store(true, Relaxed));
            // A link's bypass is made only once the node's has turned out to be impossible.
            if lack == Unprotected::Pending || serving().any(|bypass| bypass.state == BypassState::Pending) {
                lack = Unprotected::Pending;
            } else if self.can_make && !serving().any(|bypass| bypass.is_automatic) {
                ask(need);
                if self.has_room_for(nhop) {
                    lack = Unprotected::Pending;
                }
            } else if serving().any(|bypass| bypass.lsp().is_some()) {
                lack = Unprotected::Mtu;
            } else if serving().next().is_some() && lack != Unprotected::Mtu {
                lack = Unprotected::NoBypass;
            }
        }
        Err(lack)
    }

    /// Whether the limits allow another automatic bypass for this next hop.
    fn has_room_for(&self, nhop: NeighborKey) -> bool {
        self.by_index.len() < BypassIndex::COUNT
            && match self.by_nhop.get(&nhop) {
                Some(bypasses) => bypasses.len() < MAX_FOR_ONE_NEXT_HOP,
                None => self.by_nhop.len() < SharedNextHops::MAX_NEXT_HOPS,
            }
    }

    fn of_nhop(&self, nhop: NeighborKey) -> impl Iterator<Item = &Bypass> {
        self.by_nhop.get(&nhop).into_iter().flatten().map(|index| &self.by_index[index])
    }
}

/// The nodes downstream, as the Resv has recorded them.
pub(crate) fn nodes_downstream(entry: &Entry) -> impl Iterator<Item = RecordedNode> {
    let recorded = Object::from_checked(entry.stored.resv().recorded_route);
    recorded.map(|object| Route::resume(object, 0)).unwrap_or_default().recorded_nodes()
}

/// The node after the NHOP, if its label would hold at the end of a bypass. The NHOP's own label shows that the record
/// starts there.
fn node_after_nhop(entry: &Entry) -> Option<RecordedNode> {
    let mut nodes = nodes_downstream(entry);
    nodes.next().filter(|nhop| nhop.label == entry.connection.out_label)?;
    nodes.next().filter(|node| node.is_label_global && node.label.is_some_and(Label::is_assignable_mpls))
}

/// The other address of a recorded node, if it is certainly that node's. Junos records a node ID without a label, and then
/// its link with the label. That ID could be a node of its own, unless the explicit route leads from the NHOP straight
/// to that link.
fn alias_of(node: RecordedNode, entry: &Entry) -> Option<Ipv4Addr> {
    let follows_nhop = || {
        let (route, nhop) = (Route::parse(entry.stored.path().object(Class::ExplicitRoute)?)?, entry.connection.nhop?);
        let mut from_nhop = route.subobjects().skip_while(|hop| hop.address() != Some(nhop.address()));
        from_nhop.nth(1).filter(|&hop| hop == Subobject::Hop(RouteHop::strict(node.address)))
    };
    node.alias().or_else(|| node.other_address.filter(|_| follows_nhop().is_some()))
}

/// A bypass must carry the LSP's longest packets under one more label. An egress that ignores the ADSPEC leaves no room
/// for that label, and may answer every LSP with one size. So a bypass also fits if it is as good as the link or the path.
fn fits(entry: &Entry, link_mtu: u32, bypass_mtu: u32) -> bool {
    let path_mtu = match Object::from_checked(entry.stored.resv().flowspec).and_then(Traffic::parse) {
        Some(Traffic::Packets(bucket)) if bucket.max_packet_size >= LEAST_MTU => bucket.max_packet_size,
        _ => link_mtu,
    };
    bypass_mtu >= path_mtu.saturating_add(StackEntry::LENGTH as u32).min(link_mtu) || bypass_mtu == path_mtu
}

pub struct Bypasses {
    set: ArcSwap<BypassSet>,
    /// The bypasses that the control thread is to make.
    pub needs: ArrayQueue<BypassNeed>,
    /// Whether an LSP has wanted more of a bypass's bandwidth than there was.
    pub lacks_bandwidth: AtomicBool,
}

impl Bypasses {
    pub(crate) fn new(settings: &Settings) -> Self {
        let set = ArcSwap::from_pointee(BypassSet::new([].into_iter(), settings));
        Self { set, needs: ArrayQueue::new(MAX_WAITING_NEEDS), lacks_bandwidth: false.into() }
    }

    pub fn load(&self) -> Guard<Arc<BypassSet>> {
        self.set.load()
    }

    pub fn publish(&self, set: BypassSet) {
        self.set.store(Arc::new(set));
    }
}
