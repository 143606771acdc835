//! `rsvpx connect`, `rsvpx modify` and `rsvpx disconnect`: the local switch as a head end.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::bail;
use clap::error::ErrorKind;
use rsvpx_admission::{Bandwidth, Extent, Size};
use rsvpx_control::report::{Failure, RecordedHop, Tunnel, TunnelState, tunnel_title};
use rsvpx_daemon::config::address::parse_address;
use rsvpx_daemon::config::{Notation, Prefix, Waypoint};
use rsvpx_daemon::socket::{Client, Subject};
use rsvpx_te::{Change, Protect, Rejection, Request, Schedule, TunnelSelector};
use rsvpx_wire::Label;

use super::options::Socket;
use super::path_args::PathArgs;
use super::show::protection;
use crate::interruption::remark_on_signal;
use crate::output::{microseconds, print_json, print_table, printable};

const ORDER_STANDS: &str =
    "the switch goes on with the call; `rsvpx show tunnels` lists it, and `rsvpx disconnect` ends it";

#[derive(clap::Args)]
pub(crate) struct Connect {
    #[command(flatten)]
    path: PathArgs,
    /// The most delay from here to the egress, such as 85ms. Every hop then polices the LSP
    #[arg(long, value_name = "TIME", value_parser = Duration::read)]
    max_delay: Option<Duration>,
    /// With --max-delay: the most that it may send at once, such as 15kB [default: 3kB]
    #[arg(long, value_name = "SIZE", requires = "max_delay")]
    burst: Option<Size>,
    /// With --max-delay, in place of --bandwidth: it sends at most one burst in any such time
    #[arg(long, value_name = "TIME", value_parser = Duration::read, requires = "max_delay")]
    interval: Option<Duration>,
    /// Makes the call timed: how much it has to send, such as 200Mb or 25MB
    #[arg(long, value_name = "SIZE", group = "extent")]
    size: Option<Size>,
    /// Makes the call timed: how long it lasts
    #[arg(long, value_name = "TIME", value_parser = Duration::read, group = "extent")]
    duration: Option<Duration>,
    /// For a timed call: how long from now it starts [default: as soon as the answer can be back]
    #[arg(long, value_name = "TIME", value_parser = Duration::read, requires = "extent")]
    start: Option<Duration>,
    /// For a timed call: how much later it may start [default: 0s]
    #[arg(long, value_name = "TIME", value_parser = Duration::read, requires = "extent")]
    wait: Option<Duration>,
    /// For a timed call: the least rate that will do [default: --bandwidth]
    #[arg(long, value_name = "RATE", requires = "extent")]
    min_bandwidth: Option<Bandwidth>,
    /// How long it may wait for room, at all hops together [default: as the switches are set]
    #[arg(long, value_name = "TIME", value_parser = Duration::read)]
    defer: Option<Duration>,
    /// Traffic for this network enters the LSP; may be repeated
    #[arg(long = "prefix", value_name = "NET", value_delimiter = ',', value_parser = Prefix::read)]
    prefixes: Vec<Prefix>,
    /// Ask that a node which preempts the LSP keeps it forwarding while it moves
    #[arg(long)]
    soft_preemption: bool,
    /// Ask each node for a bypass around its next link, or around its next node too
    #[arg(long, value_name = "link|node", value_parser = Protect::read)]
    protect: Option<Protect>,
    /// Ask that those bypasses guarantee the LSP's bandwidth
    #[arg(long, requires = "protect")]
    protect_bandwidth: bool,
    /// A name for the tunnel, which the other switches show too
    #[arg(long)]
    name: Option<String>,
    /// How long to wait for an answer [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = Duration::read)]
    timeout: Option<Duration>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

#[derive(clap::Args)]
pub(crate) struct Modify {
    /// The tunnel's ID or name, or its destination if no other goes there
    #[arg(value_name = "TUNNEL")]
    tunnel: String,
    /// What to reserve from now on
    #[arg(short, long, value_name = "RATE")]
    bandwidth: Option<Bandwidth>,
    /// The next nodes from now on. With no value, the tunnel follows the routes, or its cspf path has no hops to pass
    #[arg(long, value_name = "HOPS", num_args = 0..=1, value_delimiter = ',', value_parser = Waypoint::read)]
    route: Option<Vec<Waypoint>>,
    /// Look for a better path now, and move the tunnel if there is one
    #[arg(long)]
    reoptimize: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

#[derive(clap::Args)]
pub(crate) struct Disconnect {
    /// The tunnel's ID or name, or its destination if no other goes there
    #[arg(value_name = "TUNNEL", required_unless_present = "all")]
    tunnel: Option<String>,
    /// End every tunnel of this switch, those of its file too
    #[arg(long, conflicts_with = "tunnel")]
    all: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

pub(crate) fn connect(args: Connect) -> anyhow::Result<ExitCode> {
    let plain = args.path.request();
    let extent = args.size.map(Extent::Size).or(args.duration.map(Extent::Duration));
    let request = Request {
        max_delay: args.max_delay,
        burst: args.burst,
        interval: args.interval,
        schedule: extent.map(|extent| Schedule {
            extent,
            start: args.start,
            wait: args.wait.unwrap_or_default(),
            least_bandwidth: args.min_bandwidth,
        }),
        defer: args.defer,
        prefixes: args.prefixes.iter().map(|prefix| prefix.0).collect(),
        name: args.name,
        soft_preemption: args.soft_preemption,
        protect: args.protect,
        protect_bandwidth: args.protect_bandwidth,
        timeout: args.timeout.unwrap_or(plain.timeout),
        ..plain
    };
    match request.check() {
        // Flags that contradict each other are a usage error, with its exit status.
        Err(why @ Rejection::RouteAndMethod) => {
            clap::Error::raw(ErrorKind::ArgumentConflict, format!("{why}\n")).exit()
        }
        checked => checked?,
    }
    let mut client = Client::connect(&args.socket.path)?;
    remark_on_signal(ORDER_STANDS)?;
    let tunnel = client.set_up(&request)?;
    if args.json {
        print_json(&tunnel)?;
    }
    match (tunnel.state, &tunnel.failure) {
        (TunnelState::Up, _) if args.json => {}
        (TunnelState::Up, _) => print_lsp(&tunnel)?,
        (_, Some(failure)) => bail!("no LSP to {}: {}", tunnel.destination, explain(failure)),
        (_, None) => bail!(
            "no LSP to {}: the tunnel was disconnected while it was set up, or the switch stopped",
            tunnel.destination
        ),
    }
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn modify(args: Modify) -> anyhow::Result<ExitCode> {
    let change = Change {
        bandwidth: args.bandwidth,
        route: args.route.map(|hops| hops.iter().map(|hop| hop.0).collect()),
        reoptimize: args.reoptimize,
    };
    let mut client = Client::connect(&args.socket.path)?;
    // The answer does not say whether the tunnel has moved, so its LSP is compared with the one that it had.
    let before: Vec<Tunnel> =
        if change.reoptimize && !args.json { client.show(Subject::Tunnels).collect::<Result<_, _>>()? } else { vec![] };
    let tunnel = client.modify(selection(args.tunnel), change)?;
    let has_stayed = before.iter().any(|it| (it.id, it.lsp_id, it.state) == (tunnel.id, tunnel.lsp_id, tunnel.state));
    if args.json {
        print_json(&tunnel)?;
    }
    match (tunnel.state, &tunnel.failure) {
        (TunnelState::Up, None) if args.json => {}
        (TunnelState::Up, None) if has_stayed => writeln!(io::stdout(), "{} has no better path", title(&tunnel))?,
        (TunnelState::Up, None) => print_lsp(&tunnel)?,
        (TunnelState::Up, Some(failure)) => bail!("{} stays as it was: {}", title(&tunnel), explain(failure)),
        (state, failure) => {
            bail!("{} is {state}: {}", title(&tunnel), failure.as_ref().map_or("it was disconnected".into(), explain))
        }
    }
    Ok(ExitCode::SUCCESS)
}

pub(super) fn selection(text: String) -> TunnelSelector {
    match (text.parse(), parse_address(&text)) {
        (Ok(id), _) => TunnelSelector::Id(id),
        (_, Ok(address)) => TunnelSelector::Destination(address),
        _ => TunnelSelector::Name(text),
    }
}

pub(crate) fn disconnect(args: Disconnect) -> anyhow::Result<ExitCode> {
    let which = args.tunnel.map_or(TunnelSelector::All, selection);
    let ended = Client::connect(&args.socket.path)?.tear_down(which)?;
    match &ended[..] {
        _ if args.json => print_json(&ended)?,
        [] => writeln!(io::stdout(), "The switch has no tunnels.")?,
        _ => ended.iter().try_for_each(|tunnel| writeln!(io::stdout(), "{} has ended", title(tunnel)))?,
    }
    Ok(ExitCode::SUCCESS)
}

pub(super) fn explain(failure: &Failure) -> String {
    printable(&failure.to_string())
}

fn title(tunnel: &Tunnel) -> String {
    printable(&tunnel_title(tunnel.id, tunnel.name.as_deref(), tunnel.destination))
}

fn print_lsp(tunnel: &Tunnel) -> io::Result<()> {
    let mut out = io::stdout();
    let setup = Duration::from_micros(tunnel.setup_us.unwrap_or_default());
    writeln!(out, "{} is up with {}, set up in {setup:?}", title(tunnel), tunnel.bandwidth)?;
    if let Some(((start, duration), offset)) = tunnel.starts_in_us.zip(tunnel.duration_us).zip(tunnel.offset_us) {
        let later = if offset == 0 {
            String::new()
        } else {
            format!(", which is {} later than asked for", microseconds(offset))
        };
        writeln!(
            out,
            "start in {}{later}, and send at {} for {}",
            microseconds(start),
            tunnel.bandwidth,
            microseconds(duration)
        )?;
    }
    if let Some(((link, next_hop), label)) = tunnel.out_link.as_deref().zip(tunnel.next_hop).zip(tunnel.out_label) {
        writeln!(out, "it leaves on {} to {next_hop} with label {}", printable(link), describe(label))?;
    }
    tunnel.prefixes.iter().try_for_each(|prefix| writeln!(out, "it carries traffic for {prefix}"))?;
    if let Some(((granted, asked), burst)) = tunnel.granted_delay_us.zip(tunnel.max_delay_us).zip(tunnel.burst) {
        let [granted, asked] = [granted, asked].map(microseconds);
        writeln!(out, "its delay is at most {granted} of the {asked} asked for, with bursts of up to {burst}")?;
    }
    if !tunnel.offers_us.is_empty() {
        writeln!(
            out,
            "the search found paths of {}",
            tunnel.offers_us.iter().copied().map(microseconds).collect::<Vec<_>>().join(", ")
        )?;
    }
    if let Some(protection) = protection::of_tunnel(tunnel) {
        let may_grow = tunnel.max_delay_us.is_none() && tunnel.duration_us.is_none() && tunnel.bypass.is_none();
        writeln!(out, "{protection}{}", if may_grow { " so far; `rsvpx show tunnels` follows that" } else { "" })?;
    }
    if tunnel.route.is_empty() {
        return writeln!(out, "the route was not recorded");
    }
    let cells = |hop: &RecordedHop| vec![hop.address.to_string(), hop.label.map_or("-".into(), describe)];
    if tunnel.granted_delay_us.is_none() {
        return print_table(&["HOP", "LABEL"], tunnel.route.iter().map(cells));
    }
    let own = (vec!["this switch".into(), "-".into()], tunnel.own_delay_us);
    let rows = [own].into_iter().chain(tunnel.route.iter().map(|hop| (cells(hop), hop.delay_us)));
    print_table(
        &["HOP", "LABEL", "DELAY"],
        rows.map(|(cells, delay)| [cells, vec![delay.map_or("-".into(), microseconds)]].concat()),
    )
}

pub(super) fn describe(label: Label) -> String {
    match label {
        Label::IMPLICIT_NULL => "3 (implicit null)".into(),
        Label::EXPLICIT_NULL => "0 (explicit null)".into(),
        Label(label) => label.to_string(),
    }
}
