//! The third stage: from the state machine's decisions to frames in the outbox.
//!
//! | Files | Job |
//! | --- | --- |
//! | `decisions` | The addressing and the identifier of the message for each decision. Start here |
//! | `objects` | The objects of each message, in order |
//! | `compose` | The common header, the MESSAGE_ID, the acknowledgements and the signature around those objects |
//! | `frames`, `outbox` | Bundles, fragments, and frames that wait for a MAC; the frames of this turn |
//! | `reliable`, `summary`, `flow_control` | Retransmission and Srefresh (RFC 2961), and flow control (RFC 8370) |
//! | `assembler`, `pending`, `retransmissions`, `neighbor_cache` | The stage's state, and what it keeps at hand about each neighbour |

mod assembler;
mod compose;
mod decisions;
mod flow_control;
mod frames;
mod neighbor_cache;
mod objects;
mod outbox;
mod outgoing;
mod pending;
mod queue;
mod reliable;
mod retransmissions;
mod summary;
#[cfg(test)]
mod tests;
mod turn;

pub use self::assembler::Assembler;
pub(crate) use self::decisions::DecisionSources;
pub(crate) use self::frames::LinkHeader;
pub use self::objects::forwarded;
pub use self::outgoing::{Addressing, Numbering, Outgoing, Sending};
