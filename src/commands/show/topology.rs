//! The traffic-engineering database as a table, and as a graph for Graphviz.

use std::io::{self, Write};

use rsvpx_admission::Bandwidth;
use rsvpx_daemon::config::AdminGroups;
use rsvpx_daemon::socket::TopologyReport;
use rsvpx_te::topology::{TeLink, TeRouter};

use super::igp::print_status;
use crate::output::{ROWS_PER_TABLE, counted, microseconds, or_dash, printable, table};

const HEADINGS: &[&str] =
    &["ROUTER", "NAME", "TO", "LOCAL", "REMOTE", "METRIC", "DELAY", "GROUPS", "RESERVABLE", "UNRESERVED"];

pub(super) fn write_table(mut out: impl Write, topology: &TopologyReport) -> io::Result<()> {
    let mut rows = topology.routers.iter().flat_map(rows_of).peekable();
    while rows.peek().is_some() {
        writeln!(out, "{}", table(HEADINGS, rows.by_ref().take(ROWS_PER_TABLE)))?;
    }
    write_remarks(out, topology)
}

/// The size of the database or why it is empty, and then the IGP's status.
pub(super) fn write_remarks(mut out: impl Write, TopologyReport { routers, igp }: &TopologyReport) -> io::Result<()> {
    let links = || routers.iter().flat_map(|router| &router.links);
    match (links().count(), igp) {
        (0, None) => writeln!(
            out,
            "The switch knows no links. Its file has no [frr], and no [[link]] has a `peer` that has answered."
        ),
        (0, Some(status)) if status.read_ms_ago.is_none() => {
            writeln!(out, "The switch knows no links, since it has had no database from FRR.")
        }
        (0, Some(status)) => writeln!(
            out,
            "The switch knows no links, since {} has none with TE attributes. A router advertises a link once it has \
             `mpls-te on`, `link-params` and an adjacency.",
            status.igp
        ),
        (count, _) => {
            let one_way = match links().filter(|link| !link.is_two_way).count() {
                0 => String::new(),
                count => format!("; no path takes the {count} whose far end does not advertise the way back"),
            };
            writeln!(out, "{} and {}{one_way}", counted(routers.len(), "router"), counted(count, "directed link"))
        }
    }?;
    igp.iter().try_for_each(|status| print_status(&mut out, status))
}

/// A row for each link of the router, or one row if it has no link.
fn rows_of(router: &TeRouter) -> Vec<Vec<String>> {
    let own = [router.router_id.to_string(), or_dash(router.name.as_deref().map(printable))];
    let cells = |link: &TeLink| {
        [
            format!("{}{}", link.to, if link.is_two_way { "" } else { " (one-way)" }),
            or_dash(link.local_address),
            link.remote_address.to_string(),
            link.te_metric.to_string(),
            or_dash(link.delay_us.map(|delay| microseconds(delay.into()))),
            AdminGroups(link.admin_groups).to_string(),
            link.reservable.to_string(),
            by_priority(&link.unreserved),
        ]
    };
    if router.links.is_empty() {
        return vec![own.into_iter().chain(["-".into()]).collect()];
    }
    router.links.iter().map(|link| own.iter().cloned().chain(cells(link)).collect()).collect()
}

/// One amount if all priorities have the same, or else such as "100Mbps at 0-3, 40Mbps at 4-7".
fn by_priority(unreserved: &[Bandwidth; 8]) -> String {
    let (mut parts, mut first) = (Vec::new(), 0);
    for run in unreserved.chunk_by(PartialEq::eq) {
        parts.push(match run.len() {
            8 => run[0].to_string(),
            1 => format!("{} at {first}", run[0]),
            length => format!("{} at {first}-{}", run[0], first + length - 1),
        });
        first += run.len();
    }
    parts.join(", ")
}

/// Each direction of a link is an arrow, labelled with what is unreserved at the lowest priority.
pub(super) fn write_dot(mut out: impl Write, routers: &[TeRouter]) -> io::Result<()> {
    writeln!(out, "digraph topology {{")?;
    writeln!(out, "  graph [nodesep=0.6, ranksep=0.7];")?;
    writeln!(out, "  node [shape=box, style=rounded, fontname=\"sans-serif\"];")?;
    writeln!(out, "  edge [fontname=\"sans-serif\", fontsize=9];")?;
    for TeRouter { router_id, name, links, .. } in routers {
        let name = name.as_deref().map(|name| dot_text(name) + "\\n").unwrap_or_default();
        writeln!(out, "  \"{router_id}\" [label=\"{name}{router_id}\"];")?;
        for link in links {
            let look = if link.is_two_way { "" } else { ", style=dashed, color=red, fontcolor=red" };
            writeln!(out, "  \"{router_id}\" -> \"{}\" [label=\"{}\"{look}];", link.to, edge_label(link))?;
        }
    }
    writeln!(out, "}}")
}

