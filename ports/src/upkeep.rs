//! Keeping an open link in step with its interface: its queues, its MTU, its address, a bond's members and its VLANs.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rsvpx_admission::Bandwidth;
use rsvpx_ebpf::{Forwarding, FrameTraits, Hook, LinkSteering, Program, Registration};

use super::claim::Claims;
use super::drivers::Driver;
use super::error::Cause;
use super::receiver::{Attached, Receiver};
use super::{Hardware, Hold, Interface, Io, IoOptions, Mode, Port, PortError, XdpFeatures, ZeroCopy};

/// What the rest of a switch must know about an open link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkStatus {
    pub index: u32,
    pub mode: Mode,
    pub receive_queues: usize,
    pub speed: Option<Bandwidth>,
    /// The traits of redirected frames that the link's driver can cope with.
    pub takes: FrameTraits,
    /// The number of CPUs, counted from CPU 0, that can redirect frames to the link.
    pub redirecting_cpus: u16,
}

/// What [`Upkeep::follow`] has changed, for its caller to act on.
#[derive(Default)]
pub struct Changes {
    /// The ports of new queues and of new bond members. These ports only receive.
    pub ports: Vec<Box<dyn Port>>,
    /// Whether some of the link's earlier ports are [lost](Port::is_lost) now, and should be closed.
    pub has_lost_ports: bool,
    pub notes: Vec<String>,
}

pub struct Upkeep {
    pub(super) index: u32,
    pub(super) options: IoOptions,
    /// `None` while the link uses sockets alone.
    pub(super) xdp: Option<XdpUpkeep>,
    pub(super) claims: Arc<Claims>,
}

pub(super) struct XdpUpkeep {
    pub(super) attached: Attached,
    /// The steering that all the receivers have in common.
    pub(super) steering: LinkSteering,
    pub(super) receivers: Vec<Receiver>,
    /// The MTU at which the driver took the program.
    pub(super) first_mtu: u32,
    /// A bond's own entry in the XDP program's table. The program uses it only to count frames redirected to the bond.
    pub(super) _bond: Option<Registration>,
}

impl Upkeep {
    /// Whether the link must be closed and opened anew, because `link` is another interface or has outgrown its mode.
    pub fn is_outdated_by(&self, link: &Hardware, features: &HashMap<u32, XdpFeatures>) -> bool {
        let needs_sockets = self.options.io == Io::Auto && link.hidden_tags().is_some();
        link.interface.index != self.index
            || self.xdp.as_ref().is_some_and(|xdp| needs_sockets || xdp.is_outgrown_by(link, features))
    }

    /// Brings the link's sockets, steering and claims in line with `link`.
    ///
    /// `features` is keyed by interface index. `vrfs` are the VRFs that the link or its VLANs belong to.
    /// After an error the link still works, since its packet socket takes what no other port does.
    pub fn follow(
        &mut self,
        link: &Hardware,
        (features, vrfs): (&HashMap<u32, XdpFeatures>, &[String]),
        changes: &mut Changes,
    ) -> Result<(), PortError> {
        let claimed = self.claims.follow(link, vrfs);
        // The members of a bond only receive, and never in zero-copy mode.
        let options = IoOptions { zero_copy: ZeroCopy::Off, ..self.options };
        let followed = self.xdp.as_mut().map_or(Ok(()), |xdp| xdp.follow(link, features, options, changes));
        claimed.and(followed).map_err(|cause| cause.on(&link.name))
    }

    pub fn status(&self, link: &Hardware, features: &HashMap<u32, XdpFeatures>) -> LinkStatus {
        LinkStatus {
            index: self.index,
            mode: self.mode(),
            receive_queues: link.receivers().iter().map(|nic| nic.interface.queues).sum(),
            speed: link.speed(),
            takes: self.xdp.as_ref().map_or(FrameTraits::NONE, |xdp| xdp.takes(link, features)),
            redirecting_cpus: link.redirecting_cpus().try_into().unwrap_or(u16::MAX),
        }
    }

    /// What another process must keep, so that the link goes on forwarding without this one.
    pub fn holds(&self) -> Vec<Hold> {
        let program = self.xdp.iter().map(|xdp| xdp.attached.attachment.hold());
        let tags = self.xdp.iter().flat_map(|xdp| &xdp.receivers).filter_map(Receiver::hold_on_tags);
        program.chain(tags).chain(self.claims.holds()).collect()
    }

    pub(super) fn mode(&self) -> Mode {
        let Some(xdp) = &self.xdp else { return Mode::Socket };
        xdp.receivers.iter().map(|receiver| receiver.mode).max().unwrap_or(Mode::Copy)
    }
}

