//! Head ends and the traffic in their LSPs, through the binary and in labs.

mod carrying;
mod connect;
mod delay;
mod drops;
mod following;
mod line;
mod orders;
mod ospf;
#[path = "../privileged/mod.rs"]
mod privileged;
mod probes;
mod recovery;
mod routing;
mod sharing;
#[path = "../site/mod.rs"]
mod site;
mod tap;
mod timed;
