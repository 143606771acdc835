//! Reads and checks the settings that say which neighbours may signal to the switch. No error here quotes a secret.

use rsvpx_datapath::Security;

use super::fault::{Checked, refuse};
use super::key_table::KeyTable;
use super::schema::File;

/// The limit bounds the work for one message, which is verified against each key of its sender.
const MAX_KEYS_OF_ONE_NEIGHBOR: usize = 8;

pub(super) fn of(file: &File) -> Security {
    Security {
        keys: file.key.iter().map(KeyTable::key).collect(),
        replay_window: file.replay_window.map_or(Security::default().replay_window, |key| key.value.0),
        allowed_neighbors: file.allowed_neighbors.as_ref().map(|list| list.0.iter().map(|key| key.value.0).collect()),
        max_rate: file.neighbor_max_rate.map(|key| key.value.0),
        max_connections: file.neighbor_max_connections.map(|key| key.value.0),
    }
}

pub(super) fn check(file: &File) -> Checked {
    if let Some(extra) = file.key.get(Security::MAX_KEYS) {
        return refuse(&extra.algorithm, format!("one key too many; a switch has at most {}", Security::MAX_KEYS));
    }
    let keys = of(file).keys;
    for (position, (table, key)) in file.key.iter().zip(&keys).enumerate() {
        let earlier =
            || keys[..position].iter().filter(|other| other.neighbor.iter().any(|it| key.neighbor.contains(it)));
        if key.neighbor.is_empty() {
            return refuse(&table.algorithm, "this key is for nobody; give `neighbor` an address");
        } else if let Some(own) = table.neighbor.0.iter().find(|address| file.is_own(address.value)) {
            return refuse(own, format!("{} is this switch's own address; write the neighbour's", own.value));
        } else if let Some(until) = table.valid_until.filter(|until| until.value.0 <= key.valid_from) {
            return refuse(&until, "this key ends before it starts; make `valid_until` the later time");
        } else if let Some(id) = table.id.filter(|_| earlier().any(|other| other.id == key.id)) {
            return refuse(&id, "an earlier [[key]] of this neighbour has this id; give each its own");
        } else if earlier().count() >= MAX_KEYS_OF_ONE_NEIGHBOR {
            return refuse(
                &table.algorithm,
                format!("a neighbour has at most {MAX_KEYS_OF_ONE_NEIGHBOR} keys; remove an old one"),
            );
        }
    }
    Ok(())
}
