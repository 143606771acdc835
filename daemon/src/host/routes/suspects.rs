//! Linux removes and revives routes without events when what they depend on changes. These are those changes.

use std::collections::HashSet;
use std::net::Ipv4Addr;

use super::mirror::RouteMirror;
use super::route::{KernelRoute, Path, Target};

/// With more than this, the table is read again without asking whether a route was affected.
const MAX_SUSPECTS: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::host) enum Suspect {
    /// This interface went down or away, or lost an address, and perhaps its routes.
    InterfaceDown(u32),
    /// This interface lost its carrier, and with it its next-hop objects.
    CarrierLost(u32),
    /// This interface came up or gained an address, which revives its dead paths.
    InterfaceUp(u32),
    /// Routes with this preferred source went with the address.
    AddressRemoved(Ipv4Addr),
    /// Routes went with this next-hop object.
    ObjectRemoved(u32),
    /// Events were lost, or the table has never been read.
    Anything,
}

#[derive(Default)]
pub(super) struct Suspects(HashSet<Suspect>);

impl Suspects {
    pub(super) fn add(&mut self, suspect: Suspect) {
        self.0.insert(if self.0.len() < MAX_SUSPECTS { suspect } else { Suspect::Anything });
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the mirror may differ from Linux's table. It must have all events from before the suspected changes.
    pub(super) fn affect(&self, mirror: &RouteMirror) -> bool {
        let has = |suspect| self.0.contains(&suspect);
        let affects_path = |path: &Path| {
            has(Suspect::InterfaceDown(path.ifindex)) || path.is_dead && has(Suspect::InterfaceUp(path.ifindex))
        };
        let affects_route = |route: &KernelRoute| {
            route.source.is_some_and(|source| has(Suspect::AddressRemoved(source)))
                || match &route.target {
                    Target::Nowhere => false,
                    Target::Paths(paths) => paths.iter().any(affects_path),
                    Target::NexthopObject(id) => has(Suspect::ObjectRemoved(*id)),
                }
        };
        has(Suspect::Anything)
            || mirror.routes().any(affects_route)
            || mirror.objects.all_paths().any(|path| affects_path(&path) || has(Suspect::CarrierLost(path.ifindex)))
    }
}
