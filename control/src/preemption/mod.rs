//! Preemption (RFC 3209, 4.7.3).
//!
//! A Path that finds no room waits in the `queue` for two table walks. The `survey` looks for victims, and the
//! `eviction` ends them. The eviction carries their bandwidth to the control thread, so that no other call can take it.

mod eviction;
mod parties;
mod queue;
mod survey;

pub(crate) use self::eviction::Eviction;
pub(crate) use self::queue::Preemption;
pub(crate) use self::survey::VictimSurvey;
