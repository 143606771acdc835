//! What a new switch must have in common with the last, or it would misread the tables.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::unistd::geteuid;
use rsvpx_control::RESTART_RECORD_VERSION;
use rsvpx_datapath::{LinkSettings, Settings};
use rsvpx_ebpf::LAYOUT_VERSION;
use serde::{Deserialize, Serialize};

/// The version of the handover between two runs. Raise it when the format of the file of records changes, or any message
/// of `channel.rs` other than `Greeting`, `End` and `Ended`.
const HANDOVER_VERSION: u32 = 1;

/// Names and values are plain text, so that any version can compare its terms with those of any other.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Terms(BTreeMap<String, String>);

impl Terms {
    /// The terms of a switch that runs in this process.
    pub(super) fn of(settings: &Settings) -> Self {
        // The holder keeps its namespace alive, so no other namespace can have the same number.
        let namespace = fs::metadata("/proc/thread-self/ns/net").map_or(0, |found| found.ino());
        let of_process = [("the network namespace", namespace.to_string()), ("the user", geteuid().to_string())];
        let mut terms = Self::of_settings(settings);
        terms.0.extend(of_process.map(|(name, value)| (name.into(), value)));
        terms
    }

    /// The terms that do not depend on who starts the switch, or where.
    pub(super) fn of_settings(settings: &Settings) -> Self {
        let links = |is_listed: fn(&LinkSettings) -> bool| {
            let listed = settings.links.iter().filter(|link| is_listed(link));
            format!("{:?}", listed.map(|link| &link.interface).collect::<Vec<_>>())
        };
        let labels = settings.labels();
        let terms = [
            ("the layout version", format!("{LAYOUT_VERSION}.{RESTART_RECORD_VERSION}.{HANDOVER_VERSION}")),
            ("the label range", format!("{}-{}", labels.start, labels.end.saturating_sub(1))),
            ("the router ID", settings.router_id.to_string()),
            // The tables know a link by its position.
            ("the list of links", links(|_| true)),
            // A label gate that the last run has opened would stay open.
            ("the list of links that refuse labels", links(|link| !link.accepts_labels)),
        ];
        Self(terms.map(|(name, value)| (name.into(), value)).into())
    }

    /// Says why a switch with these terms and `settings` cannot use the tables of the `last` run, if it cannot.
    pub(super) fn obstacle(&self, settings: &Settings, last: &Self) -> Option<String> {
        if settings.graceful_restart.is_none() {
            return Some("graceful_restart is not in force".into());
        }
        let changes = self.0.iter().filter_map(|(name, now)| match last.0.get(name) {
            Some(before) if before == now => None,
            Some(before) => Some(format!("{name} has changed from {before} to {now}")),
            None => Some(format!("{name} of the last run is unknown")),
        });
        changes.reduce(|all, next| format!("{all}, and {next}"))
    }
}
