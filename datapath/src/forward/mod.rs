//! The traffic that a worker forwards: all of it with `--io socket`, and beside XDP what that program cannot send
//! itself or must leave to a scheduler.
//!
//! The forwarder reads the same fabric as the XDP program and follows the same rules. One table of frames tests both.
//!
//! | Files | Job |
//! | --- | --- |
//! | `classify` | Whether a frame is labelled or IPv4. Start here |
//! | `labels`, `ingress` | Swapping and popping labels; IPv4 packets that enter an LSP or a scheduler |
//! | `reasons` | Why a frame is an exception, and the budget of each reason |
//! | `exceptions` | The closer look at such a frame: RSVP under a label, Router Alert, self-pings |
//! | `undeliverable`, `echo` | Fragments and ICMP errors; LSP ping |
//! | `forwarder`, `packet` | How a packet leaves, and how its frame is written |
//! | `schedulers` | The queues of links with delay bounds |

mod classify;
mod echo;
mod exceptions;
mod forwarder;
mod ingress;
mod labels;
mod packet;
mod reasons;
mod schedulers;
#[cfg(test)]
mod tests;
mod undeliverable;
mod way;

pub(crate) use self::exceptions::Sequel;
pub(crate) use self::forwarder::Forwarder;
pub use self::packet::LABEL_LENGTH;
pub(crate) use self::reasons::{Budgets, Unsent};
pub(crate) use self::schedulers::Schedulers;
pub use self::schedulers::{Queue, QueueKind};
