//! What all the threads of a switch have in common. Nothing here takes a lock.

use std::hash::{Hash, Hasher};
use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use crossbeam::queue::ArrayQueue;
use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;
use memmap2::MmapMut;
use rsvpx_admission::Capacity;
use rsvpx_wire::{Session, Writer, emit_time_values};

use crate::egress::ScheduledLink;
use crate::guard::Guard;
use crate::mail::PostOffice;
use crate::process::Signals;
use crate::tables::connectivity::Connectivity;
use crate::tables::diversions::Diversions;
use crate::tables::fabric::Fabric;
use crate::tables::label_gates::LabelGates;
use crate::tables::label_record::LabelRecord;
use crate::tables::labels::LabelSpace;
use crate::tables::message_ids::MessageIds;
use crate::tables::neighbors::Neighbors;
use crate::tables::state::SessionHash;
use crate::{LinkId, Segment, Settings, Switching};

/// The tables that live in memory which others share too. A switch without XDP or files has none of them.
#[derive(Default)]
pub(crate) struct Mappings {
    pub(crate) fabric: Option<MmapMut>,
    pub(crate) label_gates: Option<MmapMut>,
    pub(crate) label_record: Option<LabelRecord>,
}

pub(crate) struct Shared {
    /// As at the start. What a reload can change is in `guard` and `bandwidth`.
    pub(crate) settings: Settings,
    pub(crate) refresh_nanoseconds: u64,

    /// The second is for neighbours with the long period.
    time_values: [[u8; 8]; 2],
    pub(crate) guard: Guard,
    pub(crate) bandwidth: Vec<Capacity>,
    /// By link, or empty if no link has a scheduler.
    scheduled: Vec<Option<Arc<ScheduledLink>>>,
    pub(crate) connections: Capacity<u64>,
    pub(crate) connectivity: Connectivity,
    pub(crate) labels: LabelSpace,
    pub(crate) label_gates: LabelGates,
    pub(crate) fabric: Fabric,
    pub(crate) diversions: ArcSwap<Diversions>,
    pub(crate) neighbors: Neighbors,
    pub(crate) message_ids: MessageIds,
    pub(crate) post: PostOffice,
    pub(crate) waiting: Signals,
    /// The neighbours for which Linux should find, or confirm, a MAC.
    pub(crate) wanted_macs: ArrayQueue<(Segment, Ipv4Addr)>,
    hash_key: SharedSeed,
}

impl Shared {
    pub(crate) fn new(settings: &Settings, mappings: Mappings) -> io::Result<Self> {
        if !(1..=Settings::MAX_WORKERS).contains(&settings.workers)
            || !(1..=Settings::MAX_CONNECTIONS).contains(&settings.max_connections)
            || settings.links.len() > Settings::MAX_LINKS
            || settings.ports.len() > Settings::MAX_PORTS
        {
            let message = format!(
                "a switch has 1 to {} workers, 1 to {} connections, at most {} links and at most {} ports",
                Settings::MAX_WORKERS,
                Settings::MAX_CONNECTIONS,
                Settings::MAX_LINKS,
                Settings::MAX_PORTS
            );
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let labels = settings.labels();
        let entries = if settings.switching == Switching::Mpls { labels.clone() } else { 0..labels.end };
        let hash_key = SharedSeed::from_u64(settings.seed);
        // The epoch is public, so it must not give the key away.
        let mut epoch = FoldHasher::with_seed(0, &hash_key);
        "epoch".hash(&mut epoch);
        let links = (0..settings.links.len() as u8).map(LinkId);
        let scheduled: Vec<_> = links.map(|link| ScheduledLink::of(link, settings).map(Arc::new)).collect();
        let time_values = [settings.refresh_period, settings.long_period()].map(|period| {
            let mut object = [0; _];
            emit_time_values(period, &mut Writer::new(&mut object));
            object
        });
        Ok(Self {
            settings: settings.clone(),
            refresh_nanoseconds: settings.refresh_period.as_nanos() as u64,
            time_values,
            guard: Guard::new(settings),
            bandwidth: settings.links.iter().map(|link| Capacity::new(link.bandwidth)).collect(),
            connections: Capacity::new(settings.max_connections as u64),
            scheduled: if scheduled.iter().any(Option::is_some) { scheduled } else { Vec::new() },
            connectivity: Connectivity::new(settings),
            fabric: Fabric::new(entries, mappings.fabric)?,
            diversions: ArcSwap::default(),
            labels: LabelSpace::new(labels, mappings.label_record)?,
            label_gates: LabelGates::new(settings, mappings.label_gates)?,
            neighbors: Neighbors::new(),
            message_ids: MessageIds::new(epoch.finish() as u32),
            post: PostOffice::new(settings.workers),
            waiting: Signals::default(),
            wanted_macs: ArrayQueue::new(1024),
            hash_key,
        })
    }

    #[inline]
    pub(crate) fn scheduled(&self, link: LinkId) -> Option<&Arc<ScheduledLink>> {
        self.scheduled.get(link.index())?.as_ref()
    }

    pub(crate) fn scheduled_links(&self) -> impl Iterator<Item = &Arc<ScheduledLink>> {
        self.scheduled.iter().flatten()
    }

    #[inline(always)]
    pub(crate) fn time_values(&self, is_long: bool) -> &[u8; 8] {
        &self.time_values[usize::from(is_long)]
    }

    #[inline]
    pub(crate) fn has_schedulers(&self) -> bool {
        !self.scheduled.is_empty()
    }

    #[inline]
    pub(crate) fn has_deadlines(&self, link: LinkId) -> bool {
        self.scheduled(link).is_some_and(|link| link.queues.is_none())
    }

    /// The worker through which `engine` must send on a link, because that one has the link's scheduler.
    pub(crate) fn scheduling_relay(&self, link: LinkId, engine: usize) -> Option<usize> {
        self.scheduled(link).map(|link| link.worker).filter(|&worker| worker != engine)
    }

    #[inline]
    pub(crate) fn keyed_hash(&self, value: impl Hash) -> u64 {
        let mut hasher = FoldHasher::with_seed(self.settings.seed, &self.hash_key);
        value.hash(&mut hasher);
        hasher.finish()
    }

    #[inline]
    pub(crate) fn hash(&self, session: Session) -> SessionHash {
        SessionHash(self.keyed_hash(session))
    }

    /// Engines are numbered with the workers first. This is the last one, the control thread's.
    #[inline]
    pub(crate) fn software(&self) -> usize {
        self.settings.workers
    }

    #[inline]
    pub(crate) fn is_sole_worker(&self, engine: usize) -> bool {
        self.settings.fast_path && self.settings.workers == 1 && engine == 0
    }

    /// The engine through which all of a session's messages pass. It takes the high half of the
    /// hash, and the index the low one.
    #[inline]
    pub(crate) fn owner(&self, hash: SessionHash) -> usize {
        if self.settings.fast_path {
            (((hash.0 >> 32) * self.settings.workers as u64) >> 32) as usize
        } else {
            self.software()
        }
    }
}
