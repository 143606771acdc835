//! Making and removing the control socket's file.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure};
use socket2::{Domain, SockAddr, Socket, Type};

pub(crate) const OWNER_AND_GROUP: u32 = 0o660;
/// How long a new switch waits for the socket's path to become free. A killed switch holds its socket until the kernel
/// has closed its files.
const PREDECESSOR_PATIENCE: Duration = Duration::from_secs(2);

/// A socket that is bound, and so keeps other switches off its path, but refuses clients until it listens.
/// Dropping this value removes the socket's file.
pub(crate) struct SocketFile {
    pub(super) socket: Socket,
    path: PathBuf,
    inode: u64,
}

impl SocketFile {
    pub(crate) fn claim(path: &Path) -> anyhow::Result<Self> {
        remove_if_stale(path).and_then(|()| Ok(Self::bind(path)?)).map_err(|error| {
            let remedy = match error.downcast_ref().map(io::Error::kind) {
                Some(ErrorKind::PermissionDenied) => "run as root, or name another path with --socket",
                _ => "name another path with --socket",
            };
            anyhow!("cannot make the control socket {path:?}: {error}; {remedy}")
        })
    }

    fn bind(path: &Path) -> io::Result<Self> {
        let address = SockAddr::unix(path)?;
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.bind(&address)?;
        let file = Self { socket, path: path.into(), inode: fs::metadata(path)?.ino() };
        fs::set_permissions(path, Permissions::from_mode(OWNER_AND_GROUP))?;
        Ok(file)
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // If someone removed the file, the path may be another switch's by now.
        if fs::metadata(&self.path).is_ok_and(|found| found.ino() == self.inode) {
            _ = fs::remove_file(&self.path);
        }
    }
}

fn remove_if_stale(path: &Path) -> anyhow::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    ensure!(found.file_type().is_socket(), "a file that is not a socket is there");
    let deadline = Instant::now() + PREDECESSOR_PATIENCE;
    loop {
        // The probe is a datagram socket, which is refused only if nothing is bound to the path, and else gets
        // EPROTOTYPE. A stream socket would also be refused by a switch that is bound but does not listen yet.
        match UnixDatagram::unbound()?.connect(path) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => return Ok(fs::remove_file(path)?),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            Err(error) if error.raw_os_error() != Some(libc::EPROTOTYPE) => return Err(error.into()),
            _ => ensure!(Instant::now() < deadline, "another switch, or another program, is using it"),
        }
        thread::sleep(Duration::from_millis(10));
    }
}
