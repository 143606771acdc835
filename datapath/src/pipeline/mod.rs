//! The core that joins dispatch, process and assemble, and the turn of the thread that runs it.
//!
//! | File | Job |
//! | --- | --- |
//! | `turn` | [`Pipeline`]: one turn of a worker or of the control thread. Start here |
//! | `core` | [`Core`]: the state machine, the assembler and the rings of one thread |
//! | `decisions` | Runs the state machine, and hands each of its decisions to the assembler |
//! | `usual` | A worker's own compilations of the state machine for the usual Path, Resv and PathTear |
//! | `output` | Hands the finished frames to the ports, or to the thread that has the port |
//! | `duties` | The rows of the duty table that every thread has |
//! | `handover`, `walks` | Moving a session to the control thread; taking part in table walks |
//! | `foundation` | What all the threads of a switch are built on |

mod core;
mod decisions;
pub mod duties;
mod fast_hellos;
mod foundation;
mod handover;
mod output;
mod turn;
mod untold_ends;
pub(crate) mod usual;
mod walks;

pub use self::core::{Core, TableUsage};
pub use self::foundation::Foundation;
pub use self::turn::{Disposition, Pipeline};
