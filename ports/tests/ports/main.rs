//! Every kind of port, over real devices.

mod cable;
mod forwarding;
mod frames;
mod host;
mod opening;
#[path = "../../../tests/privileged/mod.rs"]
mod privileged;
mod traffic;
