//! What the fuzz targets do with an input. The tests run the same code on the seeds, whole and damaged.

mod data_path;
mod network;
mod parser;
mod script;
mod seeds;
mod shortcuts;

pub use data_path::{data_path, data_path_seeds};
pub use parser::parser;
pub use script::switch;
pub use seeds::{Seeds, seeds};
pub use shortcuts::compare_walks;
