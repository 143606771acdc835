//! Traffic engineering with FRRouting: advertising the switch's links, and reading the IGP's database.
//!
//! Each of the two jobs has a thread and a connection of its own, so a daemon that hangs holds up only one of them.
//!
//! | File | Job |
//! | --- | --- |
//! | `vty`, `error` | Commands on a daemon's socket, and how they fail |
//! | `advertiser` | The thread that watches the links' bandwidth |
//! | `pacing`, `interfaces`, `link_params` | When a link is advertised, on which interfaces, and by which commands |
//! | `reader` | The thread that reads the database |
//! | `ted`, `database` | FRR's JSON, and the routers and links that it stands for |
//! | `retention`, `own_links` | Which database is in force while FRR is away; what the database lacks of this switch |
//! | `signals`, `journal` | What the threads tell each other; what they tell the log |

mod advertiser;
mod database;
mod error;
mod interfaces;
mod journal;
mod link_params;
mod own_links;
mod pacing;
mod reader;
mod retention;
mod signals;
mod ted;
#[cfg(test)]
mod tests;
mod vty;

use std::iter;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use rsvpx_datapath::Igp;
use rsvpx_te::topology::IgpDatabase;

use self::advertiser::Advertiser;
use self::database::Database;
use self::link_params::LinkParamsSession;
use self::reader::Reader;
use self::signals::Signals;
use self::ted::TedSession;
use self::vty::Daemon;
use crate::config::FrrSettings;
use crate::runtime::{Inspector, StandbyThread};

pub use self::error::{DatabaseError, FrrError, VTY_GROUP};

/// How long a stop waits for FRR to take one interface's last advertisement.
const WITHDRAWAL_LIMIT: Duration = Duration::from_millis(500);

/// The threads that talk to FRR. Dropping it withdraws the links' bandwidth and ends them.
pub struct Frr {
    switch: Inspector,
    signals: Arc<Signals>,
    /// Has a message for each interface that is withdrawn, and closes when the advertiser has ended.
    withdrawals: Receiver<()>,
}

impl Frr {
    /// FRR need not be running.
    pub fn start(settings: &FrrSettings, switch: Inspector) -> anyhow::Result<Self> {
        Self::prepare(settings, switch).map(|start| start())
    }

    /// Does all of a start that can fail. FRR is told nothing until the returned function is called.
    pub(crate) fn prepare(settings: &FrrSettings, switch: Inspector) -> anyhow::Result<impl FnOnce() -> Self + use<>> {
        let signals = Arc::new(Signals::new(switch.shared().settings.links.len()));
        let advertiser = Advertiser::new(settings, switch.clone(), signals.clone())?;
        let reader = Reader::new(settings, switch.clone(), signals.clone());
        let (advertising, reading) = (StandbyThread::named("frr-advertiser")?, StandbyThread::named("frr-reader")?);
        Ok(move || {
            let (withdrawn, withdrawals) = mpsc::channel();
            advertising.run(move || advertiser.run(&withdrawn));
            reading.run(|| reader.run());
            Self { switch, signals, withdrawals }
        })
    }

    /// Has every link advertised as full, since a stopped switch can reserve nothing. Returns at once.
    pub(crate) fn withdraw(&self) {
        self.signals.stop();
    }
}

impl Drop for Frr {
    /// The threads are not joined, because either may be waiting for a daemon that hangs.
    fn drop(&mut self) {
        self.withdraw();
        let end = iter::repeat_with(|| self.withdrawals.recv_timeout(WITHDRAWAL_LIMIT)).find_map(Result::err);
        if end == Some(RecvTimeoutError::Timeout) {
            let problem = self.switch.igp_record().advertising_problem.clone();
            journal::warn_of_lost_withdrawal(problem.as_deref().unwrap_or("FRR has not answered in time"));
        }
    }
}

/// Reads the output of `show ip ospf mpls-te database json` or `show isis mpls-te database json`. The warnings say
/// what was left out.
pub fn parse_database(igp: Igp, json: &[u8]) -> Result<(IgpDatabase, Vec<String>), DatabaseError> {
    let Database { routers, warnings, .. } = Database::parse(igp, json)?;
    Ok((IgpDatabase::new(routers), warnings))
}

/// Tries whether links could be advertised, and changes nothing. Returns FRR's version.
pub fn check_advertising(settings: &FrrSettings) -> Result<String, FrrError> {
    LinkParamsSession::open(&settings.vty_socket).map(|session| session.version)
}

/// Reads the database once. Returns the number of its routers, and its warnings.
pub fn check_reading(settings: &FrrSettings) -> Result<(usize, Vec<String>), FrrError> {
    let json = TedSession::open(settings)?.fetch()?;
    let database = Database::parse(settings.igp, &json)?;
    Ok((database.routers.len(), database.warnings))
}

/// The sockets to which the switch may connect.
pub(crate) fn sockets(settings: &FrrSettings) -> [PathBuf; 3] {
    [Daemon::Zebra, Daemon::Mgmtd, Daemon::of(settings.igp)].map(|daemon| daemon.socket_in(&settings.vty_socket))
}
