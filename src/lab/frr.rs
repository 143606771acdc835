//! FRRouting on a switch's node: its files, its daemons, and the mounts that keep them apart from the machine's own.

use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use anyhow::{Context, ensure};
use nix::unistd::User;
use rsvpx_datapath::Igp;

use super::iproute;
use super::topology::FrrConfiguration;

/// Where Debian's package puts the daemons.
const PROGRAMS: &str = "/usr/lib/frr";
const USER: &str = "frr";
/// A node's folder has this file only if `lab up` has configured FRR there.
const VTYSH_CONF: &str = "vtysh.conf";

/// Puts the folder `$0` over every place in which FRR keeps files, and runs the other arguments. The daemons and `vtysh`
/// then need no options, and the user frr reaches the folder wherever it is. Each `ip netns exec` has mounts of its own.
const WITH_OWN_FILES: &str = r#"set -e
[ -e /run/frr ] || install -d -o frr -g frr /run/frr
[ -e /var/tmp/frr ] || install -d -o frr -g frr -m 700 /var/tmp/frr
for place in /run/frr /var/tmp/frr /var/lib/frr /etc/frr; do [ ! -d $place ] || mount --bind "$0" $place; done
exec "$@""#;

/// The programs to start on each node, in order.
pub(super) fn daemons(igp: Igp) -> anyhow::Result<Vec<PathBuf>> {
    let [mgmtd, zebra, igp_daemon] = ["mgmtd", "zebra", daemon_of(igp)].map(|name| Path::new(PROGRAMS).join(name));
    for program in [&zebra, &igp_daemon] {
        ensure!(program.exists(), "there is no {}; a lab with `igp` needs the package frr", program.display());
    }
    // FRR has had mgmtd since version 9.
    Ok([mgmtd, zebra, igp_daemon].into_iter().filter(|program| program.exists()).collect())
}

fn daemon_of(igp: Igp) -> &'static str {
    match igp {
        Igp::Ospf => "ospfd",
        Igp::Isis => "isisd",
    }
}

/// Makes a node's folder, and gives it to FRR's user.
pub(super) fn write_files(folder: &Path, configuration: &FrrConfiguration) -> anyhow::Result<()> {
    let FrrConfiguration { igp, hostname, routing } = configuration;
    let user = User::from_name(USER)?;
    let user = user.with_context(|| format!("there is no user {USER}; a lab with `igp` needs the package frr"))?;
    let give = |path: &Path| chown(path, Some(user.uid.as_raw()), Some(user.gid.as_raw()));
    let file_of = |daemon: &str, rest: &str| {
        (format!("{daemon}.conf"), format!("hostname {hostname}\nlog file /run/frr/{daemon}.log informational\n{rest}"))
    };
    let files = [
        (VTYSH_CONF.into(), format!("hostname {hostname}\nno service integrated-vtysh-config\n")),
        file_of("zebra", ""),
        file_of(daemon_of(*igp), routing),
    ];
    let write = || -> io::Result<()> {
        fs::create_dir(folder)?;
        for (name, text) in files {
            fs::write(folder.join(&name), text)?;
            give(&folder.join(name))?;
        }
        give(folder)
    };
    write().with_context(|| format!("cannot write FRR's files in {}", folder.display()))
}

/// Makes the program that is added next see the node's FRR as the machine's. It does nothing for a node without FRR.
pub(super) fn use_own_files(on_node: &mut Command, folder: &Path) {
    if folder.join(VTYSH_CONF).exists() {
        on_node.args(["sh", "-c", WITH_OWN_FILES]).arg(folder);
    }
}

/// Returns once the daemon has read its configuration. It opens no TCP port.
pub(super) fn start(mut on_node: Command, daemon: &Path) -> anyhow::Result<()> {
    // The daemon has its own process group, so Ctrl-C does not end it. The lab does.
    on_node.arg(daemon).args(["--daemon", "--vty_port", "0"]).process_group(0);
    let output = on_node.output().map_err(iproute::cannot_run)?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{} did not start ({}): {}", daemon.display(), output.status, complaint.trim());
    Ok(())
}
