//! The engine benchmark.
