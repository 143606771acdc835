//! Who may speak to the switch, and how much.

use ipnet::Ipv4Net;

use super::keys::Key;

#[derive(Clone, Debug, PartialEq)]
pub struct Security {
    pub keys: Vec<Key>,
    /// How far a sequence number that has not been seen may lie behind the highest one.
    pub replay_window: u32,
    /// Without this list, every neighbour is allowed.
    pub allowed_neighbors: Option<Vec<Ipv4Net>>,
    /// The most messages that one neighbour may send in a second.
    pub max_rate: Option<u32>,
    /// The most connections whose Paths may come from one neighbour.
    pub max_connections: Option<u32>,
}

impl Default for Security {
    fn default() -> Self {
        Self { keys: Vec::new(), replay_window: 1024, allowed_neighbors: None, max_rate: None, max_connections: None }
    }
}

impl Security {
    pub const MAX_KEYS: usize = 256;
}
