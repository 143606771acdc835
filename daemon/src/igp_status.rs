//! How the switch gets on with FRR. The field names are those of the JSON.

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
