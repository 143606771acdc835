//! A port on a TUN device, through which IP packets pass between Linux and the workers.

use std::fs::{self, File, OpenOptions};
use std::io::{self, IoSlice, Read, Write};
use std::mem;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;

use arrayvec::ArrayVec;
use nix::errno::Errno;

use super::device::Device;
use super::error::Cause;
use super::{BATCH, Hold, HoldKind, MAX_MTU, Port, PortError, Statistics};

/// Linux puts the lowest free number in place of `%d`.
const NAME_PATTERN: &str = "rsvpx%d";
/// The device's queue is as long as the receive ring of an AF_XDP port.
const QUEUE_PACKETS: i32 = 4096;
/// Each packet on the device comes behind a `tun_pi`: two bytes of flags, and the ethertype.
const HEADER: usize = 4;
const IPV4_HEADER: [u8; HEADER] = [0, 0, 0x08, 0x00];
const IPV6_HEADER: [u8; HEADER] = [0, 0, 0x86, 0xdd];
const SLOT: usize = HEADER + HostPort::MTU as usize;

/// A port that carries bare IP packets in place of frames. Dropping it removes the device and the routes through it.
pub struct HostPort {
    tun: File,
    name: String,
    index: u32,
    statistics: Statistics,
    dropped: u64,
    is_lost: bool,
    /// A slot for each packet of a batch.
    incoming: Vec<u8>,
}

impl HostPort {
    /// The device's MTU, which leaves room for a label. Each route through the device has a lower MTU of its own.
    pub const MTU: u32 = MAX_MTU - 4;
    /// The bytes that a sender must put in front of a labelled packet. An IP packet needs none, since its version field
    /// identifies it.
    pub const LABELS_FOLLOW: [u8; HEADER] = [0, 0, 0x88, 0x47];

    /// Makes a device in the calling thread's network namespace.
    pub fn open() -> Result<Self, PortError> {
        let (tun, name) = create().map_err(|cause| cause.on("the TUN device"))?;
        configure(&name)
            .and_then(|()| Self::on_device(tun, &name))
            .map_err(|error| tun_cause("set up the TUN device", error).on(&name))
    }

    /// `None` if the device has been deleted.
    pub(super) fn inherit(tun: Arc<OwnedFd>) -> Option<Self> {
        let tun = File::from(tun.try_clone().ok()?);
        let name = device_request(&tun, libc::TUNGETIFF, "").ok()?;
        Self::on_device(tun, &name).ok()
    }

    fn on_device(tun: File, name: &str) -> io::Result<Self> {
        let (index, statistics, name) = (Device::named(name)?.index()?, Statistics::open()?, name.into());
        Ok(Self { tun, name, index, statistics, dropped: 0, is_lost: false, incoming: vec![0; BATCH * SLOT] })
    }

    pub fn index(&self) -> u32 {
        self.index
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// What another process must keep, so that the device outlives this port.
    pub fn hold(&self) -> io::Result<Hold> {
        let descriptor = Some(self.as_fd().try_clone_to_owned()?.into());
        Ok(Hold { interface_index: self.index, kind: HoldKind::Tun, descriptor })
    }
}

impl Port for HostPort {
    fn receive(&mut self, handle: &mut dyn FnMut(&[&[u8]])) -> usize {
        let mut tun = &self.tun;
        let packets: ArrayVec<_, BATCH> = self
            .incoming
            .chunks_exact_mut(SLOT)
            .map_while(|slot| {
                let read =
                    tun.read(slot).inspect_err(|error| self.is_lost = error.raw_os_error() == Some(libc::EBADFD));
                slot.get(HEADER..read.ok()?)
            })
            .collect();
        if !packets.is_empty() {
            handle(&packets);
        }
        packets.len()
    }

    /// Linux takes the packet at once. Linux refuses every packet while the device is down.
    fn send(&mut self, packet: &[u8]) -> bool {
        let header: &[u8] = match packet.first().map(|first| first >> 4) {
            Some(4) => &IPV4_HEADER,
            Some(6) => &IPV6_HEADER,
            _ if packet.starts_with(&Self::LABELS_FOLLOW) => &[],
            _ => return false,
        };
        self.tun.write_vectored(&[IoSlice::new(header), IoSlice::new(packet)]).is_ok()
    }

    fn flush(&mut self) -> bool {
        true
    }

    fn is_seldom_used(&self) -> bool {
        true
    }

    fn is_lost(&self) -> bool {
        self.is_lost
    }

    fn dropped(&mut self) -> u64 {
        // This port receives what Linux transmits on the device, so the device's transmit drops are the port's drops.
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
    let name =
        device_request(&tun, libc::TUNSETIFF, NAME_PATTERN).map_err(|errno| tun_cause("make it", errno.into()))?;
    Ok((tun, name))
}

/// Makes the request `TUNSETIFF` or `TUNGETIFF`, and returns the device's name.
fn device_request(tun: &File, command: libc::Ioctl, name: &str) -> nix::Result<String> {
    // SAFETY: all zeroes is a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { mem::zeroed() };
    request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(place, byte)| *place = byte as libc::c_char);
    request.ifr_ifru.ifru_flags = libc::IFF_TUN as libc::c_short;
    // SAFETY: both requests read and write one `ifreq`.
    Errno::result(unsafe { libc::ioctl(tun.as_raw_fd(), command, &raw mut request) })?;
    let name = request.ifr_name.iter().map(|byte| byte.to_ne_bytes()[0]).take_while(|&byte| byte != 0);
    Ok(name.map(char::from).collect())
}

fn configure(name: &str) -> io::Result<()> {
    // IPv6 would only send solicitations that nothing answers. A kernel without IPv6 has no such setting.
    _ = fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1");
    // Reverse path filtering must be off: a packet from an LSP arrives on this device even if the route to its source
    // uses another. In a container the setting may be read-only, which does no harm if the filter is off already.
    let reverse_path_filter = format!("/proc/sys/net/ipv4/conf/{name}/rp_filter");
    if fs::read_to_string(&reverse_path_filter)?.trim() != "0" {
        fs::write(&reverse_path_filter, "0")?;
    }
    let device = Device::named(name)?;
    device.set_mtu(HostPort::MTU as i32)?;
    device.set_queue_length(QUEUE_PACKETS)?;
    device.bring_up()
}

fn tun_cause(action: &'static str, error: io::Error) -> Cause {
    match error.kind() {
        io::ErrorKind::PermissionDenied => Cause::TunPrivilege,
        _ => Cause::System { action, error },
    }
}
