//! The call generator: a head that sets calls up and tears them down, and a tail that answers them.
//!
//! [`Generator`] has no I/O and no clock. [`Driver`] runs it over ports, in real time.

mod arp;
mod driver;
mod ends;
mod generator;
mod head;
mod identity;
mod labels;
mod link;
mod load;
mod schedule;
mod setup;
mod table;
mod tail;
mod tally;
mod templates;
mod timers;
mod trial;
mod visitors;

pub use driver::{Driver, Ports};
pub use generator::Generator;
pub use load::{Arrivals, Load, Rate};
pub use setup::{HeadSetup, Service, Setup, Side, Station, TailSetup};
pub use trial::{Counts, Failure, Latency, Sample, Trial, Verdict};