impl XdpUpkeep {
    pub(super) fn follow(
        &mut self,
        link: &Hardware,
        features: &HashMap<u32, XdpFeatures>,
        options: IoOptions,
        Changes { ports, has_lost_ports, notes }: &mut Changes,
    ) -> Result<(), Cause> {
        let has_left = |it: &mut Receiver| link.receivers().iter().all(|nic| nic.interface.index != it.index);
        for receiver in self.receivers.extract_if(.., has_left) {
            receiver.tenancy.has_ended.store(true, Relaxed);
            *has_lost_ports = true;
        }
        let mut outcome = Ok(());
        for nic in link.receivers() {
            let steering = LinkSteering { is_standby: nic.is_standby, ..self.steering };
            let known = self.receivers.iter().position(|receiver| receiver.index == nic.interface.index);
            let receiver = match known {
                Some(position) => &mut self.receivers[position],
                None => self.receivers.push_mut(Receiver::register(nic, &self.attached, (steering, options), 0)?),
            };
            receiver.keep_tags_visible(nic, notes);
            outcome = outcome.and(receiver.bind_new_queues(nic, ports));
            let forwarding = steering.forwarding.map(|it| {
                let features = features.get(&nic.interface.index).copied().unwrap_or_default();
                forwarding(it.link, link, (self.attached.hook, receiver.has_zero_copy), features)
            });
            receiver.set_steering(LinkSteering { forwarding, ..steering })?;
        }
        outcome
    }

    /// Whether the MTU has grown too large for the link's mode. Some drivers allow that, and then lose long frames.
    fn is_outgrown_by(&self, link: &Hardware, features: &HashMap<u32, XdpFeatures>) -> bool {
        let is_too_much = |nic: &Hardware| {
            nic.driver_refusal(features.get(&nic.interface.index).copied(), Program::takes_fragments()).is_some()
        };
        self.attached.hook == Hook::Driver
            && link.interface.mtu > self.first_mtu
            && (self.has_zero_copy() && is_jumbo(link)
                || link.unsafe_driver_mode().is_some()
                || link.receivers().iter().any(is_too_much))
    }

    fn has_zero_copy(&self) -> bool {
        self.receivers.iter().any(|receiver| receiver.has_zero_copy)
    }

    fn takes(&self, link: &Hardware, features: &HashMap<u32, XdpFeatures>) -> FrameTraits {
        let any_driver = |has: fn(Driver) -> bool| link.receivers().iter().any(|nic| has(nic.known_driver()));
        let (in_driver, own) = (self.attached.hook == Hook::Driver, features.get(&link.interface.index));
        // A NIC sends redirected frames only while it runs a program itself. For a veth, its peer's program counts.
        let takes_redirects = match own {
            Some(own) => own.takes_redirects && (in_driver || link.driver == "veth"),
            None => in_driver && !any_driver(|driver| !driver.takes_redirects),
        };
        // A redirect to a virtio-net member with too many queues would panic Linux. Such a member could join an empty
        // bond, or a bond of virtio NICs, at any moment.
        let may_panic =
            link.is_bond() && (link.members.is_empty() || link.members.iter().any(|nic| nic.driver == "virtio_net"));
        let may_corrupt = self.has_zero_copy() && any_driver(|driver| driver.shares_rings_with_zero_copy);
        let sends_fragments = own.is_some_and(|own| own.sends_fragments) && !any_driver(|driver| driver.cuts_fragments);
        let takes = FrameTraits::FROM_DRIVER
            | FrameTraits::FRAGMENTED.when(sends_fragments)
            | FrameTraits::AMONG_FRAGMENTED.when(sends_fragments || !is_jumbo(link))
            | FrameTraits::NO_HEADROOM.when(!any_driver(|driver| !driver.needs_no_headroom));
        takes.when(takes_redirects && !may_panic && !may_corrupt)
    }
}

fn is_jumbo(link: &Hardware) -> bool {
    link.interface.mtu > Interface::FAST_MTU
}

pub(super) fn forwarding(
    number: u8,
    link: &Hardware,
    (hook, is_zero_copy): (Hook, bool),
    features: XdpFeatures,
) -> Forwarding {
    let traits = FrameTraits::FROM_DRIVER
        | FrameTraits::AMONG_FRAGMENTED.when(features.receives_fragments && is_jumbo(link))
        | FrameTraits::NO_HEADROOM.when(is_zero_copy);
    Forwarding {
        link: number,
        mac: link.interface.mac,
        frame_traits: traits.when(hook == Hook::Driver),
        // On a jumbo link the long frames cannot use AF_XDP, and the short ones must not overtake them. In zero-copy
        // mode, traffic must not wait behind a backlog of RSVP in memory that the NIC needs back.
        passes_traffic: is_jumbo(link) || is_zero_copy,
    }
}
