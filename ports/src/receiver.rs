//! One NIC whose receive queues the XDP program steers to AF_XDP sockets: a plain link, or a member of a bond.

use std::os::fd::AsFd;
use std::sync::{Arc, PoisonError};

use rsvpx_ebpf::{Hook, LinkSteering, Program};

use super::attachment::HeldProgram;
use super::error::Cause;
use super::rings::{Rings, SENDING_QUEUES};
use super::tenancy::Tenancy;
use super::vlan::VisibleTags;
use super::xsk::{Binding, XskPort};
use super::{Hardware, Hold, Inheritance, IoOptions, Mode, Port, ZeroCopy};

pub(super) struct Receiver {
    pub(super) index: u32,
    pub(super) tenancy: Arc<Tenancy>,
    /// The number of queues, counted from queue 0, that have a socket.
    pub(super) bound_queues: usize,
    /// The slowest mode among the sockets.
    pub(super) mode: Mode,
    /// Whether any of the sockets is in zero-copy mode.
    pub(super) has_zero_copy: bool,
    options: IoOptions,
    sending_queues: usize,
}

/// The XDP program, as attached to a link's interface.
#[derive(Clone)]
pub(super) struct Attached {
    pub(super) program: Arc<Program>,
    pub(super) attachment: Arc<HeldProgram>,
    pub(super) hook: Hook,
    pub(super) inheritance: Arc<Inheritance>,
}

impl Receiver {
    /// Registers the NIC with the XDP program, and binds no socket yet. The sockets of the first `sending_queues`
    /// queues will send as well as receive.
    pub(super) fn register(
        nic: &Hardware,
        attached: &Attached,
        (steering, options): (LinkSteering, IoOptions),
        sending_queues: usize,
    ) -> Result<Self, Cause> {
        let tenancy = Tenancy {
            visible_tags: VisibleTags::of(nic, &attached.inheritance).into(),
            registration: attached.program.register(nic.interface.index, steering)?,
            _attachment: attached.attachment.clone(),
            has_ended: false.into(),
        };
        Ok(Self {
            index: nic.interface.index,
            tenancy: Arc::new(tenancy),
            bound_queues: 0,
            mode: if attached.hook == Hook::Generic { Mode::Generic } else { Mode::ZeroCopy },
            has_zero_copy: false,
            options,
            sending_queues: sending_queues.min(SENDING_QUEUES),
        })
    }

    pub(super) fn set_steering(&self, steering: LinkSteering) -> Result<(), Cause> {
        Ok(self.tenancy.registration.set_steering(steering)?)
    }

    pub(super) fn keep_tags_visible(&self, nic: &Hardware, notes: &mut Vec<String>) {
        self.tenancy.visible_tags.lock().unwrap_or_else(PoisonError::into_inner).arrange(nic, notes);
    }

    pub(super) fn hold_on_tags(&self) -> Option<Hold> {
        self.tenancy.visible_tags.lock().unwrap_or_else(PoisonError::into_inner).hold()
    }

    /// Binds a socket to each queue that has none, and adds its port to `ports`. After an error, the ports bound so
    /// far remain in `ports`.
    pub(super) fn bind_new_queues(&mut self, nic: &Hardware, ports: &mut Vec<Box<dyn Port>>) -> Result<(), Cause> {
        for queue in self.bound_queues..nic.interface.queues {
            let port = self.bind(nic, queue)?;
            self.tenancy.registration.steer(queue as u32, port.as_fd())?;
            ports.push(Box::new(port));
            self.bound_queues += 1;
        }
        Ok(())
    }

    fn bind(&mut self, nic: &Hardware, queue: usize) -> Result<XskPort, Cause> {
        let (queues, sends) = (nic.interface.queues, queue < self.sending_queues);
        let (busy_poll, tenancy) = (self.options.busy_poll, self.tenancy.clone());
        let bind = |rings| {
            let binding = Binding { queue: queue as u32, rings, sends, busy_poll };
            XskPort::bind(nic, binding, tenancy.clone())
        };
        let wants_zero_copy = match self.options.zero_copy {
            // Once any of the NIC's sockets copies, or XDP is generic, no further queue tries zero-copy.
            _ if self.mode != Mode::ZeroCopy => false,
            ZeroCopy::Auto => nic.known_driver().has_safe_zero_copy,
            other => other == ZeroCopy::On,
        };
        if wants_zero_copy {
            match nic.zero_copy_rings(queues).map_err(Cause::NoZeroCopy).and_then(bind) {
                Err(Cause::NoZeroCopy(_)) if self.options.zero_copy == ZeroCopy::Auto => {}
                outcome => return outcome.inspect(|_| self.has_zero_copy = true),
            }
        }
        self.mode = self.mode.max(Mode::Copy);
        bind(Rings::for_copying(queues))
    }

    pub(super) fn stop_insisting(&mut self) {
        self.options = self.options.without_insisting();
    }
}
