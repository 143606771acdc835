//! Constrained shortest path first.
//!
//! | File | Job |
//! | --- | --- |
//! | `compute` | From a request to its answer. Start here |
//! | `problem` | The links with their costs, and the first constraint that each one breaks |
//! | `waypoints` | The explicit hops that a path must pass |
//! | `search` | The best loop-free path |
//! | `explanation` | Which constraint has removed the last path |
//! | `overlay` | The head end's own bookings, until the adverts show them |

mod compute;
mod explanation;
mod overlay;
mod problem;
#[cfg(test)]
mod properties;
mod search;
#[cfg(test)]
mod tests;
mod waypoints;

pub(super) use self::compute::{compute_path, find_route};
pub(super) use self::overlay::Overlay;
