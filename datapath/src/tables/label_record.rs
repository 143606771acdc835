//! The file by which a restarted switch knows the labels that its last run had given out.
//!
//! The label space keeps its two bitmaps in this file's memory. So the file is true at any moment, even after a crash,
//! and costs a call nothing.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use memmap2::{MmapMut, MmapOptions};

/// Of a bitmap with a bit for each MPLS label.
pub(super) const BITMAP_BYTES: usize = (1 << 20) / 8;

pub struct LabelRecord {
    pub(super) free: MmapMut,
    pub(super) resting: MmapMut,
    pub(super) random: usize,
}

impl LabelRecord {
    /// Makes the file if it is missing, as it is after a reboot. Then only `random` keeps the switch from giving the
    /// same labels out again: it says where in the range to start.
    pub fn open(path: &Path, random: usize) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).custom_flags(libc::O_NOFOLLOW);
        if fs::symlink_metadata(path).ok().is_none_or(|found| found.len() != 2 * BITMAP_BYTES as u64) {
            // Every byte is written, since a hole in a mapping would end the process once the disk is full.
            let mut file = options.clone().create(true).truncate(true).mode(0o600).open(path)?;
            io::Write::write_all(&mut file, &vec![u8::MAX; 2 * BITMAP_BYTES])?;
        }
        let file = options.open(path)?;
        // SAFETY: only the switch that holds the control socket beside the file uses it, and only by atomic operations.
        let map = |offset| unsafe { MmapOptions::new().offset(offset).len(BITMAP_BYTES).populate().map_mut(&file) };
        Ok(Self { free: map(0)?, resting: map(BITMAP_BYTES as u64)?, random })
    }
}
