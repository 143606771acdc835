//! Hellos, which the control thread and the workers both send.

use std::net::Ipv4Addr;

use rsvpx_wire::{Hello, MessageType};

use super::assembler::Assembler;
use super::outgoing::{Addressing, Numbering, Outgoing};
use crate::tables::neighbors::NeighborKey;

/// How the Hellos of one session are addressed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HelloWay {
    pub through: NeighborKey,
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub ttl: u8,
}

impl Assembler {
    /// The Hello offers RFC 8370 to a neighbour that takes message identifiers.
    pub fn send_hello(&mut self, HelloWay { through, source, destination, ttl }: HelloWay, hello: Hello) {
        let scales = self.shared.settings.offers_scaling() && self.capabilities(through).message_ids;
        let hello = Hello { long_refresh: scales, flow_control: scales, ..hello };
        let addressing = Addressing::Beyond { source, destination, ttl, router_alert: false };
        let outgoing = Outgoing { kind: MessageType::Hello, neighbor: through, addressing };
        self.send(outgoing, Numbering::None, |out, _| hello.emit(out));
    }
}
