//! What Linux has counted for the interfaces of one network namespace.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};

/// In /proc/net/dev, the transmit drops follow eight receive columns and the transmitted bytes, packets and errors.
const TRANSMIT_DROPS_COLUMN: usize = 11;

/// An open /proc/net/dev, which keeps showing the network namespace of the thread that opened it.
pub struct Statistics(File);

impl Statistics {
    pub fn open() -> io::Result<Self> {
        File::open("/proc/thread-self/net/dev").map(Self)
    }

    /// The frames that the chosen interfaces could not send.
    pub fn transmit_drops(&mut self, is_chosen: impl Fn(&str) -> bool) -> io::Result<u64> {
        let mut table = String::new();
        self.0.rewind()?;
        self.0.read_to_string(&mut table)?;
        let rows = table.lines().filter_map(|row| row.split_once(':')).filter(|(name, _)| is_chosen(name.trim_start()));
        let drops = rows.map(|(_, counts)| counts.split_whitespace().nth(TRANSMIT_DROPS_COLUMN)?.parse::<u64>().ok());
        drops.sum::<Option<u64>>().ok_or(ErrorKind::InvalidData.into())
    }
}
