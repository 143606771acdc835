//! Forwarding that outlives the switch's process.

mod cold;
mod ending;
mod line;
mod traffic;
mod upgrade;
mod warm;
