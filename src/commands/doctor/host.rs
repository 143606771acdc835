//! The checks of the host as a whole.

use std::fs;
use std::os::unix::fs::MetadataExt;

use caps::CapSet;
use caps::Capability::{self, CAP_BPF, CAP_IPC_LOCK, CAP_NET_ADMIN, CAP_NET_RAW, CAP_PERFMON, CAP_SYS_ADMIN};
use nix::libc;
use nix::sys::resource::{Resource, getrlimit};
use rsvpx_daemon::daemon::Cores;
use rsvpx_ebpf::Program;
use socket2::{Domain, Socket, Type};

use super::finding::Finding;
use super::sysfs::read_line;
use crate::output::{counted, mebibytes};

const OLDEST_KERNEL: [u32; 2] = [5, 10];
const NEWER_KERNEL: &str = "sudo apt-get update && sudo apt-get dist-upgrade  # and reboot";

/// `locked` has the bytes that the links' AF_XDP sockets lock, and the number of their queues.
pub(super) fn examine(xdp: Option<Finding>, locked: (usize, usize), named: &[String]) -> Vec<Finding> {
    let missing = missing_capabilities();
    let privileges = if missing.is_empty() {
        Finding::ok("privileges", "all that the switch needs")
    } else {
        let again = ["sudo", "rsvpx", "doctor"].into_iter().chain(named.iter().map(String::as_str));
        Finding::problem(
            "privileges",
            format!("lacks {}", missing.join(", ")),
            shlex::try_join(again).unwrap_or_default(),
        )
    };
    let mut findings = vec![kernel(&read_line("/proc/sys/kernel/osrelease").unwrap_or_default()), privileges];
    findings.extend(xdp);
    findings.extend([locked_memory(locked), tun(), isolated_cores()]);
    findings
}

fn has(capability: Capability) -> bool {
    caps::has_cap(None, CapSet::Effective, capability).unwrap_or(false)
}

fn missing_capabilities() -> Vec<String> {
    let for_bpf = [CAP_BPF, CAP_PERFMON].into_iter().filter(|_| !has(CAP_SYS_ADMIN));
    [CAP_NET_ADMIN, CAP_NET_RAW].into_iter().chain(for_bpf).filter(|&it| !has(it)).map(|it| it.to_string()).collect()
}

fn kernel(release: &str) -> Finding {
    let version: Vec<u32> =
        release.split(|it: char| !it.is_ascii_digit()).take(2).map_while(|it| it.parse().ok()).collect();
    if version[..] >= OLDEST_KERNEL[..] {
        return Finding::ok("kernel", format!("Linux {release}"));
    }
    Finding::problem(
        "kernel",
        format!("Linux {release} is older than {}.{}", OLDEST_KERNEL[0], OLDEST_KERNEL[1]),
        NEWER_KERNEL,
    )
}

/// The program is loaded, and attached to nothing. `None` without the privileges for that.
pub(super) fn xdp() -> Option<Finding> {
    if !missing_capabilities().is_empty() {
        return None;
    }
    let socket =
        Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None).map_err(|error| format!("no AF_XDP socket: {error}"));
    let program = socket.and_then(|_| Program::load(0..0).map_err(|error| error.to_string()));
    Some(match program.map(|program| program.watch_redirects()) {
        Ok(Ok(())) => Finding::ok("xdp", "the kernel has AF_XDP, and accepts the program"),
        Ok(Err(cause)) => {
            Finding::warning("xdp", format!("a frame that a driver loses counts as forwarded: {cause}"), NEWER_KERNEL)
        }
        Err(cause) => Finding::problem("xdp", cause, "sudo rsvpx run --io socket -i IFACE  # slower, and needs no XDP"),
    })
}

fn locked_memory((needed, queues): (usize, usize)) -> Finding {
    let (needed, limit) = (needed as u64, getrlimit(Resource::RLIMIT_MEMLOCK).map_or(0, |it| it.0));
    let need = format!("{} for {}", mebibytes(needed), counted(queues, "queue"));
    if has(CAP_IPC_LOCK) || limit >= needed {
        return Finding::ok("locked_memory", format!("may lock {need}"));
    }
    Finding::problem(
        "locked_memory",
        format!("needs {need}, and may lock {}", mebibytes(limit)),
        "sudo prlimit --pid $$ --memlock=unlimited",
    )
}

fn tun() -> Finding {
    const READ_AND_WRITE_BY_ALL: u32 = 0o006;
    match fs::metadata("/dev/net/tun").map(|it| it.mode() & READ_AND_WRITE_BY_ALL) {
        Ok(READ_AND_WRITE_BY_ALL) => Finding::ok("tun", "/dev/net/tun is there"),
        Ok(_) => Finding::warning(
            "tun",
            "the service, which is not root, may not open /dev/net/tun",
            "sudo chmod 666 /dev/net/tun",
        ),
        Err(_) => {
            Finding::warning("tun", "without /dev/net/tun the host's own packets enter no LSP", "sudo modprobe tun")
        }
    }
}

fn isolated_cores() -> Finding {
    if let Some(cores) = read_line("/sys/devices/system/cpu/isolated").filter(|it| !it.is_empty()) {
        return Finding::ok("isolated_cores", format!("run with --cores {cores}"));
    }
    let Some(last) = Cores::last_allowed().ok().map(|it| it.to_string()).filter(|last| last != "0") else {
        let remedy = "lscpu --extended  # the switch wants two cores";
        return Finding::warning("isolated_cores", "none, and Linux keeps the only core for itself", remedy);
    };
    let line = format!("GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX isolcpus={last} nohz_full={last}\"");
    let remedy = format!("echo '{line}' | sudo tee /etc/default/grub.d/rsvpx.cfg && sudo update-grub  # and reboot");
    Finding::warning("isolated_cores", "none, so other work can delay a worker and break delay bounds", remedy)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_compared_as_numbers() {
        let is_fine =
            ["5.4.0-150-generic", "5.10.0", "6.1-rc3", "10.0", "4.19.0", ""].map(|it| kernel(it).remedy.is_none());
        assert_eq!(is_fine, [false, true, true, true, false, false]);
    }
}
