//! The ports of a SONET or lambda cross-connect: whom each leads to, and which of its slots are free.

use std::net::Ipv4Addr;

use foldhash::HashMap;
use rsvpx_admission::{Slot, SlotMap, Width};
use rsvpx_wire::{InterfaceId, Label};

use crate::settings::{PortSettings, Settings, Switching};

/// A position in [`Settings::ports`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortIndex(pub(super) u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    In,
    Out,
}

/// Adjacent slots of one port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FabricChannel {
    pub port: PortIndex,
    pub slot: Slot,
    pub width: Width,
}

pub struct CircuitPort {
    pub settings: PortSettings,
    slots: [SlotMap; 2],
}

impl CircuitPort {
    #[inline(always)]
    pub fn slots(&self, direction: Direction) -> &SlotMap {
        &self.slots[direction as usize]
    }
}

pub struct Connectivity {
    switching: Switching,
    pub ports: Vec<CircuitPort>,
    incoming: HashMap<InterfaceId, PortIndex>,
    outgoing: HashMap<Ipv4Addr, Vec<PortIndex>>,
}

impl Connectivity {
    pub fn new(settings: &Settings) -> Self {
        let mut table = Self {
            switching: settings.switching,
            ports: Vec::new(),
            incoming: <_>::default(),
            outgoing: <_>::default(),
        };
        for (index, &port) in (0..).map(PortIndex).zip(&settings.ports) {
            table.ports.push(CircuitPort { settings: port, slots: [port.slots; 2].map(SlotMap::new) });
            table.incoming.insert(InterfaceId { node: port.neighbor, id: port.remote_id }, index);
            table.outgoing.entry(port.neighbor).or_default().push(index);
        }
        table
    }

    #[inline(always)]
    pub fn port(&self, index: PortIndex) -> &CircuitPort {
        &self.ports[usize::from(index.0)]
    }

    /// The port at the other end of a neighbour's interface.
    #[inline(always)]
    pub fn facing(&self, interface: InterfaceId) -> Option<PortIndex> {
        self.incoming.get(&interface).copied()
    }

    #[inline(always)]
    pub fn towards(&self, node: Ipv4Addr) -> &[PortIndex] {
        self.outgoing.get(&node).map_or(&[], Vec::as_slice)
    }

    #[inline(always)]
    pub fn claim_lowest(&self, port: PortIndex, direction: Direction, width: Width) -> Option<FabricChannel> {
        self.port(port).slots(direction).claim_lowest(width).map(|slot| FabricChannel { port, slot, width })
    }

    /// The first free one of `channels`.
    pub fn claim_first(
        &self,
        direction: Direction,
        mut channels: impl Iterator<Item = FabricChannel>,
    ) -> Option<FabricChannel> {
        channels.find(|channel| self.port(channel.port).slots(direction).claim(channel.slot, channel.width))
    }

    /// From the lowest up.
    pub fn channels(&self, port: PortIndex, width: Width) -> impl DoubleEndedIterator<Item = FabricChannel> {
        self.port(port).slots(Direction::In).starts(width).map(move |slot| FabricChannel { port, slot, width })
    }

    /// Claims the channel that `label` names, if it exists and is free.
    #[inline(always)]
    pub fn claim(&self, port: PortIndex, direction: Direction, width: Width, label: Label) -> Option<FabricChannel> {
        self.channel(port, width, label).filter(|channel| self.port(port).slots(direction).claim(channel.slot, width))
    }

    #[inline(always)]
    pub fn release(&self, channel: FabricChannel, direction: Direction) {
        self.port(channel.port).slots(direction).release(channel.slot, channel.width);
    }

    /// RFC 4606, section 3, for SONET. Wavelengths count from 1.
    #[inline(always)]
    pub fn label(&self, channel: FabricChannel) -> Label {
        let Slot(slot) = channel.slot;
        match (self.switching, channel.width) {
            (Switching::Lambda, _) => Label(u32::from(slot) + 1),
            _ if self.port(channel.port).settings.slots == 1 => Label::sonet(0, 0),
            (_, Width::One) => Label::sonet(u16::from(slot / 3) + 1, slot % 3 + 1),
            (_, Width::Three) => Label::sonet(u16::from(slot / 3) + 1, 0),
        }
    }

    #[inline(always)]
    pub fn channel(&self, port: PortIndex, width: Width, label: Label) -> Option<FabricChannel> {
        let slot = match (self.switching, width, label.sonet_position()) {
            (Switching::Lambda, ..) => label.0.checked_sub(1)?,
            _ if self.port(port).settings.slots == 1 => 0,
            (_, Width::One, (s @ 1.., u @ 1..=3)) => u32::from(s - 1) * 3 + u32::from(u - 1),
            (_, Width::Three, (s @ 1.., 0)) => u32::from(s - 1) * 3,
            _ => return None,
        };
        Some(FabricChannel { port, slot: Slot(slot.try_into().ok()?), width })
    }
}
