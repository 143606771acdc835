//! Why a talk with FRR has failed. The same trouble always has the same words, so that it is logged once.

use std::io;
use std::path::PathBuf;

use rsvpx_datapath::Igp;

/// The group that owns FRR's sockets.
pub const VTY_GROUP: &str = "frrvty";

#[derive(Debug, thiserror::Error)]
pub enum FrrError {
    #[error("FRR's {daemon} is not running: nothing listens at {socket:?}")]
    Absent { daemon: &'static str, socket: PathBuf },
    #[error("no permission to use {socket:?}; add the switch's user to the group {VTY_GROUP}, and restart the switch")]
    Forbidden { socket: PathBuf },
    /// FRR's start script makes a missing folder for the group frr alone, so the group of the sockets does not help.
    #[error("no permission to enter {folder:?}, which holds FRR's sockets; open it with `chmod o+x`")]
    ClosedFolder { folder: PathBuf },
    #[error("FRR's {daemon} does not answer")]
    Silent { daemon: &'static str },
    #[error("FRR's {daemon} has closed the connection")]
    Closed { daemon: &'static str },
    #[error("FRR's {daemon} has sent an answer of more than {limit} bytes")]
    TooLong { daemon: &'static str, limit: usize },
    #[error("FRR's {daemon} has refused `{command}`: {answer}")]
    Refused { daemon: &'static str, command: String, answer: String },
    #[error("cannot use {socket:?}: {error}")]
    Io { socket: PathBuf, error: io::Error },
    #[error(transparent)]
    Database(#[from] DatabaseError),
}

#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    #[error("FRR has no traffic-engineering database for {0}; it needs {needs}", needs = needed_lines(*.0))]
    Disabled(Igp),
    #[error("cannot understand FRR's traffic-engineering database: {0}")]
    Malformed(#[from] serde_json::Error),
}

fn needed_lines(igp: Igp) -> &'static str {
    match igp {
        Igp::Ospf => "`capability opaque`, `mpls-te on` and `mpls-te router-address` under `router ospf`",
        Igp::Isis => "`mpls-te on` and `mpls-te router-address` under `router isis`",
    }
}
