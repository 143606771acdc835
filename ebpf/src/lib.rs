//! The XDP program, its loader and its typed maps.

mod attachment;
mod bare_redirect;
mod drops;
mod error;
mod exceptions;
mod fabric;
mod frame_traits;
mod interfaces;
mod label_gate;
mod mirror;
mod next_hops;
mod object;
mod own_addresses;
mod parts;
mod prefixes;
mod program;
mod protection;
mod registration;
mod syscall;

pub use attachment::Attachment;
pub use bare_redirect::BareRedirect;
pub use drops::Drops;
pub use error::XdpError;
pub use exceptions::{Budget, Reason};
pub use fabric::{FabricEntry, FabricWord};
pub use frame_traits::FrameTraits;
pub use interfaces::{Forwarding, LinkSteering};
pub use label_gate::{LabelGate, MAX_LINKS};
pub use next_hops::{MAX_NEXT_HOPS, ResolvedNextHop};
pub use object::Hook;
pub use parts::{LAYOUT_VERSION, Parts};
pub use prefixes::{MAX_PREFIXES, PrefixTarget};
pub use program::Program;
pub use protection::{BackupWord, ProtectionTables};
pub use registration::Registration;
