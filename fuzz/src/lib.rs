//! What the fuzz targets do with an input. The tests run the same code on the seeds, whole and damaged.

mod network;
mod parser;
mod script;
mod seeds;

pub use parser::parser;
pub use script::switch;
pub use seeds::{Seeds, seeds};
