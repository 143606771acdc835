//! The third stage: from the state machine's decisions to frames in the outbox.
//!
//! | Files | Job |
//! | --- | --- |
//! | `onward`, `decisions` | The addressing and the identifier of a Path, a Resv and a PathTear; of the rarer messages. Start here |
//! | `splice`, `shared_resv` | How a Path, a Resv and a PathTear go on; the Resv for several senders |
//! | `backup`, `hello` | The Path and the PathTear that go through a bypass; Hellos |
//! | `objects` | The objects of the rarer messages, in order |
//! | `compose` | The common header, the MESSAGE_ID, the acknowledgements and the signature around those objects |
//! | `frames`, `outbox` | Bundles, fragments, and frames that wait for a MAC; the frames of this turn |
//! | `reliable`, `summary`, `flow_control` | Retransmission and Srefresh (RFC 2961), and flow control (RFC 8370) |
//! | `assembler`, `pending`, `retransmissions`, `neighbor_cache`, `neighbor_route` | The stage's state, and what it keeps at hand about each neighbour |

mod assembler;
mod backup;
mod compose;
mod decisions;
mod delivery;
mod flow_control;
mod frames;
mod hello;
mod merged_detours;
mod neighbor_cache;
mod neighbor_route;
mod objects;
mod onward;
mod outbox;
mod outgoing;
mod pending;
mod queue;
mod reliable;
mod retransmissions;
mod shared_resv;
mod splice;
mod summary;
#[cfg(test)]
mod tests;
mod turn;

pub use self::assembler::Assembler;
pub(crate) use self::decisions::DecisionSources;
pub(crate) use self::frames::LinkHeader;
pub use self::hello::HelloWay;
pub use self::objects::forwarded;
pub(crate) use self::onward::{send_path_tear, send_resv};
pub use self::outgoing::{Addressing, Numbering, Outgoing, Sending};
pub(crate) use self::splice::{OnwardPath, OnwardResv};
