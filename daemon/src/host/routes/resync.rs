//! Reading a whole routing table again, a little at a time, while its events go on being applied.
//!
//! Linux dumps routes by ascending address. So one pass over the dump and the mirror finds what differs, and the
//! mirror stays in use throughout.

use std::collections::{HashMap, VecDeque};
use std::io;

use ipnet::Ipv4Net;

use super::mirror::RouteMirror;
use super::route::{Action, KernelRoute, RouteMessage, parse_in};
use crate::host::interfaces::Interfaces;
use crate::host::netlink::Dump;

/// About half a millisecond's work.
const PREFIXES_PER_STEP: usize = 512;
/// Further events wait in their socket until the table has been read.
const MAX_JOURNAL: usize = 65_536;

pub(super) struct Resync {
    table: u32,
    /// `None` once the dump has ended.
    dump: Option<Dump>,
    /// What has been read and not yet compared, sorted by prefix.
    dumped: VecDeque<(Ipv4Net, KernelRoute)>,
    /// The mirror is right up to this prefix.
    position: Option<Ipv4Net>,
    /// The events since the dump began. An entry of the dump may be older than they are.
    journal: HashMap<Ipv4Net, Vec<(Action, KernelRoute)>>,
    journal_length: usize,
}

impl Resync {
    pub(super) fn start(table: u32) -> io::Result<Self> {
        Ok(Self {
            table,
            dump: Some(Dump::begin(RouteMessage::dump_request(table))?),
            dumped: VecDeque::new(),
            position: None,
            journal: HashMap::new(),
            journal_length: 0,
        })
    }

    pub(super) fn takes_events(&self) -> bool {
        self.journal_length < MAX_JOURNAL
    }

    pub(super) fn note(&mut self, event: RouteMessage) {
        self.journal.entry(event.prefix).or_default().push((event.action, event.route));
        self.journal_length += 1;
    }

    /// Returns whether the whole table has been read.
    pub(super) fn step(&mut self, mirror: &mut RouteMirror, interfaces: &Interfaces) -> io::Result<bool> {
        let mut routes = Vec::new();
        for _ in 0..PREFIXES_PER_STEP {
            if self.needs_more() {
                return self.read().map(|()| false);
            }
            let dumped = self.dumped.front().map(|&(prefix, _)| prefix);
            let Some(prefix) = dumped.into_iter().chain(mirror.table.prefix_after(self.position)).min() else {
                return Ok(true);
            };
            routes.clear();
            while let Some((_, route)) = self.dumped.pop_front_if(|(next, _)| *next == prefix) {
                routes.push(route);
            }
            for (action, route) in self.journal.get(&prefix).into_iter().flatten() {
                action.apply(route, &mut routes);
            }
            mirror.set(prefix, &routes, interfaces);
            self.position = self.position.max(Some(prefix));
        }
        Ok(false)
    }

    /// The routes of the last address that was read may go on in the next datagram.
    fn needs_more(&self) -> bool {
        let address = |entry: Option<&(Ipv4Net, KernelRoute)>| entry.map(|(prefix, _)| prefix.addr());
        self.dump.is_some() && address(self.dumped.front()) == address(self.dumped.back())
    }

    fn read(&mut self) -> io::Result<()> {
        let Some(dump) = &mut self.dump else { return Ok(()) };
        let take = |entry| self.dumped.extend(parse_in(self.table, &entry).map(|entry| (entry.prefix, entry.route)));
        if dump.read(take)? {
            self.dump = None;
        }
        // The sort is stable, so the routes of one prefix stay in Linux's order.
        self.dumped.make_contiguous().sort_by_key(|&(prefix, _)| prefix);
        Ok(())
    }
}
