//! The call generator.
