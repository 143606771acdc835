//! Forwarding that outlives the switch's process.
//!
//! The kernel keeps an XDP program, its maps and a TUN device for as long as some process has their descriptors. So a
//! switch with `graceful_restart` starts a small second process, the holder, and gives it a copy of each: the estate.
//! When the switch has ended, the holder passes the estate to the next switch, or undoes it once the time is up.
//!
//! | File | Job |
//! | --- | --- |
//! | `takeover` | A switch's start: warm with the last run's estate, or cold. Start here |
//! | `custody` | A running switch's side: keeping a holder alive and up to date |
//! | `holder` | The holder's process |
//! | `visit` | Calling on a holder, as a new switch and `rsvpx stop` do |
//! | `upgrade` | Whether a restart would be warm, and lose no connection |
//! | `estate`, `terms` | What a holder keeps, and what must be the same for a new switch to use it |
//! | `records` | The part of the estate in which the controller notes its tunnels and neighbours |
//! | `channel`, `process` | The messages between these processes, and the handle by which one can kill another |

mod channel;
mod custody;
mod estate;
mod holder;
mod process;
mod records;
mod takeover;
mod terms;
mod upgrade;
mod visit;

pub(super) use self::custody::Custody;
pub use self::holder::{HOLDER_COMMAND, hold};
pub(super) use self::takeover::{Retention, Takeover};
pub use self::upgrade::can_take_over;
pub use self::visit::end_retained_forwarding;
