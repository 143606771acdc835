//! The call generator, the traffic generator, the rate search and their reports.

pub mod calls;
mod cores;
pub mod engine;
pub mod report;
pub mod search;
pub mod traffic;
