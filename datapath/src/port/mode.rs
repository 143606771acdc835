//! The kind of I/O that a user asks for, and the kind that an interface turns out to give.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Io {
    /// AF_XDP where it can be had, else sockets.
    #[default]
    Auto,
    Xdp,
    Socket,
}

impl FromStr for Io {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            "xdp" => Ok(Self::Xdp),
            "socket" => Ok(Self::Socket),
            _ => Err(format!("{text:?} is not a kind of I/O; write auto, xdp or socket")),
        }
    }
}

/// From the fastest to the slowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[strum(to_string = "AF_XDP zero-copy mode")]
    ZeroCopy,
    #[strum(to_string = "AF_XDP copy mode")]
    Copy,
    #[strum(to_string = "AF_XDP generic mode")]
    Generic,
    #[strum(to_string = "AF_PACKET sockets")]
    Socket,
}
