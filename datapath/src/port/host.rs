//! A port on a TUN device, through which IP packets pass between Linux and the workers.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::mem;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use arrayvec::ArrayVec;
use nix::errno::Errno;

use super::error::Cause;
use super::ethtool::Device;
use super::{BATCH, MAX_FRAME, Port, PortError, Statistics};

/// Linux puts the lowest free number in place of `%d`.
const NAME_PATTERN: &str = "rsvpx%d";
/// As deep as the receive ring of an AF_XDP port.
const QUEUE_PACKETS: i32 = 4096;

/// Carries bare IP packets in place of frames. The device and the routes through it vanish when this is dropped.
pub struct HostPort {
    tun: File,
    name: String,
    index: u32,
    statistics: Statistics,
    dropped: u64,
    is_lost: bool,
    incoming: Vec<[u8; MAX_FRAME]>,
}

impl HostPort {
    /// Leaves room in a frame for an Ethernet header, a tag and a label.
    pub const MTU: u32 = MAX_FRAME as u32 - 14 - 4 - 4;

    /// Makes a device in the calling thread's network namespace.
    pub fn open() -> Result<Self, PortError> {
        let (tun, name) = create().map_err(|cause| cause.on("the TUN device"))?;
        let (index, statistics) =
            configure(&name).map_err(|error| tun_cause("set up the TUN device", error).on(&name))?;
        Ok(Self { tun, name, index, statistics, dropped: 0, is_lost: false, incoming: vec![[0; MAX_FRAME]; BATCH] })
    }

    pub fn index(&self) -> u32 {
        self.index
    }

    pub fn name(&self) -> &str {
        &self.name
    }
}

impl Port for HostPort {
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize {
        let mut tun = &self.tun;
        let packets: ArrayVec<_, BATCH> = self
            .incoming
            .iter_mut()
            .map_while(|slot| {
                let read =
                    tun.read(slot).inspect_err(|error| self.is_lost = error.raw_os_error() == Some(libc::EBADFD));
                slot.get(..read.ok()?)
            })
            .collect();
        if !packets.is_empty() {
            handle(&packets);
        }
        packets.len()
    }

    /// Linux takes the packet at once. It refuses what is not IP, and everything while the device is down.
    fn send(&mut self, packet: &[u8]) -> bool {
        self.tun.write(packet).is_ok()
    }

    fn flush(&mut self) -> bool {
        true
    }

    fn is_lost(&self) -> bool {
        self.is_lost
    }

    fn dropped(&mut self) -> u64 {
        // What Linux sends is what this port receives.
        self.dropped = self.statistics.transmit_drops(|name| name == self.name).unwrap_or(0).max(self.dropped);
        self.dropped
    }
}

impl AsFd for HostPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.tun.as_fd()
    }
}

/// A new device has no offloads, so Linux hands over whole packets with their checksums.
fn create() -> Result<(File, String), Cause> {
    let tun = OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun");
    let tun = tun.map_err(|error| match error.raw_os_error() {
        Some(libc::ENOENT | libc::ENODEV | libc::ENXIO) => Cause::NoTun,
        _ => tun_cause("open /dev/net/tun", error),
    })?;

    // SAFETY: all zeroes is a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { mem::zeroed() };
    request.ifr_name.iter_mut().zip(NAME_PATTERN.bytes()).for_each(|(place, byte)| *place = byte as libc::c_char);
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI) as libc::c_short;
    // SAFETY: this request reads and writes one `ifreq`.
    Errno::result(unsafe { libc::ioctl(tun.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })
        .map_err(|errno| tun_cause("make it", errno.into()))?;
    let name = request.ifr_name.iter().map(|byte| byte.to_ne_bytes()[0]).take_while(|&byte| byte != 0);
    Ok((tun, name.map(char::from).collect()))
}

fn configure(name: &str) -> io::Result<(u32, Statistics)> {
    // IPv6 would only send solicitations that nothing answers. A kernel without it has no such setting.
    _ = fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1");
    // Packets leave an LSP here whichever way the route to their source goes. In a container the setting may be
    // read-only, which does no harm if it is off already.
    let reverse_path_filter = format!("/proc/sys/net/ipv4/conf/{name}/rp_filter");
    if fs::read_to_string(&reverse_path_filter)?.trim() != "0" {
        fs::write(&reverse_path_filter, "0")?;
    }
    let device = Device::named(name)?;
    device.set_mtu(HostPort::MTU as i32)?;
    device.set_queue_length(QUEUE_PACKETS)?;
    device.bring_up()?;
    Ok((device.index()?, Statistics::open()?))
}

fn tun_cause(action: &'static str, error: io::Error) -> Cause {
    match error.kind() {
        io::ErrorKind::PermissionDenied => Cause::TunPrivilege,
        _ => Cause::System { action, error },
    }
}
