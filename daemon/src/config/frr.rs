//! The `[frr]` table, which joins the switch to FRRouting's OSPF or IS-IS.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use rsvpx_datapath::{Igp, Switching};
use serde::Deserialize;

use super::fault::{Checked, refuse};
use super::notation::{Located, Notation, Percent, Table, keyword};

const USUAL_VTY_SOCKET: &str = "/var/run/frr";
const USUAL_THRESHOLD: Percent = Percent(10);
const USUAL_PERIOD: Duration = Duration::from_mins(3);
const PERIODS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(24);

/// How the switch reaches FRRouting, and when it advertises a link's bandwidth.
#[derive(Clone, Debug, PartialEq)]
pub struct FrrSettings {
    pub igp: Igp,
    /// The folder that holds `zebra.vty` and the socket of the IGP's daemon.
    pub vty_socket: PathBuf,
    /// The change in unreserved bandwidth that is advertised without waiting for the period, as a share from 0 to 1.
    pub advertise_threshold: f64,
    /// How long a smaller change may go unadvertised.
    pub advertise_period: Duration,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct FrrTable {
    igp: Located<Igp>,
    vty_socket: Option<Located<SocketFolder>>,
    advertise_threshold: Option<Located<Percent>>,
    advertise_period: Option<Located<Duration>>,
}

impl Table for FrrTable {
    const EXAMPLE: &str = r#"a line [frr] and below it igp = "ospf""#;
}

impl Notation for Igp {
    fn read(text: &str) -> Result<Self, String> {
        keyword(&text.replace('-', "")).map_err(|_| format!("{text:?} will not do; write \"ospf\" or \"isis\""))
    }
}

/// The folder of FRR's vty sockets, as FRR's own `--vty_socket` names it.
#[derive(Clone, Debug)]
struct SocketFolder(PathBuf);

impl Notation for SocketFolder {
    const IS_EXACT: bool = true;

    fn read(text: &str) -> Result<Self, String> {
        /// A Unix socket's path has at most 107 bytes. The sockets of zebra, ospfd and isisd have names of one length.
        const MAX_BYTES: usize = 107 - "/zebra.vty".len();
        if !text.starts_with('/') || text.contains(char::is_control) {
            Err(format!("{text:?} is not the full path of a folder; write one such as {USUAL_VTY_SOCKET:?}"))
        } else if text.ends_with(".vty") {
            Err(format!("this names one socket; write the folder that holds it, such as {USUAL_VTY_SOCKET:?}"))
        } else if text.len() > MAX_BYTES {
            Err(format!("Linux cannot reach a socket in this folder; write a path of at most {MAX_BYTES} bytes"))
        } else {
            Ok(Self(text.into()))
        }
    }
}

impl FrrTable {
    pub(super) fn settings(&self) -> FrrSettings {
        FrrSettings {
            igp: self.igp.value,
            vty_socket: self.vty_socket.as_ref().map_or(USUAL_VTY_SOCKET.into(), |key| key.value.0.clone()),
            advertise_threshold: self.advertise_threshold.map_or(USUAL_THRESHOLD, |key| key.value).share(),
            advertise_period: self.advertise_period.map_or(USUAL_PERIOD, |key| key.value),
        }
    }

    pub(super) fn check(&self, switching: Switching) -> Checked {
        if switching != Switching::Mpls {
            return refuse(&self.igp, "only an MPLS switch advertises its links in the IGP; remove [frr]");
        }
        match self.advertise_period.filter(|key| !PERIODS.contains(&key.value)) {
            Some(key) => {
                refuse(&key, "out of range; write a period from \"1s\" to \"24h\" (the usual one is \"3min\")")
            }
            None => Ok(()),
        }
    }
}
