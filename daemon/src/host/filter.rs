//! Socket filters, by which the kernel drops the events that would only wake the switch or fill its socket.

use std::io;

use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
use socket2::{SockFilter, SockRef};

use super::marks::PROTOCOL;
use super::netlink::Events;

// Offsets in a message. A filter loads in network byte order, and netlink is in the host's.
const NLMSG_TYPE: u32 = 4;
const NLMSG_PID: u32 = 12;
const RTM_TABLE: u32 = 20;
const RTM_PROTOCOL: u32 = 21;

/// Of the events about routes, keeps those of one table, unless a switch made the route.
pub(super) fn keep_routes_of(table: u32, events: &Events) -> io::Result<()> {
    // Tables above 255 share one number in the header, and the reader tells them apart.
    let table = u8::try_from(table).unwrap_or(libc::RT_TABLE_COMPAT);
    SockRef::from(events).attach_filter(&[
        load(BPF_H, NLMSG_TYPE),
        skip(libc::RTM_NEWROUTE.to_be(), 1, 0),
        skip(libc::RTM_DELROUTE.to_be(), 0, 4),
        load(BPF_B, RTM_TABLE),
        skip(table, 0, 3),
        load(BPF_B, RTM_PROTOCOL),
        skip(PROTOCOL, 1, 0),
        keep(u32::MAX),
        keep(0),
    ])
}

/// Of the events about routes and rules, keeps the removals that were not requested through `own_port`, and of
/// routes only those that a switch made.
pub(super) fn keep_foreign_removals(own_port: u32, events: &Events) -> io::Result<()> {
    SockRef::from(events).attach_filter(&[
        load(BPF_H, NLMSG_TYPE),
        skip(libc::RTM_NEWROUTE.to_be(), 8, 0),
        skip(libc::RTM_NEWRULE.to_be(), 7, 0),
        skip(libc::RTM_DELRULE.to_be(), 3, 0),
        skip(libc::RTM_DELROUTE.to_be(), 0, 4),
        load(BPF_B, RTM_PROTOCOL),
        skip(PROTOCOL, 0, 3),
        load(BPF_W, NLMSG_PID),
        skip(own_port.to_be(), 1, 0),
        keep(u32::MAX),
        keep(0),
    ])
}

fn load(size: u32, offset: u32) -> SockFilter {
    SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, offset)
}

/// Skips so many instructions if the loaded value is equal, and so many if it is not.
fn skip(value: impl Into<u32>, if_equal: u8, if_not: u8) -> SockFilter {
    SockFilter::new((BPF_JMP | BPF_JEQ) as u16, if_equal, if_not, value.into())
}

fn keep(bytes: u32) -> SockFilter {
    SockFilter::new(BPF_RET as u16, 0, 0, bytes)
}
