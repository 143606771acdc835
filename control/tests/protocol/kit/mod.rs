//! The switch's neighbours. They read and write every byte themselves, so that a mistake in the wire
//! crate cannot cancel itself out.

pub(crate) mod bound;
mod call;
mod message;
mod object;
mod packet;
mod rig;
mod topology;
pub(crate) mod tunnel;

pub(crate) use std::net::Ipv4Addr;
pub(crate) use std::time::Duration;

pub(crate) use self::call::*;
pub(crate) use self::message::Kind::*;
pub(crate) use self::message::*;
pub(crate) use self::object::*;
pub(crate) use self::packet::*;
pub(crate) use self::rig::*;
pub(crate) use self::topology::*;

pub(crate) const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub(crate) const fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}
