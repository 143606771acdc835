//! Waiting for Linux to report a change of any interface, or of what an interface can do with XDP.

use std::os::fd::{AsFd, BorrowedFd};

use netlink_sys::protocols::NETLINK_ROUTE;

use super::netlink::Events;
use super::xdp_features::XdpFeatureFeed;
use super::{HostError, Survey};

pub(crate) struct NicWatch {
    links: Events,
    /// `None` before Linux 6.3.
    features: Option<XdpFeatureFeed>,
}

impl NicWatch {
    pub(crate) fn open() -> Result<Self, HostError> {
        Ok(Self { links: Events::subscribe(NETLINK_ROUTE, &[libc::RTNLGRP_LINK])?, features: XdpFeatureFeed::open()? })
    }

    /// The descriptors to poll. One of them is readable when [`Self::changed`] would return true.
    pub(crate) fn sources(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.features.iter().map(AsFd::as_fd).chain([self.links.as_fd()])
    }

    /// Takes the waiting events, and says whether there were any.
    pub(crate) fn changed(&mut self) -> bool {
        let mut changed = self.features.as_mut().is_some_and(XdpFeatureFeed::changed);
        self.links.drain(|_: Option<netlink_packet_route::RouteNetlinkMessage>| changed = true);
        changed
    }

    pub(crate) fn survey(&mut self) -> Result<Survey, HostError> {
        Survey::with(self.features.as_mut())
    }
}
