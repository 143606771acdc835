//! Why an interface cannot be used, or cannot have a faster mode, and what the user can do about it.

use std::{fmt, io};

use rsvpx_ebpf::XdpError;

/// Why an interface cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{interface}: {}", cause.explain(interface))]
pub struct PortError {
    pub(super) interface: String,
    pub(super) cause: Cause,
}

impl PortError {
    /// Whether root would have succeeded.
    pub fn lacks_privilege(&self) -> bool {
        matches!(
            self.cause,
            Cause::RawSocketPrivilege
                | Cause::TunPrivilege
                | Cause::LockedMemory { .. }
                | Cause::Xdp(XdpError::Privilege)
        )
    }
}

/// What keeps an interface from a faster mode.
#[derive(Clone, Debug, PartialEq)]
pub struct Obstacle {
    pub reason: String,
    /// A shell command that removes the obstacle, or shows more about it.
    pub remedy: String,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}; run `{}`", self.reason, self.remedy)
    }
}

#[derive(Debug)]
pub(super) enum Cause {
    NoInterface,
    NotEthernet,
    RawSocketPrivilege,
    LockedMemory {
        bytes: usize,
    },
    NoAfXdp,
    NoTun,
    TunPrivilege,
    Xdp(XdpError),
    QueueTaken(u32),
    /// XDP would not work as it should.
    Obstacle(Obstacle),
    NoZeroCopy(Obstacle),
    ZeroCopyWithSockets,
    /// The text says why the XDP program cannot run in the driver.
    ZeroCopyWithoutDriver(String),
    /// The text says why the XDP program cannot run in the drivers of the bond's members.
    BondWithoutDriver(String),
    System {
        action: &'static str,
        error: io::Error,
    },
}

impl Cause {
    /// Returns a converter for `map_err`. `action` completes the message "cannot ...".
    pub(super) fn failed_to<E: Into<io::Error>>(action: &'static str) -> impl Fn(E) -> Self {
        move |error| {
            let error = error.into();
            match error.raw_os_error() {
                Some(libc::ENODEV) => Self::NoInterface,
                Some(libc::EPERM) => Self::RawSocketPrivilege,
                _ => Self::System { action, error },
            }
        }
    }

    pub(super) fn on(self, interface: &str) -> PortError {
        PortError { interface: interface.escape_debug().to_string(), cause: self }
    }

    pub(super) fn explain(&self, name: &str) -> String {
        match self {
            Self::NoInterface => "no such interface in this network namespace; `ip link` lists those there are".into(),
            Self::NotEthernet => "not an Ethernet interface; use a NIC or a veth".into(),
            Self::RawSocketPrivilege => "raw sockets need CAP_NET_RAW; run as root".into(),
            Self::LockedMemory { bytes } => format!(
                "AF_XDP locks {} MiB for this interface, which is over RLIMIT_MEMLOCK; \
                 raise `ulimit -l` or grant CAP_IPC_LOCK",
                bytes >> 20
            ),
            Self::NoAfXdp => "this kernel or sandbox has no AF_XDP (CONFIG_XDP_SOCKETS); use `--io socket`".into(),
            Self::NoTun => "/dev/net/tun is missing; run `modprobe tun`, or give the container that device".into(),
            Self::TunPrivilege => "making one needs CAP_NET_ADMIN and access to /dev/net/tun; run as root".into(),
            Self::Xdp(error @ XdpError::Occupied) => format!(
                "{error}, and rsvpx never replaces one; stop its owner, which may be another rsvpx, \
                 or remove it with `ip link set dev {name} xdp off` (`xdpgeneric off` for a generic one)"
            ),
            Self::Xdp(error) => error.to_string(),
            Self::QueueTaken(queue) => format!("another AF_XDP socket holds queue {queue}; stop its owner"),
            Self::Obstacle(obstacle) => obstacle.to_string(),
            Self::NoZeroCopy(obstacle) => format!("--zero-copy on cannot be had, and auto would copy: {obstacle}"),
            Self::ZeroCopyWithSockets => "--zero-copy on needs AF_XDP; leave out `--io socket`".into(),
            Self::ZeroCopyWithoutDriver(reason) => {
                format!("--zero-copy on needs XDP in the driver, and auto would do without: {reason}")
            }
            Self::BondWithoutDriver(reason) => {
                format!("AF_XDP on a bond needs XDP in every member's driver, and `--io socket` does not: {reason}")
            }
            Self::System { action, error } => format!("cannot {action}: {error}"),
        }
    }
}

impl From<XdpError> for Cause {
    fn from(error: XdpError) -> Self {
        Self::Xdp(error)
    }
}
