//! Whole networks of switches in virtual time, whose links and nodes fail.

mod failures;
mod fast_reroute;
mod net;
mod restart;
