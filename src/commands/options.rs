//! The options that several commands take.

use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Socket {
    /// The switch's control socket
    #[arg(id = "socket", long, global = true, value_name = "PATH")]
    #[arg(env = "RSVPX_SOCKET", default_value = "/run/rsvpx/rsvpx.sock")]
    pub(super) path: PathBuf,
}

#[derive(clap::Args)]
pub(super) struct FastPath {
    /// With off, the control thread deals with every message
    #[arg(long, value_name = "on|off", default_value = "on", hide_possible_values = true)]
    fast_path: Toggle,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Toggle {
    On,
    Off,
}

impl FastPath {
    pub(super) fn is_on(&self) -> bool {
        self.fast_path == Toggle::On
    }
}
