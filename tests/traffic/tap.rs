//! A bridge in each link between the switches. A capture at a switch would miss what XDP redirects.

use std::collections::BTreeSet;
use std::path::PathBuf;

use rsvpx_testkit::{Running, Stream, command, succeeds};

use crate::line::{Line, Plan, SWITCHES};

/// Few, because GRO merges the frames of a transfer and a busy dumpcap loses them.
const FRAMES: usize = 24;

pub(crate) fn tapped_line(test: &str) -> Option<Line> {
    let halves = "[[host]]\nname = 'tap'
                  [[link]]\nends = ['tap:a2', 's2:eth0']
                  [[link]]\nends = ['tap:b2', 's3:eth0']";
    let topology = Plan { more: halves, ..Plan::default() }
        .topology()
        .replace("['s1', 's2']", "['s1', 'tap:a1']")
        .replace("['s2', 's3']", "['s2:eth1', 'tap:b1']")
        .replace("['s3', 'h2']", "['s3:eth1', 'h2']");
    let line = Line::unrouted(test, &topology)?;
    for (bridge, switch, address) in [("a", "s2", "198.18.2.2/24"), ("b", "s3", "198.18.3.2/24")] {
        line.run("tap", &format!("ip link add name br-{bridge} up type bridge"));
        for port in [1, 2].map(|side| format!("{bridge}{side}")) {
            line.run("tap", &format!("ip address flush dev {port} && ip link set dev {port} master br-{bridge}"));
        }
        line.run(switch, &format!("ip address flush dev eth0 && ip address add {address} dev eth0"));
    }
    SWITCHES.into_iter().for_each(|switch| line.assert_io(switch, "copy"));
    line.add_routes();
    Some(line)
}

/// The first frames on a link that are neither ARP nor RSVP.
pub(crate) struct Capture {
    dumpcap: Running,
    file: PathBuf,
}

impl Capture {
    /// On s1 - s2 and on s2 - s3.
    pub(crate) fn start_both(line: &Line) -> [Self; 2] {
        ["a1", "b1"].map(|port| {
            let file = line.site.folder.path().join(port);
            let options = format!("-q -i {port} -c {FRAMES} -a duration:60 -f 'icmp or tcp or ether proto 0x8847'");
            let dumpcap = line.start("tap", Stream::Stderr, &format!("dumpcap {options} -w - >'{}'", file.display()));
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
