//! The XDP program, its loader and its typed maps.

mod error;
mod program;

pub use error::XdpError;
pub use program::{Hook, Program, Steering};
