//! Links with a scheduler: guaranteed queues under deficit round robin, or channels by earliest due date.
//!
//! One worker runs a link's scheduler, and all that leaves on the link passes that worker. Whichever thread admits a
//! flow books it in the link's `ScheduledLink`, and tells the scheduler through that table's ring of commands.

mod deadlines;
mod fifo;
mod report;
mod round_robin;
mod scheduler;
mod set;
mod tally;
mod token_bucket;

pub use self::report::{Queue, QueueKind};
pub(crate) use self::set::Schedulers;
