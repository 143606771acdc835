//! Preemption (RFC 3209, 4.7.3).
//!
//! A Path that finds no room waits in the `queue` for two table walks. The `survey` looks for victims, and the
//! `eviction` ends them. The eviction carries their bandwidth to the control thread, so that no other call can take it.
//! A victim that has asked for soft preemption (RFC 5712) only loses its bandwidth, and is ended when its `grace` is over.

mod eviction;
mod grace;
mod parties;
mod queue;
mod survey;

pub(crate) use self::eviction::Eviction;
pub(crate) use self::grace::GraceExpiry;
pub(crate) use self::queue::Preemption;
pub(crate) use self::survey::VictimSurvey;
