//! What a label switch says about its data path. Bytes go in and bytes come out: this crate has no I/O and no tables.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`echo`] | LSP ping and traceroute (RFC 8029) |
//! | [`icmp`] | The ICMP errors for a labelled packet (RFC 3032, RFC 4950) |
//! | `ipv4` | Checking, writing and fragmenting IPv4 packets |
//! | `stack` | Label stack entries |

#![forbid(unsafe_code)]

pub mod echo;
pub mod icmp;
mod ipv4;
mod stack;

pub use ipv4::Ipv4Packet;
pub use stack::{LabelStack, StackEntry};
