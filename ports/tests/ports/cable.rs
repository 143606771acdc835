//! A veth pair between two namespaces that have no names, and so vanish with the test.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::process::{self, Command};

use nix::sched::{CloneFlags, setns, unshare};
use rsvpx_ports::{Io, Nic, NicOptions};

use crate::privileged;

pub(crate) const NEAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub(crate) const FAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// The calling thread is in the namespace of the interface `near` (198.18.0.1). The other has `far` (198.18.0.2).
pub(crate) struct Cable {
    near: File,
    far: File,
}

impl Cable {
    /// `settings` are those of `ip link add`, for both ends. `None` if privileged tests are skipped.
    pub(crate) fn with(settings: &str) -> Option<Self> {
        if privileged::skipped() {
            return None;
        }
        let (far, near) = (enter_new_namespace(), enter_new_namespace());
        let far_path = format!("/proc/{}/fd/{}", process::id(), far.as_raw_fd());
        run(&format!(
            "ip link add name near address 02:00:00:00:00:01 {settings} type veth \
             peer name far address 02:00:00:00:00:02 {settings} netns {far_path}"
        ));
        let cable = Self { near, far };
        let bring_up = |name, address| {
            run(&format!("ip address add {address} dev {name}"));
            run(&format!("ip link set dev {name} up"));
        };
        bring_up("near", "198.18.0.1/24");
        cable.at_far_end(|| bring_up("far", "198.18.0.2/24"));
        cable.wait_until_up();
        Some(cable)
    }

    pub(crate) fn plain() -> Option<Self> {
        Self::with("")
    }

    pub(crate) fn at_far_end<T>(&self, work: impl FnOnce() -> T) -> T {
        setns(&self.far, CloneFlags::CLONE_NEWNET).unwrap();
        let result = work();
        setns(&self.near, CloneFlags::CLONE_NEWNET).unwrap();
        result
    }

    pub(crate) fn open_near(&self, io: Io) -> Nic {
        Nic::open("near", NicOptions { io, ..NicOptions::default() }).unwrap()
    }

    pub(crate) fn open_far(&self, io: Io) -> Nic {
        self.at_far_end(|| Nic::open("far", NicOptions { io, ..NicOptions::default() }).unwrap())
    }

    /// Linux starts the queues of an interface a moment after its carrier comes.
    pub(crate) fn wait_until_up(&self) {
        let is_up = |name| run(&format!("ip link show dev {name}")).contains("state UP");
        crate::frames::wait_until("both ends are up", || is_up("near") && self.at_far_end(|| is_up("far")));
    }
}

fn enter_new_namespace() -> File {
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    // IPv6 would send frames of its own. A kernel without it has no such setting.
    _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
    File::open("/proc/thread-self/ns/net").unwrap()
}

/// Runs a command, which must succeed, in the calling thread's namespace and returns its output.
pub(crate) fn run(line: &str) -> String {
    let words: Vec<_> = line.split_whitespace().collect();
    let output = Command::new(words[0]).args(&words[1..]).output().unwrap_or_else(|error| panic!("{line}: {error}"));
    assert!(output.status.success(), "{line}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// A counter of the calling thread's IP stack, such as `ForwDatagrams` of the group `Ip`.
pub(crate) fn linux_counter(group: &str, name: &str) -> u64 {
    let table = fs::read_to_string("/proc/thread-self/net/snmp").unwrap();
    let mut rows = table.lines().filter_map(|row| row.strip_prefix(group)?.strip_prefix(": "));
    let (names, values) = (rows.next().unwrap().split(' '), rows.next().unwrap().split(' '));
    names.zip(values).find(|&(heading, _)| heading == name).unwrap().1.parse().unwrap()
}
