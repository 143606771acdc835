//! The call generator: a head that sets calls up and tears them down, and a tail that answers them.
//!
//! [`Generator`] has no I/O and no clock. [`Driver`] runs it over ports, in real time.

mod arp;
mod driver;
mod echo;
mod ends;
mod generator;
mod head;
mod identity;
mod labels;
mod link;
mod load;
mod memory;
mod ports;
mod schedule;
mod setup;
mod table;
mod tail;
mod tally;
mod templates;
mod timers;
mod trial;
mod visitors;

pub use crate::cores::{Placement, with_busy_core};
pub use driver::Driver;
pub use echo::Echo;
pub use generator::Generator;
pub use load::{Arrivals, Load, Rate};
pub use memory::MemoryDevice;
pub use ports::Ports;
pub use setup::{HeadSetup, Service, Setup, Side, Station, TailSetup};
pub use trial::{Counts, Failure, Latency, Sample, Trial, Verdict};
