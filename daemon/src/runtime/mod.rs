//! A switch in real time: pinned workers on real ports, and the controller that the control thread drives.
//!
//! | File | Job |
//! | --- | --- |
//! | `switch`, `following` | [`Switch`]: starting the threads, and the control thread's own calls. Start here |
//! | `stop` | Tearing the LSPs down before the threads end |
//! | `worker`, `ports` | The loop of one pinned worker, and its ports |
//! | `runner` | A pipeline with a clock, a way to sleep, and an inbox for other threads |
//! | `inspector`, `upkeep`, `tap` | Questions and orders from other threads; changes to the NICs; captures |

mod following;
mod inspector;
mod ports;
mod probing;
mod runner;
mod standby;
mod stop;
mod switch;
mod tap;
mod upkeep;
mod worker;

pub use self::inspector::{Inspector, Stopped};
pub(crate) use self::probing::ProbeTarget;
pub(crate) use self::standby::StandbyThread;
pub use self::stop::StopReport;
pub use self::switch::{Attachments, Switch, Workers};
pub use self::tap::{Tap, TappedFrame};
pub use self::worker::StartError;
