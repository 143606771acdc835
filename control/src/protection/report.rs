//! What `show connections` says of a connection's protection.

use rsvpx_datapath::services::bypasses::Unprotected;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::connection::Phase;
use rsvpx_datapath::tables::state::Entry;
use rsvpx_wire::{Label, ProtectionFlags, ProtectionRequest};

use crate::report::{Backup, Protection};

/// `link_mtu` is that of the connection's outgoing link.
pub(crate) fn describe_protection(shared: &Shared, entry: &Entry, link_mtu: u32) -> Option<Protection> {
    let (connection, bypasses) = (&entry.connection, shared.bypasses.load());
    let is_lsp_in_transit = connection.nhop.is_some() && connection.options.label && !connection.is_circuit();
    let request = is_lsp_in_transit.then(|| ProtectionRequest::of(&entry.stored.path()))??;
    let protected = connection.backup().and_then(|backup| {
        let bypass = bypasses.get(backup.bypass)?;
        let (id, name) = bypass.tunnel.clone()?;
        let described = Backup {
            bypass: id,
            bypass_name: name,
            protects: bypass.need.protects,
            merge_point: bypass.need.merge_point,
            merge_label: Label(shared.fabric.backup(connection.in_label?)?.merge_label),
            bandwidth: backup.flags.has(ProtectionFlags::BANDWIDTH),
        };
        Some(if backup.is_in_use() { Protection::InUse(described) } else { Protection::Ready(described) })
    });
    let reason = || match connection.phase {
        _ if !connection.reserves_only_bandwidth() => Unprotected::Promise,
        Phase::Established => bypasses.choose(entry, &request, link_mtu, drop).err().unwrap_or(Unprotected::Pending),
        _ => Unprotected::NoReservation,
    };
    Some(protected.unwrap_or_else(|| Protection::Unprotected { reason: reason() }))
}
