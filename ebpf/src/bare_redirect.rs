use std::os::fd::AsFd;

use aya::{EbpfLoader, include_bytes_aligned};

use crate::object::ElfObject;
use crate::{Attachment, Hook, XdpError};

static FILE: &[u8] = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/bare_redirect.o"));

/// The yardstick for label switching: a program that only sends every frame out of another interface, until dropped.
pub struct BareRedirect {
    _attachment: Attachment,
    _object: ElfObject,
}

impl BareRedirect {
    /// Runs in the driver or not at all, so that a slow yardstick cannot flatter what it is held against.
    pub fn attach(from_index: u32, to_index: u32) -> Result<Self, XdpError> {
        let mut object =
            ElfObject::open(EbpfLoader::new().override_global("to_interface", &to_index, true), FILE, "bare_redirect")?;
        let attachment = Attachment::new(object.load_entry_point()?.as_fd(), from_index, Hook::Driver)?;
        Ok(Self { _attachment: attachment, _object: object })
    }
}
