use std::error::Error;
use std::sync::Arc;
use std::{io, iter};

use aya::maps::MapError;

#[derive(Clone, Debug, thiserror::Error)]
pub enum XdpError {
    #[error("XDP needs CAP_BPF and CAP_NET_ADMIN; run as root")]
    Privilege,
    #[error("another XDP program is attached")]
    Occupied,
    #[error("the driver has no XDP support")]
    NoDriverSupport,
    #[error("the driver refused XDP, as drivers do for a large MTU, for LRO or for lack of queues: {0}")]
    DriverRefused(Arc<io::Error>),
    #[error("the kernel refused the XDP program, which needs Linux 5.10 or later with CONFIG_XDP_SOCKETS: {0}")]
    KernelRefused(String),
    #[error("the XDP program has room for only {limit} {what}")]
    TooMany { what: &'static str, limit: usize },
    #[error(
        "cannot attach to XDP's tracepoints, which needs CONFIG_DEBUG_INFO_BTF, CONFIG_BPF_EVENTS and CAP_PERFMON: {0}"
    )]
    NoTracepoints(String),
    #[error("cannot use a table of the XDP program: {0}")]
    Map(String),
    #[error("the last run's table {0:?} is missing, or has another layout")]
    OtherLayout(String),
}

impl XdpError {
    pub(crate) fn loading(error: impl Error + 'static) -> Self {
        match errno(&error) {
            Some(libc::EPERM) => Self::Privilege,
            _ => Self::KernelRefused(describe(&error)),
        }
    }

    pub(crate) fn tracing(error: impl Error + 'static) -> Self {
        Self::NoTracepoints(describe(&error))
    }

    pub(crate) fn using_map(error: MapError) -> Self {
        Self::Map(describe(&error))
    }

    pub(crate) fn attaching(error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(libc::EPERM) => Self::Privilege,
            // The first is for a program on the same hook, the second for one on the other hook.
            Some(libc::EBUSY | libc::EEXIST) => Self::Occupied,
            Some(libc::EOPNOTSUPP) => Self::NoDriverSupport,
            _ => Self::DriverRefused(error.into()),
        }
    }
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&error| error.source())
}

fn describe(error: &(dyn Error + 'static)) -> String {
    // The verifier lists every instruction that it has looked at, and gives its verdict last.
    const LAST_LINES: usize = 6;
    let text = causes(error).map(ToString::to_string).collect::<Vec<_>>().join(": ");
    let lines: Vec<_> = text.lines().collect();
    lines[lines.len().saturating_sub(LAST_LINES)..].join("; ")
}

fn errno(error: &(dyn Error + 'static)) -> Option<i32> {
    causes(error).find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
}
