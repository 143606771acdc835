//! Which VRF an interface is in. A switch has one routing table, so its links must all be in one VRF, or in none.

use netlink_packet_route::link::{InfoData, InfoVrf, LinkAttribute, LinkInfo, LinkMessage};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Vrf {
    pub(super) ifindex: u32,
    pub(super) name: String,
    pub(super) table: u32,
}

impl Vrf {
    /// The VRF that the interface is enslaved to, or is itself. The master of a bond's or a bridge's port is no VRF.
    pub(super) fn of(interface: &LinkMessage, all: &[LinkMessage]) -> Option<Self> {
        let master = interface.attributes.iter().find_map(|attribute| match attribute {
            LinkAttribute::Controller(master) => all.iter().find(|other| other.header.index == *master),
            _ => None,
        });
        Self::parse(master.unwrap_or(interface))
    }

    fn parse(interface: &LinkMessage) -> Option<Self> {
        let (mut name, mut table) = (None, None);
        for attribute in &interface.attributes {
            match attribute {
                LinkAttribute::IfName(text) => name = Some(text),
                LinkAttribute::LinkInfo(details) => table = details.iter().find_map(vrf_table),
                _ => {}
            }
        }
        Some(Self { ifindex: interface.header.index, table: table?, name: name?.clone() })
    }
}

fn vrf_table(detail: &LinkInfo) -> Option<u32> {
    let LinkInfo::Data(InfoData::Vrf(settings)) = detail else { return None };
    settings.iter().find_map(|setting| if let InfoVrf::TableId(table) = setting { Some(*table) } else { None })
}

/// For messages: "the VRF red", or "no VRF".
pub(super) fn describe(vrf: Option<&Vrf>) -> String {
    vrf.map_or("no VRF".into(), |vrf| format!("the VRF {}", vrf.name))
}

/// The routing table of a VRF, or the main one.
pub(super) fn table(vrf: Option<&Vrf>) -> u32 {
    vrf.map_or(libc::RT_TABLE_MAIN.into(), |vrf| vrf.table)
}
