//! Labelled frames for LSPs that the call generator has left standing.
//!
//! The [`Carousel`] measures a rate at the least cost. [`Numbered`] follows each frame, over any ports.

mod carousel;
mod delivery;
mod frame;
mod numbered;

pub use carousel::{Carousel, Course, Ride};
pub use delivery::Delivery;
pub use frame::{Crossing, Hop, Lsp};
pub use numbered::Numbered;
