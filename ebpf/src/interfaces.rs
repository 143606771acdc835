//! What the program knows of each interface, and their AF_XDP sockets, as in interfaces.h.

use std::os::fd::BorrowedFd;

use aya::Pod;
use aya::maps::{Array, MapData, XskMap};
use rsvpx_wire::Mac;

use crate::XdpError;

const MAX_INTERFACES: u32 = 256;
const MAX_QUEUES: u32 = 512;

/// What the program does on an interface, besides always steering RSVP to the sockets.
#[derive(Clone, Copy, Debug, Default)]
pub struct Steering {
    /// ARP is steered too.
    pub arp: bool,
    /// And the labelled frames that are not switched.
    pub labelled: bool,
    /// Longer frames are not steered.
    pub longest_frame: Option<usize>,
    /// Frames to this address, the interface's own, are switched. Without it none are.
    pub forward_for: Option<Mac>,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Facts {
    index: u32,
    first_socket: u32,
    longest_frame: u32,
    mac: [u8; 6],
    forwards: u8,
    also_steers: u8,
}

// SAFETY: it holds only integers, and no padding.
unsafe impl Pod for Facts {}

/// A place in the table, and with it a share of the socket map.
#[derive(Clone, Copy)]
pub(crate) struct Slot(u32);

impl Slot {
    fn first_socket(self) -> u32 {
        self.0 * MAX_QUEUES
    }
}

#[derive(Clone)]
struct Tenant {
    facts: Facts,
    /// Where its sockets are in the socket map.
    sockets: Vec<u32>,
}

pub(crate) struct Interfaces {
    table: Array<MapData, Facts>,
    sockets: XskMap<MapData>,
    tenants: Vec<Option<Tenant>>,
}

impl Interfaces {
    pub(crate) fn new(table: Array<MapData, Facts>, sockets: XskMap<MapData>) -> Self {
        Self { table, sockets, tenants: vec![None; MAX_INTERFACES as usize] }
    }

    pub(crate) fn add(&mut self, index: u32, steering: Steering) -> Result<Slot, XdpError> {
        // An interface that is gone may have had this index, and still hold its slot.
        self.amend(index, |facts| facts.index = 0)?;
        let slot = probes(index).find(|slot| self.tenants[slot.0 as usize].is_none());
        let slot = slot.ok_or(XdpError::TooMany { what: "interfaces", limit: MAX_INTERFACES as usize })?;
        let facts = Facts {
            index,
            first_socket: slot.first_socket(),
            longest_frame: steering.longest_frame.and_then(|length| length.try_into().ok()).unwrap_or(u32::MAX),
            mac: steering.forward_for.map_or([0; 6], |mac| mac.0),
            forwards: steering.forward_for.is_some().into(),
            also_steers: u8::from(steering.arp) | u8::from(steering.labelled) << 1,
        };
        self.table.set(slot.0, facts, 0).map_err(XdpError::using_map)?;
        self.tenants[slot.0 as usize] = Some(Tenant { facts, sockets: Vec::new() });
        Ok(slot)
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        // Neither map allocates, so writes within their bounds cannot fail.
        _ = self.table.set(slot.0, Facts::default(), 0);
        for socket in self.tenants[slot.0 as usize].take().into_iter().flat_map(|tenant| tenant.sockets) {
            _ = self.sockets.unset(socket);
        }
    }

    pub(crate) fn steer(&mut self, slot: Slot, queue: u32, socket: BorrowedFd<'_>) -> Result<(), XdpError> {
        if queue >= MAX_QUEUES {
            return Err(XdpError::TooMany { what: "queues on an interface", limit: MAX_QUEUES as usize });
        }
        let place = slot.first_socket() + queue;
        self.sockets.set(place, socket, 0).map_err(XdpError::using_map)?;
        if let Some(tenant) = self.tenants[slot.0 as usize].as_mut().filter(|tenant| !tenant.sockets.contains(&place)) {
            tenant.sockets.push(place);
        }
        Ok(())
    }

    pub(crate) fn set_mac(&mut self, index: u32, mac: Mac) -> Result<(), XdpError> {
        self.amend(index, |facts| facts.mac = mac.0)
    }

    fn amend(&mut self, index: u32, change: impl Fn(&mut Facts)) -> Result<(), XdpError> {
        for (slot, tenant) in (0..).zip(&mut self.tenants) {
            if let Some(Tenant { facts, .. }) = tenant.as_mut().filter(|tenant| tenant.facts.index == index) {
                change(facts);
                self.table.set(slot, *facts, 0).map_err(XdpError::using_map)?;
            }
        }
        Ok(())
    }
}

/// The slots in the order in which the program tries them.
fn probes(index: u32) -> impl Iterator<Item = Slot> {
    (0..MAX_INTERFACES).map(move |probe| Slot(index.wrapping_add(probe) % MAX_INTERFACES))
}
