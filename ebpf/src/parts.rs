//! The descriptors by which the program and its maps pass from one process to the next.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use crate::object::ElfObject;
use crate::{XdpError, syscall};

#[cfg(test)]
mod layout;

/// Counts the changes of what the maps hold and mean. A process must not take over the maps of another version.
pub const LAYOUT_VERSION: u32 = 1;

/// The program and each of its maps, by name.
pub type Parts = BTreeMap<String, Arc<OwnedFd>>;

pub(crate) fn maps_of(object: &ElfObject) -> Result<Parts, XdpError> {
    let copies = object.maps().map(|(name, map)| Ok((name.into(), map.try_clone_to_owned()?.into())));
    copies.collect::<std::io::Result<_>>().map_err(XdpError::loading)
}

/// Puts the inherited maps in the place of the object's own, before any of its programs is loaded.
///
/// The programs' instructions name each map by the number of its descriptor, which the kernel looks up only at a load.
pub(crate) fn substitute_maps(object: &ElfObject, inherited: &Parts) -> Result<(), XdpError> {
    for (name, own) in object.maps() {
        let other_layout = || XdpError::OtherLayout(name.into());
        let old = inherited.get(name).ok_or_else(other_layout)?.as_fd();
        let shape = |map| syscall::map_shape(map).map_err(XdpError::loading);
        if shape(old)? != shape(own)? {
            return Err(other_layout());
        }
        syscall::substitute(own, old).map_err(XdpError::loading)?;
    }
    Ok(())
}
