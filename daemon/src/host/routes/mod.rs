//! Following one IPv4 routing table, change by change.
//!
//! Routes have a socket of their own, so that a storm of them can neither delay nor push out the news of a link.

mod mirror;
mod objects;
mod resync;
mod route;
mod suspects;

use std::collections::HashSet;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use ipnet::Ipv4Net;
use netlink_sys::protocols::NETLINK_ROUTE;
use rsvpx_datapath::RouteTable;

use self::mirror::RouteMirror;
use self::objects::NexthopObjects;
use self::resync::Resync;
pub(super) use self::route::RouteMessage;
use self::route::{Action, Target, parse_in};
pub(super) use self::suspects::Suspect;
use self::suspects::Suspects;
use super::filter;
use super::interfaces::Interfaces;
use super::netlink::{Dump, Events, Requests};
use super::raw::RawMessage;

/// About half a millisecond's work.
const EVENTS_PER_STEP: usize = 128;
/// Linux doubles it, and then holds some 10,000 events.
const EVENT_BUFFER_BYTES: usize = 4 << 20;

pub(super) struct Routes {
    table: u32,
    events: Events,
    mirror: RouteMirror,
    suspects: Suspects,
    resync: Option<Resync>,
    /// Whether the last step left events in the socket.
    has_backlog: bool,
}

impl Routes {
    /// The table is empty until steps have read it.
    pub(super) fn follow(table: u32) -> io::Result<Self> {
        let events = Events::subscribe(NETLINK_ROUTE, &[libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_NEXTHOP])?;
        events.enlarge_buffer(EVENT_BUFFER_BYTES)?;
        filter::keep_routes_of(table, &events)?;
        let mut suspects = Suspects::default();
        suspects.add(Suspect::Anything);
        Ok(Self { table, events, mirror: RouteMirror::default(), suspects, resync: None, has_backlog: false })
    }

    pub(super) fn table(&self) -> &RouteTable {
        &self.mirror.table
    }

    pub(super) fn suspect(&mut self, suspect: Suspect) {
        self.suspects.add(suspect);
    }

    /// Whether another step has work, even if no event comes.
    pub(super) fn is_behind(&self) -> bool {
        self.has_backlog || !self.suspects.is_empty() || self.resync.is_some()
    }

    /// Applies some events, and goes on reading the table if it must. Returns whether it has just read the table's end.
    /// After an error, the next step starts to read the table again.
    pub(super) fn step(&mut self, requests: &mut Requests, interfaces: &Interfaces) -> io::Result<bool> {
        if self.resync.as_ref().is_none_or(Resync::takes_events) {
            self.apply_events(interfaces);
        }
        if let Some(mut resync) = self.resync.take() {
            let is_done = resync.step(&mut self.mirror, interfaces).inspect_err(|_| self.suspect(Suspect::Anything))?;
            self.resync = (!is_done).then_some(resync);
            return Ok(is_done);
        }
        // The backlog comes first: an event from before a dump could bring back a route that Linux has dropped since.
        if !self.has_backlog && !self.suspects.is_empty() {
            if self.suspects.affect(&self.mirror) {
                self.mirror.objects = NexthopObjects::dump(requests)?;
                self.mirror.resolve(interfaces, |route, _| matches!(route.target, Target::NexthopObject(_)));
                self.resync = Some(Resync::start(self.table)?);
            }
            self.suspects = Suspects::default();
        }
        Ok(false)
    }

    /// Takes steps until nothing is left to do. In a storm that may be never, so two whole readings are enough.
    pub(super) fn catch_up(&mut self, requests: &mut Requests, interfaces: &Interfaces) -> io::Result<()> {
        let mut readings = 0;
        loop {
            readings += u8::from(self.step(requests, interfaces)?);
            if !self.is_behind() || readings == 2 {
                return Ok(());
            }
        }
    }

    fn apply_events(&mut self, interfaces: &Interfaces) {
        let mut events = Vec::new();
        self.has_backlog = self.events.take(EVENTS_PER_STEP, |event: Option<RawMessage>| events.push(event));
        let mut changed_objects = HashSet::new();
        for event in events {
            let Some(event) = event else {
                log::info!("routes changed faster than the switch could follow, so it reads the routing table again");
                self.suspect(Suspect::Anything);
                continue;
            };
            if let Some(event) = parse_in(self.table, &event) {
                self.apply(event, interfaces);
            } else if let Some((id, is_gone)) = self.mirror.objects.apply(&event) {
                changed_objects.insert(id);
                if is_gone {
                    self.suspect(Suspect::ObjectRemoved(id));
                }
            }
        }
        if !changed_objects.is_empty() {
            self.mirror.resolve(interfaces, |route, objects| {
                matches!(route.target, Target::NexthopObject(id) if objects.parts(id).any(|it| changed_objects.contains(&it)))
            });
        }
    }

    fn apply(&mut self, event: RouteMessage, interfaces: &Interfaces) {
        let mut routes = self.mirror.routes_of(event.prefix).to_vec();
        // If the dump has this replacement already, applying it again could replace a second route.
        if self.resync.is_some() && event.action == Action::ReplaceFirst && event.route.has_tie_among(&routes) {
            self.suspect(Suspect::Anything);
        }
        event.action.apply(&event.route, &mut routes);
        self.mirror.set(event.prefix, &routes, interfaces);
        if let Some(resync) = &mut self.resync {
            resync.note(event);
        }
    }

    /// Takes up what the interfaces have become, and starts afresh if the links have moved to another VRF.
    pub(super) fn follow_interfaces(&mut self, interfaces: &Interfaces) -> io::Result<()> {
        if interfaces.table() != self.table {
            *self = Self::follow(interfaces.table())?;
        }
        self.mirror.resolve(interfaces, |_, _| true);
        Ok(())
    }
}

/// The prefixes of any table, read at once.
pub(super) fn prefixes_in(table: u32) -> io::Result<Vec<Ipv4Net>> {
    let (mut dump, mut prefixes) = (Dump::begin(RouteMessage::dump_request(table))?, Vec::new());
    let prefix = |entry| RouteMessage::parse(&entry).filter(|entry| entry.table == table).map(|entry| entry.prefix);
    while !dump.read(|entry| prefixes.extend(prefix(entry)))? {}
    Ok(prefixes)
}

impl AsFd for Routes {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}
