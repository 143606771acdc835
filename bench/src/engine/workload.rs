//! What the rig needs of the neighbours that it plays.

use std::time::Duration;

use super::audit::Balance;
use super::subject::Subject;

pub(super) trait Workload: Send {
    /// Sets up the calls that stand while others come and go.
    fn hold(&mut self, subject: &mut impl Subject, calls: usize);

    /// Sets `N` calls up, and ends as many.
    fn round<const N: usize>(&mut self, subject: &mut impl Subject);

    /// Gives the subject a turn without a new call. Returns whether the subject had work.
    fn idle_turn(&mut self, subject: &mut impl Subject) -> bool;

    /// Whether to check the whole contents of each message, which is too slow for a timed trial.
    fn set_thorough(&mut self, thorough: bool);

    fn balance(&self) -> Balance;

    fn take_fault(&mut self) -> Option<anyhow::Error>;

    /// Returns and resets the time that the neighbours have spent on their own work, which is no part of a trial.
    fn take_excluded_time(&mut self) -> Duration {
        Duration::ZERO
    }
}
