//! What the three stages call on, and what the threads of a switch share.
//!
//! | Files | Job |
//! | --- | --- |
//! | `shared` | All that the threads have in common. Start here |
//! | `admission`, `terms`, `places` | Bandwidth and labels; what a message asks of a scheduler; a flow's place in a scheduler |
//! | `guard`, `arrival` | Who may speak to the switch; what is known of a message besides its bytes |
//! | `rings`, `doorbell`, `waiters` | Handing work to another thread, waking it, and telling it that room is free |
//! | `duties`, `walk`, `repair` | Work that is due; visiting every connection; doing so after the network has changed |
//! | `restarts` | The neighbours whose state outlasts their silence |
//! | `peers` | The rsvpx switches at the far ends of the links |

pub mod admission;
pub mod arrival;
pub mod bypasses;
pub mod carriers;
pub mod doorbell;
pub mod duties;
pub mod fast_hellos;
pub mod guard;
pub mod peers;
pub mod places;
pub mod recovery;
pub(crate) mod repair;
pub mod restarts;
pub mod rings;
pub mod shared;
pub mod terms;
pub mod untold;
pub mod waiters;
pub mod walk;
