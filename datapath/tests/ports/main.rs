//! Both kinds of port, over real veth pairs.

mod cable;
mod frames;
mod opening;
#[path = "../../../tests/privileged/mod.rs"]
mod privileged;
mod traffic;
