//! Giving up what a running switch does not need.

use std::path::Path;

use anyhow::Context;
use caps::Capability::{
    CAP_BPF, CAP_DAC_OVERRIDE, CAP_IPC_LOCK, CAP_NET_ADMIN, CAP_NET_RAW, CAP_SETPCAP, CAP_SYS_ADMIN, CAP_SYS_NICE,
};
use caps::{CapSet, CapsHashSet};
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::sys::prctl;
use nix::unistd::{AccessFlags, Group, faccessat, getgroups, setgroups};

/// Root without `CAP_DAC_OVERRIDE` needs a group like anyone else. A switch that cannot join the group, as under the
/// package's unit, keeps the groups that it has, and reports any file that it then cannot use.
pub(super) fn join_group(name: &str) {
    if let (Ok(Some(group)), Ok(mut groups)) = (Group::from_name(name), getgroups())
        && !groups.contains(&group.gid)
    {
        groups.push(group.gid);
        _ = setgroups(&groups);
    }
}

#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub(super) uses_xdp: bool,
    pub(super) is_realtime: bool,
    pub(super) starts_holders: bool,
}

/// Capabilities belong to a thread, so this comes before any other is started. `files` stay within reach.
pub(super) fn drop_unneeded(needs: Needs, files: &[(&Path, AccessFlags)]) -> anyhow::Result<()> {
    let Needs { uses_xdp, is_realtime, starts_holders } = needs;
    let dropped = || {
        let held = caps::read(None, CapSet::Permitted)?;
        // For neighbours and routes, and to open an interface again that Linux has made anew.
        let mut needed = CapsHashSet::from([CAP_NET_ADMIN, CAP_NET_RAW]);
        if uses_xdp {
            needed.extend([CAP_IPC_LOCK, if held.contains(&CAP_BPF) { CAP_BPF } else { CAP_SYS_ADMIN }]);
        }
        if is_realtime {
            needed.extend([CAP_IPC_LOCK, CAP_SYS_NICE]);
        }
        caps::drop(None, CapSet::Effective, CAP_DAC_OVERRIDE)?;
        caps::drop(None, CapSet::Effective, caps::Capability::CAP_DAC_READ_SEARCH)?;
        if files.iter().any(|&(path, mode)| faccessat(AT_FDCWD, path, mode, AtFlags::AT_EACCESS) == Err(Errno::EACCES))
        {
            needed.insert(CAP_DAC_OVERRIDE);
        }
        let kept = &held & &needed;
        // A holder restores offloads and removes rules. Only what is still in the bounding set can become inheritable.
        let for_holders =
            [CAP_NET_ADMIN, CAP_DAC_OVERRIDE].into_iter().filter(|it| starts_holders && kept.contains(it));
        caps::set(None, CapSet::Inheritable, &for_holders.clone().collect())?;
        for_holders.into_iter().try_for_each(|capability| caps::raise(None, CapSet::Ambient, capability))?;
        if caps::has_cap(None, CapSet::Effective, CAP_SETPCAP)? {
            caps::clear(None, CapSet::Bounding)?;
        }
        caps::set(None, CapSet::Effective, &kept)?;
        caps::set(None, CapSet::Permitted, &kept)?;
        anyhow::Ok(prctl::set_no_new_privs()?)
    };
    dropped().context("cannot drop the privileges that the switch does not need")
}
