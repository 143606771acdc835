//! The keys of a file that say who may speak to the switch. No error here quotes a secret.

use std::net::Ipv4Addr;
use std::time::{Duration, UNIX_EPOCH};

use rsvpx_datapath::{Algorithm, Secret, Security};
use rsvpx_wire::Integrity;
use serde::Deserialize;

use super::notation::{Key, List, Notation, keyword};
use super::rules::{Checked, refuse};
use super::schema::File;

/// A message is tried against each key of its sender.
const MAX_KEYS_OF_ONE_NEIGHBOR: usize = 8;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct KeyTable {
    neighbor: List<Ipv4Addr>,
    id: Option<Key<KeyId>>,
    algorithm: Key<Algorithm>,
    secret: Key<Secret>,
    valid_from: Option<Key<Moment>>,
    valid_until: Option<Key<Moment>>,
}

#[derive(Clone, Copy, Debug)]
struct KeyId(u64);

impl Notation for KeyId {
    fn read(text: &str) -> Result<Self, String> {
        let id = text.parse().ok().filter(|&id| id <= Integrity::MAX_KEY_ID);
        id.map(Self).ok_or_else(|| format!("write a whole number from 0 to {}", Integrity::MAX_KEY_ID))
    }
}

/// Since 1970.
#[derive(Clone, Copy, Debug)]
struct Moment(Duration);

impl Notation for Moment {
    fn read(text: &str) -> Result<Self, String> {
        let time =
            humantime::parse_rfc3339_weak(text).or_else(|_| humantime::parse_rfc3339(&format!("{text}T00:00:00Z")));
        let since = time.ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        since.map(Self).ok_or_else(|| "write a date and time in UTC, such as \"2027-01-31T03:00:00Z\"".into())
    }
}

impl Notation for Algorithm {
    fn read(text: &str) -> Result<Self, String> {
        keyword(&text.to_lowercase().replace("sha256", "sha-256"))
            .map_err(|_| "write \"hmac-md5\" or \"hmac-sha-256\"".into())
    }
}

impl Notation for Secret {
    const IS_EXACT: bool = true;

    fn read(text: &str) -> Result<Self, String> {
        if text.is_empty() { Err("a secret cannot be empty".into()) } else { Ok(Self::new(text)) }
    }
}

impl KeyTable {
    fn key(&self) -> rsvpx_datapath::Key {
        rsvpx_datapath::Key {
            neighbor: self.neighbor.0.iter().map(|key| key.value).collect(),
            id: self.id.map(|key| key.value.0),
            algorithm: self.algorithm.value,
            secret: self.secret.value.clone(),
            valid_from: self.valid_from.map(|key| key.value.0).unwrap_or_default(),
            valid_until: self.valid_until.map(|key| key.value.0),
        }
    }
}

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
