//! The control thread: a core, and the features that no worker has.
//!
//! | File | Job |
//! | --- | --- |
//! | `state` | [`Controller`], and what other code may ask of it |
//! | `turn` | The duty table, and the way of a message or a handoff into the controller |
//! | `messages` | The messages that concern no connection's state |
//! | `waiters` | Paths that have found no room |
//! | `walks` | Starting the features' table walks, and concluding them |
//! | `restart` | Saving for a graceful restart, and recovering from one |
//! | `stop` | The steps of a clean stop |
//! | `topology` | Filling and reading the traffic-engineering database |
//! | `traffic_engineering` | The way between the head end and the state machine |

mod messages;
mod restart;
mod state;
mod stop;
mod topology;
mod traffic_engineering;
mod turn;
mod waiters;
mod walks;

pub use self::state::Controller;
