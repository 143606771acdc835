//! LSP ping and traceroute for RSVP IPv4 LSPs (RFC 8029).
//!
//! | File | Job |
//! | --- | --- |
//! | `message` | The fixed header, TLVs, the FEC and the return codes |
//! | `mapping` | The Downstream Detailed Mapping, and the older Downstream Mapping |
//! | `request` | The TLVs of a request that has arrived |
//! | `responder` | The reply of a transit node or an egress. Start here |
//! | `sender` | The head end's requests, and the replies to them |

mod mapping;
mod message;
mod request;
mod responder;
mod sender;

pub use self::mapping::{Downstream, Interface, Mapping, MappingForm};
pub use self::message::{Fec, PORT, ReturnCode};
pub use self::responder::{Answer, Binding, Operation, Reception, Unanswerable};
pub use self::sender::{Probe, Reply};
