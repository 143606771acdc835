//! Where the generator stands, and what its calls ask for.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, Width};
use rsvpx_wire::{InterfaceId, Mac, RouteHop};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Side {
    Head,
    Tail,
}

/// One end alone, or both around a device.
#[derive(Clone, Debug)]
pub struct Setup {
    pub head: Option<HeadSetup>,
    pub tail: Option<TailSetup>,
    /// Show support for RFC 2961, and send Bundles to a neighbour that shows it too.
    pub bundle: bool,
}

/// The generator's presence on one link.
#[derive(Clone, Copy, Debug)]
pub struct Station {
    pub mac: Mac,
    pub address: Ipv4Addr,
    pub mtu: u32,
    pub speed: Option<Bandwidth>,
}

#[derive(Clone, Debug)]
pub struct HeadSetup {
    pub station: Station,
    /// The device's address on the head's link.
    pub via: Ipv4Addr,
    /// A [`Driver`](super::Driver) finds a missing one with ARP.
    pub via_mac: Option<Mac>,
    /// The tunnel endpoint.
    pub destination: Ipv4Addr,
    /// Without one, MPLS calls name the device, the tail and the destination, and SONET calls no route.
    pub route: Option<Vec<RouteHop>>,
    /// The addresses for SENDER_TEMPLATE, each good for 65,535 calls at once. By default the station's.
    pub senders: Option<Ipv4Net>,
    pub service: Service,
    /// Whether MPLS calls ask for local protection, and for the recorded labels that it needs (RFC 4090, 5).
    pub asks_for_protection: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct TailSetup {
    pub station: Station,
    /// The device's address on the tail's link. Asking for its MAC teaches the device ours before the trial.
    pub via: Option<Ipv4Addr>,
}

#[derive(Clone, Copy, Debug)]
pub enum Service {
    Mpls(Bandwidth),
    /// MPLS with a delay bound of this much beyond burst / rate.
    Bounded(Bandwidth, Duration),
    /// An STS-1 or STS-3c on the head's cross-connect port.
    Sonet {
        signal: Width,
        port: InterfaceId,
    },
}

impl Setup {
    /// Both ends, with small MPLS calls from `head` through the device at `via` to `tail`.
    pub fn around(head: Station, via: Ipv4Addr, tail: Station) -> Self {
        Self {
            head: Some(HeadSetup::new(head, via, tail.address)),
            tail: Some(TailSetup { station: tail, via: None }),
            bundle: false,
        }
    }

    /// The same on links that exist only in memory, where every MAC is [`Mac::derived_from`] its address.
    pub fn in_memory(head: Ipv4Addr, via: Ipv4Addr, tail: Ipv4Addr) -> Self {
        let station = |address| Station { mac: Mac::derived_from(address), address, mtu: 1500, speed: None };
        let head = HeadSetup { via_mac: Some(Mac::derived_from(via)), ..HeadSetup::new(station(head), via, tail) };
        Self { head: Some(head), tail: Some(TailSetup { station: station(tail), via: None }), bundle: false }
    }

    pub(super) fn station(&self, side: Side) -> Option<Station> {
        match side {
            Side::Head => self.head.as_ref().map(|head| head.station),
            Side::Tail => self.tail.map(|tail| tail.station),
        }
    }
}

impl HeadSetup {
    pub fn new(station: Station, via: Ipv4Addr, destination: Ipv4Addr) -> Self {
        let service = Service::Mpls(Bandwidth::from_bits_per_second(1000));
        Self {
            station,
            via,
            via_mac: None,
            destination,
            route: None,
            senders: None,
            service,
            asks_for_protection: false,
        }
    }

    pub(super) fn explicit_route(&self, tail: Option<Ipv4Addr>) -> Vec<RouteHop> {
        match (&self.route, self.service) {
            (Some(route), _) => route.clone(),
            (None, Service::Sonet { .. }) => Vec::new(),
            (None, Service::Mpls(_) | Service::Bounded(..)) => {
                let mut route = vec![RouteHop::strict(self.via)];
                route.extend(tail.map(RouteHop::strict));
                // Nothing says how far away a tail on another host is.
                route.push(RouteHop { loose: tail.is_none(), ..RouteHop::strict(self.destination) });
                route.dedup_by_key(|hop| hop.address);
                route
            }
        }
    }
}
