//! A bridge in each link between the switches. A capture at a switch would miss what XDP redirects.

use std::collections::BTreeSet;
use std::path::PathBuf;

use rsvpx_testkit::{Running, Stream, command, succeeds};

use crate::line::{Line, Plan};

/// Few, because GRO merges the frames of a transfer and a busy dumpcap loses them.
const FRAMES: usize = 24;

pub(crate) fn tapped_line(test: &str) -> Option<Line> {
    Line::new(test, Plan { core_links: ["bridge = 'tap1'", "bridge = 'tap2'"], ..Plan::default() })
}

/// The first frames on a link that are neither ARP nor RSVP.
pub(crate) struct Capture {
    dumpcap: Running,
    file: PathBuf,
}

impl Capture {
    /// On s1 - s2 and on s2 - s3.
    pub(crate) fn start_both(line: &Line) -> [Self; 2] {
        ["tap1", "tap2"].map(|bridge| {
            let file = line.site.folder.path().join(bridge);
            let options = format!("-q -i eth0 -c {FRAMES} -a duration:60 -f 'icmp or tcp or ether proto 0x8847'");
            let dumpcap = line.start(bridge, Stream::Stderr, &format!("dumpcap {options} -w - >'{}'", file.display()));
            dumpcap.read_until("File: ");
            Self { dumpcap, file }
        })
    }

    /// The distinct rows of these fields, as tshark reads them.
    pub(crate) fn rows(self, fields: &[&str]) -> BTreeSet<String> {
        assert!(self.dumpcap.outcome().status.success());
        let mut tshark = command("tshark -n -T fields -E separator=, -r");
        tshark.arg(&self.file);
        tshark.args(fields.iter().flat_map(|field| ["-e", field]));
        let rows = succeeds(&mut tshark);
        assert_eq!(rows.lines().count(), FRAMES, "{rows}");
        rows.lines().map(Into::into).collect()
    }
}
