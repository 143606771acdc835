//! The arguments that decide an LSP's path. `rsvpx connect` and `rsvpx path` both take them.

use std::net::Ipv4Addr;

use rsvpx_admission::{Bandwidth, ClassType, Priorities};
use rsvpx_daemon::config::{AdminGroups, HopLimit, Notation, Waypoint};
use rsvpx_datapath::Method;
use rsvpx_te::{Constraints, Metric, Request};
use rsvpx_wire::Affinities;

const CONSTRAINTS: &str = "Constraints, each of which implies --routing cspf";

#[derive(clap::Args)]
pub(super) struct PathArgs {
    /// The egress: its router id, or another of its addresses
    #[arg(value_name = "DEST", value_parser = Ipv4Addr::read)]
    destination: Ipv4Addr,
    /// What to reserve, such as 10Mbps
    #[arg(short, long, value_name = "RATE", default_value = "0")]
    bandwidth: Bandwidth,
    /// From 0 (the highest) to 7: it may preempt what holds at a lower one. Or SETUP,HOLD [default: 7,0]
    #[arg(long, value_name = "N", value_parser = Priorities::read)]
    priority: Option<Priorities>,
    /// The Diffserv class type whose bandwidth it takes, from 0 to 7 [default: 0]
    #[arg(long, value_name = "N", value_parser = ClassType::read)]
    class_type: Option<ClassType>,
    /// The next nodes, such as 198.18.2.2,198.19.0.5:loose. A cspf path passes them in order [default: by the routes]
    #[arg(long, value_name = "HOPS", value_delimiter = ',', value_parser = Waypoint::read)]
    route: Vec<Waypoint>,
    /// How to find the route: ip, cspf, min-hop, spf-N, lcc, bdp, probe or flood [default: as the switch is set]
    #[arg(long, value_name = "NAME")]
    routing: Option<Method>,
    #[command(flatten)]
    constraints: ConstraintArgs,
}

#[derive(clap::Args)]
struct ConstraintArgs {
    /// What the path has least of: TE metric, or delay [default: te]
    #[arg(long, value_name = "te|delay", value_parser = Metric::read, help_heading = CONSTRAINTS)]
    metric: Option<Metric>,
    /// Each link has at least one of these admin groups, such as 0x5
    #[arg(long, value_name = "MASK", value_parser = AdminGroups::read, help_heading = CONSTRAINTS)]
    include_any: Option<AdminGroups>,
    /// Each link has all of these admin groups
    #[arg(long, value_name = "MASK", value_parser = AdminGroups::read, help_heading = CONSTRAINTS)]
    include_all: Option<AdminGroups>,
    /// No link has any of these admin groups
    #[arg(long, value_name = "MASK", value_parser = AdminGroups::read, help_heading = CONSTRAINTS)]
    exclude: Option<AdminGroups>,
    /// The path avoids the router with this router id or address; may be repeated
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',', value_parser = Ipv4Addr::read)]
    #[arg(help_heading = CONSTRAINTS)]
    exclude_node: Vec<Ipv4Addr>,
    /// The path avoids the link with this address at either end; may be repeated
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',', value_parser = Ipv4Addr::read)]
    #[arg(help_heading = CONSTRAINTS)]
    exclude_link: Vec<Ipv4Addr>,
    /// The most links that the path may have
    #[arg(long, value_name = "N", value_parser = HopLimit::read, help_heading = CONSTRAINTS)]
    hop_limit: Option<HopLimit>,
}

impl PathArgs {
    pub(super) fn request(self) -> Request {
        let plain = Request::to(self.destination);
        Request {
            bandwidth: self.bandwidth,
            priorities: self.priority.unwrap_or(plain.priorities),
            class_type: self.class_type.unwrap_or(plain.class_type),
            route: self.route.iter().map(|hop| hop.0).collect(),
            // Naming a metric implies cspf, even if it is the default one.
            routing: self.routing.or(self.constraints.metric.map(|_| Method::Cspf)),
            constraints: self.constraints.into(),
            ..plain
        }
    }
}

impl From<ConstraintArgs> for Constraints {
    fn from(args: ConstraintArgs) -> Self {
        let [exclude_any, include_any, include_all] =
            [args.exclude, args.include_any, args.include_all].map(|mask| mask.map_or(0, |mask| mask.0));
        Self {
            metric: args.metric.unwrap_or_default(),
            affinities: Affinities { exclude_any, include_any, include_all },
            excluded_nodes: args.exclude_node,
            excluded_links: args.exclude_link,
            hop_limit: args.hop_limit.map(|limit| limit.0),
        }
    }
}