fn edge_label(link: &TeLink) -> String {
    let delay = link.delay_us.map(|delay| format!(", {}", microseconds(delay.into()))).unwrap_or_default();
    let lines = [
        Some(format!("to {}", link.remote_address)),
        Some(format!("metric {}{delay}", link.te_metric)),
        Some(format!("{} of {} free", link.unreserved[7], link.reservable)),
        (link.admin_groups != 0).then(|| format!("groups {}", AdminGroups(link.admin_groups))),
        (!link.is_two_way).then(|| "one-way".into()),
    ];
    lines.into_iter().flatten().map(|line| format!(" {line}\\l")).collect()
}

/// A text for use between quotes. Graphviz acts on backslashes there, and on entities such as `&lt;`.
fn dot_text(text: &str) -> String {
    printable(text).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use rsvpx_daemon::igp_status::IgpStatus;
    use rsvpx_datapath::Igp;
    use rsvpx_te::topology::Source;
    use rsvpx_testkit::one_line;

    use super::*;

    fn status(read_ms_ago: Option<u64>) -> IgpStatus {
        IgpStatus { igp: Igp::Isis, read_ms_ago, reading_problem: None, advertising_problem: None, warnings: vec![] }
    }

    /// One router with an awkward name, and one link that has no way back.
    fn routers() -> Vec<TeRouter> {
        let link = TeLink {
            to: Ipv4Addr::new(192, 0, 2, 2),
            local_address: None,
            remote_address: Ipv4Addr::new(198, 51, 100, 2),
            te_metric: 10,
            delay_us: Some(1500),
            admin_groups: 0x12,
            reservable: Bandwidth::from(100_000_000),
            unreserved: [100, 100, 100, 70, 40, 40, 40, 40].map(|megabits| Bandwidth::from(megabits * 1_000_000)),
            is_two_way: false,
        };
        let name = Some("a\"]\\N&lt;\x1b\n".into());
        vec![TeRouter { router_id: Ipv4Addr::new(192, 0, 2, 1), name, source: Source::Igp, links: vec![link] }]
    }

    fn text_of(routers: Vec<TeRouter>, igp: Option<IgpStatus>) -> String {
        let mut text = Vec::new();
        write_table(&mut text, &TopologyReport { routers, igp }).unwrap();
        one_line(&String::from_utf8(text).unwrap())
    }

    #[test]
    fn the_table_escapes_text_from_the_network_and_ends_with_the_igps_troubles() {
        let troubled = IgpStatus {
            advertising_problem: Some("zebra says \x1b[2J".into()),
            warnings: vec!["eth1 is missing".into()],
            ..status(Some(61_500))
        };
        assert_eq!(
            text_of(routers(), Some(troubled)),
            HEADINGS.join(" ")
                + r#" 192.0.2.1 a"]\N&lt;\u{1b}\n 192.0.2.2 (one-way) - 198.51.100.2 10 1.5ms 0x12 100Mbps"#
                + " 100Mbps at 0-2, 70Mbps at 3, 40Mbps at 4-7"
                + " 1 router and 1 directed link; no path takes the 1 whose far end does not advertise the way back"
                + " IS-IS's database was read 1m 1s ago"
                + r" problem: cannot advertise the links: zebra says \u{1b}[2J warning: eth1 is missing"
        );
    }

    #[test]
    fn an_empty_database_says_why() {
        for (igp, cause) in [
            (None, "no [frr]"),
            (Some(status(None)), "no database from FRR"),
            (Some(status(Some(0))), "IS-IS has none with TE attributes"),
        ] {
            let text = text_of(Vec::new(), igp);
            assert!(text.starts_with("The switch knows no links") && text.contains(cause), "{text}");
        }
    }

    #[test]
    fn a_name_stays_text_in_the_graph_and_a_one_way_link_is_marked() {
        let mut dot = Vec::new();
        write_dot(&mut dot, &routers()).unwrap();
        let dot = String::from_utf8(dot).unwrap();
        assert!(dot.contains(r#""192.0.2.1" [label="a\"]\\N&amp;lt;\\u{1b}\\n\n192.0.2.1"];"#), "{dot}");
        assert!(dot.contains(r#" 40Mbps of 100Mbps free\l groups 0x12\l one-way\l", style=dashed"#), "{dot}");
    }
}
