//! What the program knows of each interface, and their AF_XDP sockets, as in interfaces.h.

use std::mem;
use std::os::fd::BorrowedFd;

use aya::Pod;
use aya::maps::{Array, MapData, XskMap};
use rsvpx_wire::Mac;

use crate::{FrameTraits, XdpError};

const MAX_INTERFACES: u32 = 256;
const MAX_QUEUES: u32 = 512;

/// What the program does on an interface, besides always steering RSVP to the sockets.
#[derive(Clone, Copy, Debug, Default)]
pub struct LinkSteering {
    /// ARP is steered too.
    pub arp: bool,
    /// And the labelled frames that are not switched.
    pub labelled: bool,
    /// Longer frames are not steered.
    pub longest_frame: Option<usize>,
    /// Without this, no frames are switched.
    pub forwarding: Option<Forwarding>,
    /// The program passes every frame of a bond's backup member, so that the bond can drop duplicates.
    pub is_standby: bool,
}

/// How the program switches the frames of one of a switch's links.
#[derive(Clone, Copy, Debug)]
pub struct Forwarding {
    pub link: u8,
    /// Only frames to this address, the link's own, are switched.
    pub mac: Mac,
    pub frame_traits: FrameTraits,
    /// Traffic that needs a worker is passed to Linux and the link's packet socket, instead of being steered.
    pub passes_traffic: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C)]
pub(crate) struct Facts {
    index: u32,
    first_socket: u32,
    longest_frame: u32,
    mac: [u8; 6],
    forwards: u8,
    also_steers: u8,
    link: u8,
    frame_traits: u8,
    passes_traffic: u8,
    is_standby: u8,
}

impl Facts {
    fn new(index: u32, slot: InterfaceSlot, steering: LinkSteering) -> Self {
        let LinkSteering { arp, labelled, longest_frame, forwarding, is_standby } = steering;
        Self {
            index,
            first_socket: slot.first_socket(),
            longest_frame: longest_frame.and_then(|length| length.try_into().ok()).unwrap_or(u32::MAX),
            mac: forwarding.map_or([0; 6], |it| it.mac.0),
            forwards: forwarding.is_some().into(),
            also_steers: u8::from(arp) | u8::from(labelled) << 1,
            link: forwarding.map_or(u8::MAX, |it| it.link),
            frame_traits: forwarding.map_or(0, |it| it.frame_traits.0),
            passes_traffic: forwarding.is_some_and(|it| it.passes_traffic).into(),
            is_standby: is_standby.into(),
        }
    }
}

// SAFETY: it holds only integers, and no padding.
unsafe impl Pod for Facts {}

/// A place in the table, and with it a share of the socket map.
#[derive(Clone, Copy)]
pub(crate) struct InterfaceSlot(u32);

impl InterfaceSlot {
    fn first_socket(self) -> u32 {
        self.0 * MAX_QUEUES
    }
}

#[derive(Clone)]
struct Tenant {
    facts: Facts,
    /// Where its sockets are in the socket map.
    sockets: Vec<u32>,
    tenure: Tenure,
}

#[derive(Clone, Copy, PartialEq)]
enum Tenure {
    Own,
    /// An earlier process has made the entry, and this process has not registered the interface.
    Inherited,
    /// This process has registered the interface too. A removal leaves the entry in place, as inherited.
    Shared,
}

pub(crate) struct InterfaceMap {
    table: Array<MapData, Facts>,
    sockets: XskMap<MapData>,
    tenants: Vec<Option<Tenant>>,
}

impl InterfaceMap {
    /// The entries that the table has already are an earlier process's. Its sockets left the map when they were closed.
    pub(crate) fn new(table: Array<MapData, Facts>, sockets: XskMap<MapData>) -> Result<Self, XdpError> {
        let tenant = |facts: Facts| {
            (facts.index != 0).then_some(Tenant { facts, sockets: Vec::new(), tenure: Tenure::Inherited })
        };
        let tenants = table.iter().map(|facts| facts.map(tenant)).collect::<Result<_, _>>();
        Ok(Self { tenants: tenants.map_err(XdpError::using_map)?, table, sockets })
    }

    /// Removes the inherited entries that this process has not registered, and makes the others its own.
    pub(crate) fn release_inherited(&mut self) {
        for slot in (0..MAX_INTERFACES).map(InterfaceSlot) {
            let tenant = self.tenants[slot.0 as usize].as_mut();
            if tenant.map(|tenant| mem::replace(&mut tenant.tenure, Tenure::Own)) == Some(Tenure::Inherited) {
                self.remove(slot);
            }
        }
    }

    pub(crate) fn add(&mut self, index: u32, steering: LinkSteering) -> Result<InterfaceSlot, XdpError> {
        if let Some(known) = probes(index).find(|&slot| self.facts(slot).is_some_and(|facts| facts.index == index)) {
            if let Some(tenant) = self.tenants[known.0 as usize].as_mut().filter(|it| it.tenure == Tenure::Inherited) {
                tenant.tenure = Tenure::Shared;
                return self.set_steering(known, steering).map(|()| known);
            }
            // An interface that is gone has had this index, and still holds its slot.
            self.amend(known, |facts| Facts { index: 0, ..facts })?;
        }
        let slot = probes(index).find(|slot| self.tenants[slot.0 as usize].is_none());
        let slot = slot.ok_or(XdpError::TooMany { what: "interfaces", limit: MAX_INTERFACES as usize })?;
        let facts = Facts::new(index, slot, steering);
        self.table.set(slot.0, facts, 0).map_err(XdpError::using_map)?;
        self.tenants[slot.0 as usize] = Some(Tenant { facts, sockets: Vec::new(), tenure: Tenure::Own });
        Ok(slot)
    }

    pub(crate) fn remove(&mut self, slot: InterfaceSlot) {
        let place = &mut self.tenants[slot.0 as usize];
        let Some(Tenant { facts, sockets, tenure }) = place.take() else { return };
        // Neither map allocates, so writes within their bounds cannot fail.
        match tenure {
            Tenure::Own => _ = self.table.set(slot.0, Facts::default(), 0),
            _ => *place = Some(Tenant { facts, sockets: Vec::new(), tenure: Tenure::Inherited }),
        }
        for socket in sockets {
            _ = self.sockets.unset(socket);
        }
    }

    pub(crate) fn steer(&mut self, slot: InterfaceSlot, queue: u32, socket: BorrowedFd<'_>) -> Result<(), XdpError> {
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

    pub(crate) fn set_steering(&mut self, slot: InterfaceSlot, steering: LinkSteering) -> Result<(), XdpError> {
        self.amend(slot, |facts| Facts::new(facts.index, slot, steering))
    }

    fn facts(&self, slot: InterfaceSlot) -> Option<Facts> {
        self.tenants[slot.0 as usize].as_ref().map(|tenant| tenant.facts)
    }

    fn amend(&mut self, slot: InterfaceSlot, change: impl Fn(Facts) -> Facts) -> Result<(), XdpError> {
        let Some(Tenant { facts, .. }) = &mut self.tenants[slot.0 as usize] else { return Ok(()) };
        let changed = change(*facts);
        if changed != *facts {
            self.table.set(slot.0, changed, 0).map_err(XdpError::using_map)?;
            *facts = changed;
        }
        Ok(())
    }
}

/// The slots in the order in which the program tries them.
fn probes(index: u32) -> impl Iterator<Item = InterfaceSlot> {
    (0..MAX_INTERFACES).map(move |probe| InterfaceSlot(index.wrapping_add(probe) % MAX_INTERFACES))
}
