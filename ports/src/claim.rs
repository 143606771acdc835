//! Keeping Linux's IP stack from acting on RSVP that a packet socket has also received.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashSet};
use std::num::NonZeroU32;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, PoisonError};
use std::{io, iter};

use nix::net::if_::if_nametoindex;
use nix::sys::socket::setsockopt;
use nix::{setsockopt_impl, sockopt_impl};
use rsvpx_wire::PROTOCOL_RSVP;
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use super::error::Cause;
use super::{Hardware, Hold, HoldKind};

sockopt_impl!(RouterAlert, SetOnly, libc::IPPROTO_IP, libc::IP_ROUTER_ALERT, bool);

const DROP_ALL: SockFilter = SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0);

/// The raw sockets that claim RSVP on one link, keyed by the index of the interface that each is bound to.
#[derive(Default)]
pub(super) struct Claims(Mutex<BTreeMap<u32, Arc<OwnedFd>>>);

impl Claims {
    /// Claims RSVP on the link, its VLAN interfaces and their VRFs, and drops all other claims. The link alone is not
    /// enough, because Linux's IP stack sees a packet as arriving on the VLAN interface or on the VRF.
    pub(super) fn follow(&self, link: &Hardware, vrfs: &[String]) -> Result<(), Cause> {
        let names = iter::once(&link.name).chain(&link.vlans).chain(vrfs);
        let wanted: HashSet<u32> = names.filter_map(|name| if_nametoindex(name.as_str()).ok()).collect();
        let mut claims = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        claims.retain(|index, _| wanted.contains(index));
        for index in wanted {
            if let Entry::Vacant(place) = claims.entry(index) {
                place.insert(claim(index).map_err(Cause::failed_to("open a raw RSVP socket"))?.into());
            }
        }
        Ok(())
    }

    pub(super) fn holds(&self) -> Vec<Hold> {
        let hold = |(&interface_index, socket): (_, &Arc<OwnedFd>)| Hold {
            interface_index,
            kind: HoldKind::Claim,
            descriptor: Some(socket.clone()),
        };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().map(hold).collect()
    }
}

/// While this socket is open, Linux believes that an RSVP daemon serves the interface. Linux then does not forward
/// messages with Router Alert, and does not answer messages for this host with "protocol unreachable".
fn claim(interface_index: u32) -> io::Result<OwnedFd> {
    let socket = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::from(i32::from(PROTOCOL_RSVP))))?;
    socket.attach_filter(&[DROP_ALL])?;
    socket.bind_device_by_index_v4(NonZeroU32::new(interface_index))?;
    setsockopt(&socket, RouterAlert, &true)?;
    Ok(socket.into())
}
