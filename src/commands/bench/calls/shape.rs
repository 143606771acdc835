//! What each call asks for, and how calls are timed.

use std::net::Ipv4Addr;
use std::time::Duration;

use humantime::parse_duration;
use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, Width};
use rsvpx_bench::calls::{Arrivals, HeadSetup, Load, Service};
use rsvpx_daemon::config::address::{parse_address, parse_hop, parse_network};
use rsvpx_wire::{InterfaceId, RouteHop};

#[derive(clap::Args)]
#[command(next_help_heading = "Calls")]
pub(crate) struct ShapeArgs {
    /// The most calls under way at once [default: 256 without a rate, else 65535 or more]
    #[arg(short = 'l', long, value_name = "N")]
    in_flight: Option<u32>,
    /// How long a call is held between Resv and PathTear
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "0s", requires = "head")]
    hold: Duration,
    /// How calls are spaced at a given rate
    #[arg(long, value_name = "even|poisson", value_parser = parse_arrivals, default_value_t, requires = "head")]
    arrivals: Arrivals,
    /// The seed of Poisson arrivals
    #[arg(long, value_name = "N", default_value_t = Load::default().seed)]
    seed: u64,
    /// What each MPLS call reserves
    #[arg(long, default_value = "1kbps", requires = "head")]
    bandwidth: Bandwidth,
    /// Ask for SONET time slots instead of MPLS labels
    #[arg(long, value_name = "SIGNAL", ignore_case = true, conflicts_with = "bandwidth", requires_all = ["head", "port_id"])]
    sonet: Option<Signal>,
    /// SONET: the head's number for its port to the device
    #[arg(long, value_name = "N", requires = "sonet")]
    port_id: Option<u32>,
    /// SONET: the head's user-plane address [default: its address]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, requires = "sonet")]
    node: Option<Ipv4Addr>,
    // Unlike `connect`, this option takes any address, since a device may be tested with a bad route.
    /// The explicit route: ADDRESS or ADDRESS:loose, with commas between [default: device, tail, destination]
    #[arg(long, value_name = "HOPS", value_delimiter = ',', value_parser = parse_hop, requires = "head")]
    route: Option<Vec<RouteHop>>,
    /// Send no explicit route
    #[arg(long, conflicts_with = "route", requires = "head")]
    no_route: bool,
    /// Sender addresses, one for each 65535 calls in flight [default: the head's address]
    #[arg(long, value_name = "PREFIX", value_parser = parse_network, requires = "head")]
    senders: Option<Ipv4Net>,
    /// How long to wait for a Resv, or for a PathTear to reach the tail
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "2s")]
    timeout: Duration,
    /// The refresh period of held calls
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "30s")]
    refresh: Duration,
    /// A trial is invalid if over 1% of its calls start more than this late
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "5ms")]
    max_lag: Duration,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Signal {
    #[value(name = "sts-1")]
    Sts1,
    #[value(name = "sts-3c")]
    Sts3c,
}

impl ShapeArgs {
    /// A load that has yet to be given its rate and its end.
    pub(crate) fn load(&self) -> Load {
        let Self { in_flight, hold, arrivals, seed, timeout, refresh, max_lag, .. } = *self;
        Load { in_flight, hold, arrivals, seed, timeout, refresh, max_lag, ..Load::default() }
    }

    pub(super) fn apply_to(&self, head: HeadSetup) -> HeadSetup {
        let service = match self.sonet.zip(self.port_id) {
            None => Service::Mpls(self.bandwidth),
            Some((signal, id)) => Service::Sonet {
                signal: match signal {
                    Signal::Sts1 => Width::One,
                    Signal::Sts3c => Width::Three,
                },
                port: InterfaceId { node: self.node.unwrap_or(head.station.address), id },
            },
        };
        let route = self.route.clone().or(self.no_route.then(Vec::new));
        HeadSetup { service, route, senders: self.senders, ..head }
    }
}

fn parse_arrivals(text: &str) -> Result<Arrivals, &'static str> {
    text.parse().map_err(|_| "write even or poisson")
}
