//! The numbers by which a switch's own routes, rules and tables are told from those of other programs.

/// Marks the rules and the routes. It is RSVP's IP protocol number, which no routing daemon has taken.
pub(super) const PROTOCOL: u8 = 46;

/// Which packets look at a table. The value plus the TUN device's index is the table's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Audience {
    All = 2_000_000_000,
    /// Not the host's own.
    Forwarded = 1_000_000_000,
}

impl Audience {
    pub(super) fn table_number(self, tun_ifindex: u32) -> u32 {
        (self as u32).wrapping_add(tun_ifindex)
    }

    /// The index of the TUN device that a table of either audience belongs to.
    pub(super) fn tun_of(table_number: u32) -> u32 {
        table_number % Self::Forwarded as u32
    }
}
