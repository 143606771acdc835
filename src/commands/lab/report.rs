//! What `lab up` and `lab list` say about a lab.

use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;

use ipnet::Ipv4Net;
use serde::Serialize;

use crate::lab::{self, Lab, LinkState, State, Topology};
use crate::output::{or_dash, print_table, printable};

#[derive(Serialize)]
pub(super) struct Report {
    name: String,
    nodes: Vec<NodeReport>,
    links: Vec<LinkReport>,
    /// Why the nodes and the links could not be listed.
    problem: Option<String>,
}

#[derive(Serialize)]
struct NodeReport {
    name: String,
    namespace: String,
    interfaces: Vec<InterfaceReport>,
    switch: Option<SwitchReport>,
}

#[derive(Serialize)]
struct InterfaceReport {
    name: String,
    address: Ipv4Net,
}

#[derive(Serialize)]
struct SwitchReport {
    router_id: Ipv4Addr,
    /// `None` if the switch does not run.
    pid: Option<u32>,
    socket: PathBuf,
    log: PathBuf,
}

#[derive(Serialize)]
struct LinkReport {
    ends: [String; 2],
    bridge: Option<String>,
    state: LinkState,
}

impl Report {
    /// Describes a lab that this process has just brought up.
    pub(super) fn of_new(lab: &Lab, topology: &Topology) -> Self {
        Self::new(lab, topology, |node| lab.pid(node), vec![LinkState::Up; topology.links.len()])
    }

    /// Looks at a lab as it is now. An error goes into `problem`, so that the other labs are still listed.
    pub(super) fn survey(state: &State) -> Self {
        let surveyed = state.topology().and_then(|topology| {
            let link_states = topology.links.iter().map(|link| LinkState::of(state, link));
            let link_states = link_states.collect::<anyhow::Result<_>>()?;
            let pid = |node: &str| lab::process_of(state, node).map(|pid| pid.as_raw().cast_unsigned());
            Ok(Self::new(state, &topology, pid, link_states))
        });
        surveyed.unwrap_or_else(|error| Self {
            name: state.name().into(),
            nodes: Vec::new(),
            links: Vec::new(),
            problem: Some(format!("{error:#}")),
        })
    }

    fn new(state: &State, topology: &Topology, pid: impl Fn(&str) -> Option<u32>, link_states: Vec<LinkState>) -> Self {
        let nodes = topology.nodes.iter().map(|node| {
            let name = &node.name;
            let interfaces =
                topology.ends_at(name).map(|end| InterfaceReport { name: end.interface.clone(), address: end.address });
            let switch = node.switch.as_ref().map(|switch| SwitchReport {
                router_id: switch.router_id,
                pid: pid(name),
                socket: state.socket(name),
                log: state.log(name),
            });
            NodeReport {
                name: name.clone(),
                namespace: state.namespace(name),
                interfaces: interfaces.collect(),
                switch,
            }
        });
        let links = topology.links.iter().zip(link_states).map(|(link, state)| LinkReport {
            ends: link.ends.each_ref().map(ToString::to_string),
            bridge: link.bridge.clone(),
            state,
        });
        Self { name: state.name().into(), nodes: nodes.collect(), links: links.collect(), problem: None }
    }

    /// Prints each node's addresses and the path of its log.
    pub(super) fn print_nodes(&self) -> io::Result<()> {
        let rows = self.nodes.iter().map(|node| {
            let interfaces: Vec<_> =
                node.interfaces.iter().map(|end| format!("{} {}", end.name, end.address)).collect();
            let router_id = or_dash(node.switch.as_ref().map(|switch| switch.router_id));
            let log = or_dash(node.switch.as_ref().map(|switch| printable(&switch.log.to_string_lossy())));
            vec![node.name.clone(), router_id, interfaces.join("\n"), log]
        });
        print_table(&["NODE", "ROUTER ID", "INTERFACES", "LOG"], rows)
    }
}

/// Prints a row for each node and each link of each lab.
pub(super) fn print_list(reports: &[Report]) -> io::Result<()> {
    if reports.is_empty() {
        return writeln!(io::stdout(), "No lab is up. Start one with `rsvpx lab up FILE`.");
    }
    let mut rows = Vec::new();
    for Report { name, nodes, links, problem } in reports {
        let mut add = |kind: &str, part: &str, state: &str| rows.push([name, kind, part, state].map(printable).into());
        if let Some(problem) = problem {
            add("-", "-", problem);
        }
        for node in nodes {
            match node.switch.as_ref().map(|switch| switch.pid) {
                None => add("host", &node.name, "-"),
                Some(None) => add("switch", &node.name, "not running"),
                Some(Some(pid)) => add("switch", &node.name, &format!("running as process {pid}")),
            }
        }
        for LinkReport { ends, bridge, state } in links {
            let through = bridge.as_ref().map(|bridge| format!(", through {bridge}")).unwrap_or_default();
            add("link", &format!("{}{through}", ends.join(" ")), state.word());
        }
    }
    print_table(&["LAB", "KIND", "NAME", "STATE"], rows)
}
