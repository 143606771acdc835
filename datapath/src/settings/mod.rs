//! What a switch is told at its start.

mod keys;
mod security;
mod selection;
mod switch;

pub use self::keys::{Algorithm, Key, Secret, Signer};
pub use self::security::Security;
pub use self::selection::{Chooser, Igp, Method, SelectionSettings};
pub use self::switch::{
    DeferralPolicy, EgressLabel, LinkSettings, NeighborSettings, PortSettings, RefreshReduction, Scheduling, Settings,
    Switching, Unnumbered,
};
