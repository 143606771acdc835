//! Linux's next-hop objects and their groups, which routes name by ID.

use std::collections::HashMap;
use std::io;

use super::route::{self, Gateway, Path};
use crate::host::netlink::Requests;
use crate::host::raw::{self, RawMessage};

// From linux/rtnetlink.h and linux/nexthop.h.
const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
const RTM_GETNEXTHOP: u16 = 106;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHMSG_LENGTH: usize = 8;
const GROUP_MEMBER_LENGTH: usize = 8;

enum NexthopObject {
    /// A black hole has the interface index zero.
    Single(Path),
    /// The IDs of its members, which are never groups.
    Group(Vec<u32>),
}

#[derive(Default)]
pub(super) struct NexthopObjects(HashMap<u32, NexthopObject>);

impl NexthopObjects {
    pub(super) fn dump(requests: &mut Requests) -> io::Result<Self> {
        match requests.dump(RawMessage::request(RTM_GETNEXTHOP, &[0; NHMSG_LENGTH], &[]), |entry| parse(&entry)) {
            // Linux before 5.3 has no such objects.
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(Self::default()),
            objects => Ok(Self(objects?.into_iter().collect())),
        }
    }

    /// Returns the ID of the object that the event is about, if it is about one, and whether the object is gone.
    pub(super) fn apply(&mut self, event: &RawMessage) -> Option<(u32, bool)> {
        let (id, object) = parse(event)?;
        let is_gone = event.kind == RTM_DELNEXTHOP;
        if is_gone {
            self.0.remove(&id)
        } else {
            self.0.insert(id, object)
        };
        Some((id, is_gone))
    }

    /// The object's own ID, and those of its members if it is a group.
    pub(super) fn parts(&self, id: u32) -> impl Iterator<Item = u32> {
        let members = if let Some(NexthopObject::Group(members)) = self.0.get(&id) { &members[..] } else { &[] };
        members.iter().copied().chain([id])
    }

    pub(super) fn paths(&self, id: u32) -> impl Iterator<Item = Path> {
        self.parts(id).filter_map(|id| self.0.get(&id)?.path())
    }

    pub(super) fn all_paths(&self) -> impl Iterator<Item = Path> {
        self.0.values().filter_map(NexthopObject::path)
    }
}

impl NexthopObject {
    fn path(&self) -> Option<Path> {
        if let Self::Single(path) = self { Some(*path) } else { None }
    }
}

fn parse(message: &RawMessage) -> Option<(u32, NexthopObject)> {
    let attributes =
        message.payload.get(NHMSG_LENGTH..).filter(|_| matches!(message.kind, RTM_NEWNEXTHOP | RTM_DELNEXTHOP))?;
    let (mut id, mut members, mut path) = (None, None, Path::default());
    for (kind, value) in raw::attributes(attributes) {
        match kind {
            NHA_ID => id = raw::number(value),
            NHA_GROUP => members = Some(value.chunks(GROUP_MEMBER_LENGTH).filter_map(raw::number).collect()),
            NHA_OIF => path.ifindex = raw::number(value)?,
            NHA_GATEWAY => path.gateway = route::address(value).map_or(Gateway::Ipv6, Gateway::Ipv4),
            _ => {}
        }
    }
    Some((id?, members.map_or(NexthopObject::Single(path), NexthopObject::Group)))
}
