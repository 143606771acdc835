//! `rsvpx show`: what a running switch has to tell.

mod bookings;
mod rows;

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use anyhow::Context;
use rsvpx_control::socket::{Client, LinkReport, Subject};
use rsvpx_datapath::report::{Connection, Counts, CrossConnect, FabricChange, FabricPort, Neighbor, Queue, Tunnel};
use serde_json::Value;

use self::rows::Row;
use super::options::Socket;
use crate::output::{print_counts, print_json, print_table};

/// A table is laid out in memory, so a long list becomes several.
const ROWS_PER_TABLE: usize = 1000;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    topic: Topic,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    /// With crossconnects: go on to print each change, one a line
    #[arg(short, long, global = true)]
    follow: bool,
    /// With links: draw what timed calls have booked on each
    #[arg(long, global = true)]
    bookings: bool,
    #[command(flatten)]
    socket: Socket,
}

#[derive(Clone, Copy, PartialEq, clap::Subcommand)]
enum Topic {
    /// Each connection's state, hops and labels
    Connections,
    /// The connections that this switch has asked for, and why any have failed
    Tunnels,
    /// Messages by type, and drops and refusals by cause
    Counters,
    /// Each link's addresses, I/O mode and reserved bandwidth
    Links,
    /// The neighbours that are configured or have been heard
    Neighbors,
    /// Each queue's bound, fill, worst delay, drops and late packets
    Queues,
    /// The fabric: which label or slot leads to which
    Crossconnects,
    /// The ports of a SONET or lambda fabric, and their slots in use
    Ports,
}

impl Topic {
    fn subject(self) -> Subject {
        match self {
            Self::Connections => Subject::Connections,
            Self::Tunnels => Subject::Tunnels,
            Self::Counters => Subject::Counters,
            Self::Links => Subject::Links,
            Self::Neighbors => Subject::Neighbors,
            Self::Queues => Subject::Queues,
            Self::Crossconnects => Subject::Crossconnects,
            Self::Ports => Subject::Ports,
        }
    }
}

pub(crate) fn run(Args { topic, json, follow, bookings, socket }: Args) -> anyhow::Result<ExitCode> {
    anyhow::ensure!(!follow || topic == Topic::Crossconnects, "only `show crossconnects` takes --follow");
    anyhow::ensure!(!bookings || topic == Topic::Links, "only `show links` takes --bookings");
    let mut client = Client::connect(&socket.path)?;
    match topic {
        Topic::Crossconnects if follow => print_changes(client, json)?,
        Topic::Counters if json => print_json(&counts(&mut client)?)?,
        _ if json => print_array(client.show(topic.subject()))?,
        Topic::Counters => print_counts(&counts(&mut client)?)?,
        Topic::Connections => print_rows::<Connection>(&mut client, "The switch has no connections.")?,
        Topic::Tunnels => print_rows::<Tunnel>(&mut client, "The switch has no tunnels.")?,
        Topic::Links => {
            print_links(&mut client)?;
            if bookings {
                client.show::<LinkReport>(Subject::Links).try_for_each(|it| anyhow::Ok(bookings::draw(&it?.link)?))?;
            }
        }
        Topic::Neighbors => print_rows::<Neighbor>(&mut client, "No neighbour is configured, or has been heard.")?,
        Topic::Queues => print_rows::<Queue>(&mut client, "No link has delay queues.")?,
        Topic::Crossconnects => print_rows::<CrossConnect>(&mut client, "The fabric has no cross-connects.")?,
        Topic::Ports => print_rows::<FabricPort>(&mut client, "The switch has no SONET or lambda ports.")?,
    }
    Ok(ExitCode::SUCCESS)
}

fn counts(client: &mut Client) -> anyhow::Result<Counts> {
    client.show(Subject::Counters).next().context("the switch has sent no counters")?
}

/// One item a line, as they arrive. After an error the array stays open, so that it cannot pass for the whole list.
fn print_array(items: impl Iterator<Item = anyhow::Result<Value>>) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let mut is_empty = true;
    for item in items {
        write!(out, "{}\n  {}", if is_empty { '[' } else { ',' }, item?)?;
        is_empty = false;
    }
    writeln!(out, "{}]", if is_empty { '[' } else { '\n' })?;
    Ok(out.flush()?)
}

fn print_rows<T: Row>(client: &mut Client, if_none: &str) -> anyhow::Result<()> {
    let mut rows = client.show::<T>(T::SUBJECT).map(|item| item.map(T::cells)).peekable();
    if rows.peek().is_none() {
        writeln!(io::stdout(), "{if_none}")?;
    }
    while rows.peek().is_some() {
        print_table(T::HEADINGS, rows.by_ref().take(ROWS_PER_TABLE).collect::<anyhow::Result<Vec<_>>>()?)?;
    }
    Ok(())
}

/// A circuit takes slots on a port, and no bandwidth on a link, so the links alone would look unused.
fn print_links(client: &mut Client) -> anyhow::Result<()> {
    print_rows::<LinkReport>(client, "The switch has no links.")?;
    let ports: Vec<FabricPort> = client.show(Subject::Ports).collect::<anyhow::Result<_>>()?;
    if !ports.is_empty() {
        writeln!(io::stdout())?;
        print_table(FabricPort::HEADINGS, ports.into_iter().map(Row::cells))?;
    }
    Ok(())
}

/// Standard output is flushed at the end of each line.
fn print_changes(client: Client, json: bool) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    client.follow_crossconnects().try_for_each(|change| {
        let line = match change? {
            change if json => serde_json::to_string(&change)?,
            FabricChange::Connect(made) => format!("connect     {}", made.cells().join(" -> ")),
            FabricChange::Disconnect(broken) => format!("disconnect  {}", broken.cells().join(" -> ")),
        };
        Ok(writeln!(out, "{line}")?)
    })
}
