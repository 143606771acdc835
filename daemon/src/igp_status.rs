//! How the switch gets on with FRR. The field names are those of the JSON.

use std::time::Instant;

use rsvpx_datapath::Igp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IgpStatus {
    pub igp: Igp,
    /// How long ago the IGP's database was last read. `None` if it never was.
    pub read_ms_ago: Option<u64>,
    /// Why the database cannot be read now.
    pub reading_problem: Option<String>,
    /// Why the links cannot be advertised now.
    pub advertising_problem: Option<String>,
    /// What the IGP's database has that the switch cannot use, or lacks of the switch's own links.
    pub warnings: Vec<String>,
}

/// The figures of the metrics.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct IgpCounts {
    pub(crate) routers: usize,
    /// Each direction counts.
    pub(crate) links: usize,
    pub(crate) advertisements: u64,
}

/// What the threads that talk to FRR leave for the operator.
#[derive(Default)]
pub(crate) struct IgpRecord {
    pub(crate) read_at: Option<Instant>,
    pub(crate) reading_problem: Option<String>,
    pub(crate) advertising_problem: Option<String>,
    pub(crate) warnings: Vec<String>,
    pub(crate) counts: IgpCounts,
}

impl IgpRecord {
    pub(crate) fn status(&self, igp: Igp) -> IgpStatus {
        IgpStatus {
            igp,
            read_ms_ago: self.read_at.map(|then| then.elapsed().as_millis() as u64),
            reading_problem: self.reading_problem.clone(),
            advertising_problem: self.advertising_problem.clone(),
            warnings: self.warnings.clone(),
        }
    }
}
