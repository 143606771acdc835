//! Every kind of port, over real devices.

mod cable;
mod forwarding;
mod frames;
mod host;
mod opening;
mod ring;
mod traffic;

use rsvpx_testkit::privileged;
