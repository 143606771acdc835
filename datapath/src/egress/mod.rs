//! Links with a scheduler: guaranteed queues under deficit round robin, or channels by earliest due date.
//!
//! One worker runs a link's [`Scheduler`], and all that leaves on the link passes that worker. Whichever thread
//! admits a flow books it in the [`ScheduledLink`], and tells the scheduler through that link's ring of commands.

mod deadlines;
mod fifo;
mod flow;
mod link;
mod report;
mod round_robin;
mod scheduler;
mod schedulers;
mod tally;

pub(crate) use self::flow::{Booking, Contract, FlowKey, FlowSlot};
pub(crate) use self::link::{Command, ScheduledLink};
pub(crate) use self::scheduler::{Scheduler, Traffic};
pub(crate) use self::schedulers::Schedulers;
pub(crate) use self::tally::Tally;
