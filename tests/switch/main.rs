//! `rsvpx run`, `show` and `replay`, through the binary. tshark judges the frames.

mod bed;
mod calls;
mod captures;
mod lifecycle;
mod messages;
mod peer;
#[path = "../privileged/mod.rs"]
mod privileged;
mod program;
mod replay;
mod socket;
mod sonet;
mod tshark;
mod workers;
