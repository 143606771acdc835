//! The server and the client of the control socket. docs/control-socket.md gives their protocol.

mod client;
mod conversation;
mod file;
mod filter;
mod followers;
mod orders;
mod prober;
mod probing;
mod protocol;
mod server;
mod stop_orders;
mod subject;
mod topology;

pub use client::{Capture, Client};
pub(crate) use file::{OWNER_AND_GROUP, SocketFile};
pub use filter::Filter;
pub use probing::{NextHop, Ping, ProbeReply, ProbeReport, Trace};
pub use protocol::{CapturedFrame, LinkIo, LinkReport};
pub(crate) use server::Server;
pub use subject::Subject;
pub use topology::{PathReport, TopologyReport};
