//! Whether the assembler has done with the messages that it was given. A switch that stops waits for that.

use super::assembler::Assembler;
use crate::time::Time;

impl Assembler {
    /// Whether any message waits for its neighbour's MAC or for an acknowledgement.
    pub fn has_undelivered(&self) -> bool {
        self.parked.len() > 0 || self.retransmissions.next_deadline() != Time::NEVER
    }
}
