//! What the tests that run commands have in common. A helper that cannot do its job fails the calling test.

mod command;
mod json;
mod lab;
mod namespace;
pub mod privileged;
mod running;
mod site;
mod skipping;
mod waiting;

pub use command::{
    Outcome, binary, command, complains, json_of, one_line, outcome_of, rsvpx, shell, succeeds, with_input,
};
pub use json::{assert_has, items, named, parse};
pub use lab::Lab;
pub use namespace::{Namespace, enter_new_namespace, named_namespaces};
pub use running::{Running, Stream, fails, is_running};
pub use site::{LabFolder, Site};
pub use skipping::reference_folder;
pub use waiting::{PATIENCE, eventually, wait_until};
