//! RSVP objects and messages: borrowed views in, writes into a given buffer out.
//!
//! [`Message::parse`] checks every length once. After that no accessor panics.

#![forbid(unsafe_code)]

mod bundle;
pub mod checksum;
mod class;
mod datagram;
mod descriptor;
mod envelope;
mod error;
mod header;
mod layout;
mod message;
mod object;
mod objects;
mod runs;
mod usual;
mod writer;

pub use bundle::{Bundler, SubMessages};
pub use class::Class;
pub use datagram::{Datagram, Mac, PROTOCOL_RSVP, Vlan};
pub use descriptor::FlowDescriptor;
pub use envelope::{Envelope, EthernetHeader, IpHeader};
pub use error::Malformed;
pub use header::{Header, MessageType};
pub use message::Message;
pub use object::{Object, Objects, PassedOn};
pub use objects::*;
pub use runs::Runs;
pub use usual::Dialect;
pub use writer::Writer;
