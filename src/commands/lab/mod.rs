//! `rsvpx lab`: brings a topology up, runs commands on its nodes, makes its parts fail, and removes it.

mod report;

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::bail;
use nix::sys::signal::Signal;
use rsvpx_daemon::config::{Document, Notation};

use crate::lab::{self, Attachment, Lab, LinkState, Name, State, Topology};
use crate::output::print_json;
use report::Report;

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
    /// List the labs that are up, with the state of their switches and links
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Run a command on a node
    Exec {
        #[command(flatten)]
        lab: LabChoice,
        /// A host, a switch or a link's bridge
        #[arg(value_parser = Name::read)]
        node: Name,
        /// The program and its arguments
        #[arg(required = true, trailing_var_arg = true)]
        command: Vec<OsString>,
    },
    /// Stop a switch if it runs, and start it again
    Restart {
        #[command(flatten)]
        lab: LabChoice,
        /// End the switch with SIGKILL, as a crash would
        #[arg(long)]
        kill: bool,
        /// A switch
        #[arg(value_parser = Name::read)]
        node: Name,
    },
    /// Make the link between two nodes fail, or bring it back
    Link {
        #[command(flatten)]
        lab: LabChoice,
        /// One end: NODE, or NODE:INTERFACE if several links join the two nodes
        #[arg(value_parser = Attachment::read)]
        end: Attachment,
        /// The other end
        #[arg(value_parser = Attachment::read)]
        other_end: Attachment,
        /// The link's new state
        #[arg(ignore_case = true)]
        state: LinkState,
    },
    /// End what was started in a lab, and remove it
    Down {
        /// The `name` of its topology file
        #[arg(value_parser = Name::read)]
        name: Name,
    },
}

#[derive(clap::Args)]
struct LabChoice {
    /// The lab, if several have a node of this name
    #[arg(long, value_name = "NAME", value_parser = Name::read)]
    lab: Option<Name>,
}

impl LabChoice {
    /// The one lab that is up, fits `--lab`, and has this node.
    fn with_node(&self, node: &str) -> anyhow::Result<State> {
        let mut labs = State::all()?;
        labs.retain(|state| self.lab.as_ref().is_none_or(|name| name.0 == state.name()));
        let (mut candidates, others): (Vec<_>, Vec<_>) =
            labs.into_iter().partition(|state| state.nodes().iter().any(|name| name == node));
        match candidates.len() {
            1 => Ok(candidates.remove(0)),
            0 if others.is_empty() => bail!("no such lab is up; start one with `rsvpx lab up FILE`"),
            0 => {
                let known: Vec<_> =
                    others.iter().map(|lab| format!("{} has {}", lab.name(), lab.nodes().join(", "))).collect();
                bail!("there is no node {node}; {}", known.join("; "))
            }
            _ => {
                let names: Vec<_> = candidates.iter().map(State::name).collect();
                bail!("the labs {} each have a node {node}; choose one with --lab", names.join(", "))
            }
        }
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.action {
        Action::Up { file, json } => up(&file, json),
        Action::List { json } => list(json),
        Action::Exec { lab, node, command } => exec(&lab.with_node(&node.0)?, &node.0, &command),
        Action::Restart { lab, kill, node } => restart(&lab.with_node(&node.0)?, &node.0, kill),
        Action::Link { lab, end, other_end, state } => link(&lab.with_node(&end.node.0)?, [&end, &other_end], state),
        Action::Down { name } => down(&name.0),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn up(file: &Path, json: bool) -> anyhow::Result<()> {
    let topology = Topology::parse(&Document::read(file)?)?;
    let interrupted = crate::interruption::catch_interruptions()?;
    let mut lab = Lab::up_for_traffic(&topology, &interrupted)?;
    lab.keep();
    let report = Report::of_new(&lab, &topology);
    if json {
        return Ok(print_json(&report)?);
    }
    report.print_nodes()?;
    let (name, mut out) = (lab.name(), io::stdout());
    Ok(writeln!(out, "{name} is up. Use it with `rsvpx lab exec NODE ...`; end it with `rsvpx lab down {name}`.")?)
}

fn list(json: bool) -> anyhow::Result<()> {
    let reports: Vec<_> = State::all()?.iter().map(Report::survey).collect();
    Ok(if json { print_json(&reports) } else { report::print_list(&reports) }?)
}

fn exec(state: &State, node: &str, command: &[OsString]) -> anyhow::Result<()> {
    Err(lab::cannot_run(state.command(node).args(command).exec()))
}

fn restart(state: &State, node: &str, kill: bool) -> anyhow::Result<()> {
    let pid = lab::restart_switch(state, node, if kill { Signal::SIGKILL } else { Signal::SIGTERM })?;
    Ok(writeln!(io::stdout(), "{node} is running again, as process {pid}.")?)
}

fn link(state: &State, ends: [&Attachment; 2], wanted: LinkState) -> anyhow::Result<()> {
    let topology = state.topology()?;
    let link = topology.link_between(ends)?;
    wanted.apply(state, &topology, link)?;
    let outcome = match wanted {
        LinkState::Up => "is up",
        LinkState::Down => "is down",
        LinkState::Blackhole => "keeps its carrier and loses every frame",
    };
    Ok(writeln!(io::stdout(), "The link {link} {outcome}.")?)
}

fn down(name: &str) -> anyhow::Result<()> {
    let Some(state) = State::find(name)? else { return Ok(writeln!(io::stdout(), "{name} is not up.")?) };
    state.remove()?;
    Ok(writeln!(io::stdout(), "{name} is down.")?)
}
