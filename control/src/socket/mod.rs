//! The control socket, from both ends. docs/control-socket.md gives its protocol.

mod client;
mod conversation;
mod file;
mod followers;
mod orders;
mod protocol;
mod server;

pub use client::Client;
pub(crate) use file::SocketFile;
pub use protocol::{LinkIo, LinkReport, Subject};
pub(crate) use server::Server;
