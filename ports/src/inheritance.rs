//! What a switch has done to the host's interfaces, in a form that another process can keep up, take over or undo.

use std::collections::HashMap;
use std::mem;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::attachment::{HeldProgram, Placement};
use super::vlan::StrippingOff;

/// One thing that a switch has done to an interface.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HoldKind {
    /// The XDP program is attached. The descriptor is its BPF link.
    Program(Placement),
    /// VLAN tag stripping is turned off. This hold has no descriptor.
    VisibleTags,
    /// The descriptor is a raw socket that keeps Linux from acting on RSVP.
    Claim,
    /// The interface is the switch's TUN device, which exists while the descriptor is open.
    Tun,
}

#[derive(Clone, Debug)]
pub struct Hold {
    pub interface_index: u32,
    pub kind: HoldKind,
    pub descriptor: Option<Arc<OwnedFd>>,
}

impl PartialEq for Hold {
    fn eq(&self, other: &Self) -> bool {
        let identity = |it: &Self| (it.interface_index, it.kind, it.descriptor.as_ref().map(Arc::as_ptr));
        identity(self) == identity(other)
    }
}

/// The holds of an earlier process. The links that are opened meanwhile share them, and so disturb no interface.
///
/// Nothing is undone before [`Self::release`], even if those links and this value are dropped. So a start that fails
/// leaves the forwarding as it found it.
#[derive(Default)]
pub struct Inheritance(Mutex<Inherited>);

/// The maps are keyed by interface index.
#[derive(Default)]
struct Inherited {
    programs: HashMap<u32, Arc<HeldProgram>>,
    tags: HashMap<u32, Arc<StrippingOff>>,
    tun: Option<Arc<OwnedFd>>,
}

impl Inheritance {
    /// The interfaces must be in the calling thread's network namespace.
    pub fn of(holds: Vec<Hold>) -> Self {
        let mut inherited = Inherited::default();
        for Hold { interface_index: index, kind, descriptor } in holds {
            match (kind, descriptor) {
                (HoldKind::Program(placement), Some(link)) => {
                    inherited.programs.insert(index, HeldProgram::inherit(link, index, placement).into());
                }
                (HoldKind::VisibleTags, _) => {
                    inherited.tags.extend(StrippingOff::inherit(index).map(|it| (index, it.into())))
                }
                (HoldKind::Tun, tun) => inherited.tun = tun,
                // Linux allows several claims on one interface, so each link simply makes its own.
                (HoldKind::Claim, _) | (HoldKind::Program(_), None) => {}
            }
        }
        Self(inherited.into())
    }

    /// Undoes the holds that no open link shares. The others are undone when their links are closed.
    pub fn release(&self) {
        *self.lock() = Inherited::default();
    }

    pub(super) fn program_on(&self, interface_index: u32) -> Option<Arc<HeldProgram>> {
        self.lock().programs.get(&interface_index).cloned()
    }

    pub(super) fn detach_from(&self, interface_index: u32) {
        self.lock().programs.remove(&interface_index);
    }

    pub(super) fn stripping_off_on(&self, interface_index: u32) -> Option<Arc<StrippingOff>> {
        self.lock().tags.get(&interface_index).cloned()
    }

    pub(super) fn tun(&self) -> Option<Arc<OwnedFd>> {
        self.lock().tun.clone()
    }

    fn lock(&self) -> MutexGuard<'_, Inherited> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Inheritance {
    fn drop(&mut self) {
        let Inherited { programs, tags, .. } = mem::take(&mut *self.lock());
        mem::forget((programs, tags));
    }
}
