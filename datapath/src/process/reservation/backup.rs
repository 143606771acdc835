//! A protected LSP's share of a bypass: taking it, changing it and giving it back.

use std::sync::atomic::Ordering::Relaxed;

use rsvpx_ebpf::BackupWord;
use rsvpx_wire::{ProtectionFlags, ProtectionRequest};

use crate::process::decision::RareDecision;
use crate::process::machine::StateMachine;
use crate::process::role::Role;
use crate::services::bypasses::{BypassSet, Choice, Protect};
use crate::tables::backup::Backup;
use crate::tables::connection::{Phase, Reservation};
use crate::tables::state::{Entry, EntryId};

impl<R: Role> StateMachine<R> {
    /// Gives a connection the best bypass for what its Path asks, or none. Returns whether its PHOP must hear of that.
    /// A connection keeps the bypass that it is using.
    #[cold]
    pub(in crate::process) fn review_backup(&mut self, id: EntryId) -> bool {
        let (bypasses, entry @ Entry { connection, stored, .. }) = (self.shared.bypasses.load(), &self.state[id]);
        let Some(nhop) = connection.nhop.filter(|_| connection.reserves_only_bandwidth() && !connection.is_repaired())
        else {
            return false;
        };
        let (before, may_be_protected) = (connection.backup(), bypasses.can_protect() && connection.options.label);
        // No LSP can use more than its link has, and asking for more must not make a bypass take it.
        let most = self.shared.bandwidth[nhop.link().index()].total().bytes_per_second();
        let request = may_be_protected.then(|| ProtectionRequest::of(&stored.path())).flatten();
        let request =
            request.map(|it| ProtectionRequest { bandwidth: it.bandwidth.filter(|&rate| rate <= most), ..it });
        let choice = request.filter(|_| connection.phase == Phase::Established).and_then(|request| {
            let ask = |need| {
                if self.shared.bypasses.needs.push(need).is_ok() {
                    self.shared.doorbells[self.shared.control_thread()].wake();
                }
            };
            Some((bypasses.choose(entry, &request, self.router.table.link(nhop.link()).mtu, ask).ok()?, request))
        });
        let after = self.exchange_share(&bypasses, before, choice);
        // A relearned LSP keeps the last run's backup until it has a reservation again.
        if let Some(label) = connection.in_label.filter(|_| connection.phase == Phase::Established || request.is_none())
        {
            let word = choice.map(|(Choice { bypass, merge_label }, _)| BackupWord {
                next_hop: bypass.next_hop.0,
                bypass: bypass.index.0,
                merge_label: merge_label.0,
                is_in_use: false,
            });
            self.shared.fabric.set_backup(label, word);
        }
        self.state[id].connection.reservation =
            request.map_or(Reservation::Bandwidth, |_| Reservation::Protected(after));
        before.unwrap_or(Backup::NONE).flags != after.flags
    }

    /// Takes a share of the chosen bypass in place of the `held` one. A guarantee that still holds is never let go.
    fn exchange_share(
        &self,
        bypasses: &BypassSet,
        held: Option<Backup>,
        choice: Option<(Choice<'_>, ProtectionRequest)>,
    ) -> Backup {
        let offered = choice.map(|(Choice { bypass, .. }, request)| {
            let flags = ProtectionFlags::AVAILABLE
                .with(ProtectionFlags::NODE, bypass.need.protects == Protect::Node)
                .with(ProtectionFlags::BANDWIDTH, request.bandwidth.is_some());
            (Backup::new(bypass.index, flags, request.bandwidth.unwrap_or(0.0)), &bypass.account)
        });
        if let Some((backup, account)) = offered
            && held == Some(backup)
            && !account.guaranteed.is_overbooked()
        {
            return backup;
        }
        if let Some((held, bypass)) = held.and_then(|held| Some((held, bypasses.get(held.bypass)?))) {
            bypass.account.remove(held);
        }
        let Some((mut backup, account)) = offered else { return Backup::NONE };
        if !account.guaranteed.take(backup.guaranteed()) {
            backup.flags = backup.flags.with(ProtectionFlags::BANDWIDTH, false);
        }
        account.add(backup);
        // An LSP that had no guarantee before has asked the control thread already.
        let is_news = held.is_none_or(|held| (held.bypass, held.wanted()) != (backup.bypass, backup.wanted()));
        if is_news && backup.guaranteed() < backup.wanted() && !self.shared.bypasses.lacks_bandwidth.swap(true, Relaxed)
        {
            self.shared.doorbells[self.shared.control_thread()].wake();
        }
        backup
    }

    /// Takes a connection off its bypass, and tells the merge point if the bypass was in use.
    #[cold]
    pub(in crate::process) fn drop_backup(&mut self, id: EntryId) {
        let connection = &self.state[id].connection;
        let Reservation::Protected(backup) = connection.reservation else { return };
        if let Some(label) = connection.in_label {
            self.shared.fabric.set_backup(label, None);
        }
        if backup.is_in_use() {
            self.end_use_of_bypass(id, backup);
        }
        self.exchange_share(&self.shared.bypasses.load(), Some(backup).filter(|it| it.is_available()), None);
        self.state[id].connection.reservation = Reservation::Protected(Backup::NONE);
    }

    pub(in crate::process) fn end_use_of_bypass(&mut self, id: EntryId, backup: Backup) {
        self.decide(RareDecision::BackupPathTear { id, bypass: backup.bypass });
        if let Some(bypass) = self.shared.bypasses.load().get(backup.bypass) {
            bypass.account.note_end_of_use();
        }
    }

    #[cold]
    pub(super) fn release_protected(&mut self, id: EntryId) {
        self.drop_backup(id);
        self.release_claim(id);
        self.drop_any_hold(id);
    }
}
