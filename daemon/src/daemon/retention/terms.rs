//! What a new switch must have in common with the last, or it would misread the tables.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::unistd::geteuid;
use rsvpx_control::RESTART_RECORD_VERSION;
use rsvpx_datapath::{LinkSettings, Settings};
use rsvpx_ebpf::LAYOUT_VERSION;
use serde::{Deserialize, Serialize};

use super::channel::HANDOVER_VERSION;

/// Names and values are plain text, so that any version can compare its terms with those of any other.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Terms(BTreeMap<String, String>);

impl Terms {
    /// Those that depend on the program alone.
    pub(super) fn of_this_version() -> Self {
        let version = format!("{LAYOUT_VERSION}.{RESTART_RECORD_VERSION}.{HANDOVER_VERSION}");
        Self([("the layout version".into(), version)].into())
    }

    pub(super) fn of(settings: &Settings) -> Self {
        let links = |is_listed: fn(&LinkSettings) -> bool| {
            let listed = settings.links.iter().filter(|link| is_listed(link));
            format!("{:?}", listed.map(|link| &link.interface).collect::<Vec<_>>())
        };
        // The holder keeps its namespace alive, so no other namespace can have the same number.
        let namespace = fs::metadata("/proc/thread-self/ns/net").map_or(0, |found| found.ino());
        let labels = settings.labels();
        let others = [
            ("the label range", format!("{}-{}", labels.start, labels.end.saturating_sub(1))),
            ("the router ID", settings.router_id.to_string()),
            // The tables know a link by its position.
            ("the list of links", links(|_| true)),
            // A label gate that the last run has opened would stay open.
            ("the list of links that refuse labels", links(|link| !link.accepts_labels)),
            ("the network namespace", namespace.to_string()),
            ("the user", geteuid().to_string()),
        ];
        let mut terms = Self::of_this_version();
        terms.0.extend(others.map(|(name, value)| (name.into(), value)));
        terms
    }

    /// Says how these terms differ from the last run's, if they do.
    pub(super) fn change_since(&self, last: &Self) -> Option<String> {
        let changes = self.0.iter().filter_map(|(name, now)| match last.0.get(name) {
            Some(before) if before == now => None,
            Some(before) => Some(format!("{name} has changed from {before} to {now}")),
            None => Some(format!("{name} of the last run is unknown")),
        });
        changes.reduce(|all, next| format!("{all}, and {next}"))
    }
}
