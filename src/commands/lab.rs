//! `rsvpx lab`: brings a topology up, runs commands on its nodes, and removes it.

use std::ffi::OsString;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::bail;
use ipnet::Ipv4Net;
use rsvpx_daemon::config::{Document, Notation};
use serde::Serialize;

use crate::lab::{self, Lab, Name, State, Topology};
use crate::output::{print_json, print_table, printable};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make the namespaces, links and routes of a topology file, and start its switches and their IGP
    Up {
        /// The topology file
        file: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Run a command on a node
    Exec {
        /// The lab, if several have a node of this name
        #[arg(long, value_name = "NAME", value_parser = Name::read)]
        lab: Option<Name>,
        /// A host or a switch
        #[arg(value_parser = Name::read)]
        node: Name,
        /// The program and its arguments
        #[arg(required = true, trailing_var_arg = true)]
        command: Vec<OsString>,
    },
    /// End what was started in a lab, and remove it
    Down {
        /// The `name` of its topology file
        #[arg(value_parser = Name::read)]
        name: Name,
    },
}

#[derive(Serialize)]
struct Report<'a> {
    name: &'a str,
    nodes: Vec<NodeReport<'a>>,
}

#[derive(Serialize)]
struct NodeReport<'a> {
    name: &'a str,
    namespace: String,
    interfaces: Vec<InterfaceReport<'a>>,
    switch: Option<SwitchReport>,
}

#[derive(Serialize)]
struct InterfaceReport<'a> {
    name: &'a str,
    address: Ipv4Net,
}

#[derive(Serialize)]
struct SwitchReport {
    router_id: Ipv4Addr,
    pid: Option<u32>,
    socket: PathBuf,
    log: PathBuf,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.action {
        Action::Up { file, json } => up(&file, json),
        Action::Exec { lab, node, command } => exec(lab, &node.0, &command),
        Action::Down { name } => down(&name.0),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn up(file: &Path, json: bool) -> anyhow::Result<()> {
    let topology = Topology::parse(&Document::read(file)?)?;
    let interrupted = crate::interruption::catch_interruptions()?;
    let mut lab = Lab::up_for_traffic(&topology, &interrupted)?;
    lab.keep();
    let report = report(&topology, &lab);
    Ok(if json { print_json(&report) } else { print_text(&report) }?)
}

fn report<'a>(topology: &'a Topology, lab: &Lab) -> Report<'a> {
    let nodes = topology.nodes.iter().map(|node| {
        let name = &node.name;
        let interfaces =
            topology.ends_at(name).map(|end| InterfaceReport { name: &end.interface, address: end.address });
        let switch = node.switch.as_ref().map(|switch| SwitchReport {
            router_id: switch.router_id,
            pid: lab.pid(name),
            socket: lab.socket(name),
            log: lab.log(name),
        });
        NodeReport { name, namespace: lab.namespace(name), interfaces: interfaces.collect(), switch }
    });
    Report { name: &topology.name, nodes: nodes.collect() }
}

fn print_text(Report { name, nodes }: &Report<'_>) -> io::Result<()> {
    let rows = nodes.iter().map(|node| {
        let interfaces: Vec<_> = node.interfaces.iter().map(|end| format!("{} {}", end.name, end.address)).collect();
        let (router_id, log) = match &node.switch {
            Some(switch) => (switch.router_id.to_string(), printable(&switch.log.to_string_lossy())),
            None => ("-".into(), "-".into()),
        };
        vec![node.name.into(), router_id, interfaces.join("\n"), log]
    });
    print_table(&["NODE", "ROUTER ID", "INTERFACES", "LOG"], rows)?;
    writeln!(io::stdout(), "{name} is up. Use it with `rsvpx lab exec NODE ...`; end it with `rsvpx lab down {name}`.")
}

fn exec(lab: Option<Name>, node: &str, command: &[OsString]) -> anyhow::Result<()> {
    let mut labs = State::all()?;
    labs.retain(|state| lab.as_ref().is_none_or(|name| name.0 == state.name()));
    let candidates: Vec<_> = labs.iter().filter(|state| state.nodes().iter().any(|name| name == node)).collect();
    match candidates[..] {
        [state] => Err(lab::cannot_run(state.command(node).args(command).exec())),
        [] if labs.is_empty() => bail!("no such lab is up; start one with `rsvpx lab up FILE`"),
        [] => {
            let known: Vec<_> =
                labs.iter().map(|lab| format!("{} has {}", lab.name(), lab.nodes().join(", "))).collect();
            bail!("there is no node {node}; {}", known.join("; "))
        }
        _ => {
            let names: Vec<_> = candidates.iter().map(|state| state.name()).collect();
            bail!("the labs {} each have a node {node}; choose one with --lab", names.join(", "))
        }
    }
}

fn down(name: &str) -> anyhow::Result<()> {
    let Some(state) = State::find(name)? else { return Ok(writeln!(io::stdout(), "{name} is not up.")?) };
    state.remove()?;
    Ok(writeln!(io::stdout(), "{name} is down.")?)
}
