//! A NIC's speed, queues, rings and offloads, through ethtool's netlink interface.
//!
//! The `ethtool` crate encodes and parses the messages. Its own connection needs an async runtime, so `socket.rs`
//! carries them instead. Questions need no privilege, and a change needs CAP_NET_ADMIN.

mod raw;
mod socket;

use std::io;

use ethtool::{
    EthtoolAttr, EthtoolChannelAttr, EthtoolFeatureAttr, EthtoolFeatureBit, EthtoolLinkModeAttr, EthtoolMessage,
    EthtoolRingAttr,
};
use rsvpx_admission::Bandwidth;

use self::raw::EthtoolRawMessage;
use self::socket::EthtoolSocket;

// The kernel's names for the features that the `ethtool` command calls `rxvlan` and `lro`.
const TAG_STRIPPING: &str = "rx-vlan-hw-parse";
const LARGE_RECEIVE: &str = "rx-lro";
const SPEED_UNKNOWN: u32 = u32::MAX;

/// Asks about one interface, in the network namespace of the thread that opened this.
pub(super) struct Ethtool {
    socket: EthtoolSocket,
    interface: String,
}

#[derive(Clone, Copy)]
pub(super) struct Queues {
    pub(super) receive: u32,
    pub(super) transmit: u32,
    /// The most receive queues that the NIC could have.
    pub(super) most: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Offloads {
    /// The NIC takes the VLAN tag out of a frame before XDP sees the frame.
    pub strips_tags: bool,
    /// The NIC strips tags, and cannot be told not to.
    pub always_strips_tags: bool,
    /// Large receive offload (LRO) is on.
    pub large_receive: bool,
}

impl Ethtool {
    pub(super) fn open(interface: &str) -> io::Result<Self> {
        Ok(Self { socket: EthtoolSocket::open()?, interface: interface.into() })
    }

    /// `None` if the driver does not know the speed.
    pub(super) fn speed(&self) -> Option<Bandwidth> {
        self.ask(EthtoolMessage::new_link_mode_get).into_iter().find_map(|attribute| match attribute {
            EthtoolAttr::LinkMode(EthtoolLinkModeAttr::Speed(0 | SPEED_UNKNOWN)) => None,
            EthtoolAttr::LinkMode(EthtoolLinkModeAttr::Speed(megabits)) => {
                Some(Bandwidth::from_bits_per_second(u64::from(megabits) * 1_000_000))
            }
            _ => None,
        })
    }

    /// A driver that does not answer is taken to have one queue in each direction.
    pub(super) fn queues(&self) -> Queues {
        let (mut receive, mut transmit, mut combined, mut most) = (0, 0, 0, 0);
        for attribute in self.ask(EthtoolMessage::new_channel_get) {
            let EthtoolAttr::Channel(attribute) = attribute else { continue };
            match attribute {
                EthtoolChannelAttr::RxCount(count) => receive = count,
                EthtoolChannelAttr::TxCount(count) => transmit = count,
                EthtoolChannelAttr::CombinedCount(count) => combined = count,
                EthtoolChannelAttr::RxMax(count) | EthtoolChannelAttr::CombinedMax(count) => most = count.max(most),
                _ => {}
            }
        }
        let (receive, transmit) = ((receive + combined).max(1), (transmit + combined).max(1));
        Queues { receive, transmit, most: most.max(receive) }
    }

    /// The number of frames in each of the NIC's receive rings, if the driver reports it.
    pub(super) fn receive_ring(&self) -> Option<u32> {
        self.ask(EthtoolMessage::new_ring_get).into_iter().find_map(|attribute| match attribute {
            EthtoolAttr::Ring(EthtoolRingAttr::Rx(frames @ 1..)) => Some(frames),
            _ => None,
        })
    }

    pub(super) fn offloads(&self) -> Offloads {
        let (mut active, mut changeable) = (Vec::new(), Vec::new());
        for attribute in self.ask(EthtoolMessage::new_feature_get) {
            match attribute {
                EthtoolAttr::Feature(EthtoolFeatureAttr::Active(features)) => active = features,
                EthtoolAttr::Feature(EthtoolFeatureAttr::Hw(features)) => changeable = features,
                _ => {}
            }
        }
        let has = |features: &[EthtoolFeatureBit], name: &str| features.iter().any(|it| it.value && it.name == name);
        let strips_tags = has(&active, TAG_STRIPPING);
        Offloads {
            strips_tags,
            always_strips_tags: strips_tags && !has(&changeable, TAG_STRIPPING),
            large_receive: has(&active, LARGE_RECEIVE),
        }
    }

    /// Linux reports success even if the driver keeps the old setting. [`Self::offloads`] shows the result.
    pub(super) fn set_tag_stripping(&self, is_on: bool) -> io::Result<()> {
        self.socket.set(EthtoolRawMessage::set_feature(&self.interface, TAG_STRIPPING, is_on))
    }

    /// The driver's own flags, from the lowest bit up in the order of `ethtool --show-priv-flags`.
    pub(super) fn private_flags(&self) -> u32 {
        let reply = self.socket.get(EthtoolRawMessage::get_private_flags(&self.interface));
        reply.and_then(|reply| reply.private_flags()).unwrap_or(0)
    }

    /// Returns the attributes of the reply, or none if the driver has no answer.
    fn ask(&self, request: fn(Option<&str>) -> EthtoolMessage) -> Vec<EthtoolAttr> {
        self.socket.get(request(Some(&self.interface))).map(|reply| reply.nlas).unwrap_or_default()
    }
}
