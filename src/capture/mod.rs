//! Capture files: pcap and pcapng in, pcapng out.

mod link_layer;
mod reader;
mod writer;

use std::rc::Rc;
use std::time::Duration;

pub(crate) use reader::Reader;
pub(crate) use writer::Writer;

#[derive(Debug, PartialEq)]
pub(crate) struct Frame {
    /// Counted from 1, as Wireshark does.
    pub(crate) number: u64,
    /// Since 1970.
    pub(crate) time: Duration,
    pub(crate) interface: Option<Rc<str>>,
    /// With an Ethernet header, whatever the link type. A MAC address that the capture lacks is zero.
    pub(crate) bytes: Vec<u8>,
}
