//! The gate in front of every test that needs root.

use std::{env, fs};

use crate::skipping::report_skip;

const CAP_NET_ADMIN: u64 = 1 << 12;
const CAP_NET_RAW: u64 = 1 << 13;
const CAP_SYS_ADMIN: u64 = 1 << 21;
const NEEDED: u64 = CAP_NET_ADMIN | CAP_NET_RAW | CAP_SYS_ADMIN;

/// Whether the user has asked to skip the calling test. If not, and it cannot run, it fails here.
pub fn skipped() -> bool {
    if env::var_os("RSVPX_SKIP_PRIVILEGED").is_some_and(|value| value == "1") {
        report_skip("RSVPX_SKIP_PRIVILEGED=1");
        return true;
    }
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let effective = status.lines().find_map(|line| line.strip_prefix("CapEff:")).unwrap();
    assert!(
        u64::from_str_radix(effective.trim(), 16).unwrap() & NEEDED == NEEDED,
        "this test needs CAP_SYS_ADMIN, CAP_NET_ADMIN and CAP_NET_RAW: run it as root, or set RSVPX_SKIP_PRIVILEGED=1"
    );
    false
}
