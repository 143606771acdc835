//! What a switch knows.
//!
//! | Table | Where | Shared how |
//! | --- | --- | --- |
//! | State | [`state`], with [`timers`] and [`holds`] | Not at all: a connection has one writer |
//! | Routing, user/control mapping, diversions | [`routing`], [`diversions`] | Immutable snapshots |
//! | Incoming and outgoing connectivity | [`connectivity`] | Immutable |
//! | Outgoing admission | [`connectivity`] and the links' capacities | Atomics |
//! | Switch mapping | [`fabric`], with [`labels`] | Atomics |

pub(crate) mod connection;
pub(crate) mod connectivity;
pub(crate) mod diversions;
pub(crate) mod fabric;
pub(crate) mod holds;
mod huge;
mod index;
pub(crate) mod label_gates;
pub(crate) mod label_record;
pub(crate) mod labels;
pub(crate) mod message_ids;
pub(crate) mod neighbors;
pub(crate) mod route_table;
pub(crate) mod routing;
pub(crate) mod state;
pub(crate) mod stored;
pub(crate) mod timers;
