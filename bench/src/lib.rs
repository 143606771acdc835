//! The call generator, the rate search and their reports.

pub mod calls;
pub mod engine;
pub mod report;
pub mod search;
