//! What a switch keeps of its last run during the Recovery Period (RFC 3473, 9.5.2): labels, and bandwidth.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::ArcSwap;
use rsvpx_admission::{Bandwidth, Capacity};
use rsvpx_wire::Label;

use super::restarts::Scope;
use crate::link::LinkId;
use crate::settings::Settings;
use crate::tables::fabric::Fabric;
use crate::tables::labels::LabelSpace;
use crate::tables::neighbors::NeighborKey;
use crate::time::Time;

pub struct Recovery {
    ends_at: Time,
    /// For each link, the bits a second that are set aside for the LSPs which have yet to be relearned.
    earmarks: Vec<AtomicU64>,
    /// The neighbours whose Hellos have a RESTART_CAP, and whose old Paths therefore come with a RECOVERY_LABEL.
    helpers: ArcSwap<Vec<Scope>>,
}

impl Recovery {
    /// After a warm start, retains the labels that have an entry in the fabric.
    pub(crate) fn new(settings: &Settings, fabric: &Fabric, labels: &LabelSpace) -> Self {
        for label in settings.labels().map(Label).take_while(|_| settings.is_warm_start) {
            if fabric.cross_connect(label).is_some() {
                labels.retain(label);
            } else if fabric.backup(label).is_some() {
                // The last run has ended between removing an entry and removing its backup.
                fabric.set_backup(label, None);
            }
        }
        let earmarks = settings.links.iter().map(|_| AtomicU64::new(0)).collect();
        Self { ends_at: Time::after_start(settings.recovery_time()), earmarks, helpers: ArcSwap::default() }
    }

    pub fn ends_at(&self) -> Time {
        self.ends_at
    }

    pub fn is_under_way(&self, now: Time) -> bool {
        now < self.ends_at
    }

    pub fn set_helpers(&self, helpers: Vec<Scope>) {
        self.helpers.store(Arc::new(helpers));
    }

    pub(crate) fn is_helper(&self, neighbor: NeighborKey) -> bool {
        Scope::around(neighbor).any(|scope| self.helpers.load().contains(&scope))
    }

    /// Keeps new calls from the bandwidth that the last run had reserved on a link, as far as the link still has it.
    pub fn earmark(&self, link: LinkId, capacity: &Capacity, reserved: Bandwidth) {
        let amount = reserved.min(capacity.total().saturating_sub(capacity.reserved()));
        if capacity.take(amount) {
            self.earmarks[link.index()].fetch_add(amount.into(), Relaxed);
        }
    }

    /// Takes up to `wanted` out of a link's earmark. The caller gives that to the link, or to a relearned LSP.
    pub fn draw(&self, link: LinkId, wanted: Bandwidth) -> Bandwidth {
        let before = self.earmarks[link.index()].update(Relaxed, Relaxed, |left| left.saturating_sub(wanted.into()));
        wanted.min(before.into())
    }

    pub(super) fn earmarked(&self, link: LinkId) -> Bandwidth {
        self.earmarks[link.index()].load(Relaxed).into()
    }

    /// Removes the last run's entries that no LSP has claimed. Returns their number.
    pub fn sweep(fabric: &Fabric, labels: &LabelSpace) -> u64 {
        let mut swept = 0;
        labels.release_retained(|label| {
            if let Some(cross_connect) = fabric.cross_connect(label) {
                fabric.disconnect(cross_connect);
            }
            fabric.set_backup(label, None);
            swept += 1;
        });
        swept
    }
}
