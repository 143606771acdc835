//! Parallel search (Shin, Chou and Kweon; and the DetNet draft on bounded-delay queues).
//!
//! A switch sends each copy of a search that is better than those before it over every link that can take the call,
//! and holds the call's place there. Every copy is answered, so a branch that leads nowhere is freed at once, and the
//! source learns when all branches have failed. What a lost message leaves behind expires.
//!
//! | File | Job |
//! | --- | --- |
//! | `floods` | All the floods that this switch knows of, and their timeouts. Start here |
//! | `state` | What a switch keeps about one flood |
//! | `spread`, `choice` | Sending copies on and answering them; picking the best path |
//! | `holds` | What a flood holds on the links |

mod choice;
mod floods;
mod holds;
mod spread;
mod state;

pub(super) use self::floods::Floods;
