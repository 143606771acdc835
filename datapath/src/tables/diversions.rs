//! Which IP traffic the switch takes from Linux, by the longest prefix.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;
use rsvpx_wire::Label;

/// Where the packets go whose longest match is a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    /// The packets stay with Linux. This makes an exception inside a shorter prefix.
    Linux,
    /// The packets enter an LSP by this entry of the fabric. If its link is `scheduled`, only a worker may send them.
    Lsp { entry: Label, mtu: u16, scheduled: bool },
    /// The packets follow the routes, which lead to a link with a scheduler.
    Scheduler { mtu: u16 },
}

#[derive(Default)]
pub struct Diversions {
    courses: PrefixMap<Ipv4Net, Course>,
    has_catch_all: bool,
}

impl Diversions {
    /// The most routes of Linux's that are listed one by one for the schedulers. Each change makes the list anew, and
    /// the list is copied into XDP and into a routing table.
    pub const MAX_LISTED_ROUTES: usize = 4096;

    pub fn new(courses: PrefixMap<Ipv4Net, Course>, has_catch_all: bool) -> Self {
        Self { courses, has_catch_all }
    }

    /// Whether 0.0.0.0/0 stands for Linux's routes, because those are too many to list. Linux must then give the
    /// workers only the packets that its own table sends to a link with a scheduler.
    pub fn has_catch_all(&self) -> bool {
        self.has_catch_all
    }

    #[inline]
    pub fn find(&self, destination: Ipv4Addr) -> Course {
        self.courses.get_lpm(&destination.into()).map_or(Course::Linux, |(_, &course)| course)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Net, Course)> {
        self.courses.iter().map(|(prefix, &course)| (prefix, course))
    }
}
