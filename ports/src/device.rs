//! The ioctls on an interface: its index, MTU, address and driver, a VLAN's parent and a bond's members.
//!
//! Ethtool's netlink interface has no message for any of these, not even for the driver's name. The ioctls go through a
//! socket, which stays in the network namespace of the thread that opened it, whereas /sys may show another namespace.

use std::os::fd::AsRawFd;
use std::{io, mem};

use nix::errno::Errno;
use rsvpx_wire::Mac;
use socket2::{Domain, Socket, Type};

// From <linux/ethtool.h>, which the libc crate does not cover.
const ETHTOOL_GDRVINFO: u32 = 0x03;
// From <linux/sockios.h>, <linux/if_vlan.h> and <linux/if_bonding.h>.
const SIOCGIFVLAN: libc::c_ulong = 0x8982;
const GET_VLAN_REALDEV_NAME_CMD: u32 = 8;
const SIOCBONDSLAVEINFOQUERY: libc::c_ulong = 0x8993;
const BOND_STATE_BACKUP: u8 = 1;
/// The size of `ethtool_drvinfo`, the longest structure that these ioctls fill in.
const ANSWER_WORDS: usize = 49;

pub(super) struct Device {
    socket: Socket,
    name: [libc::c_char; libc::IFNAMSIZ],
}

enum Argument<'a> {
    None,
    Number(i32),
    Flags(libc::c_short),
    Data(&'a mut [u32; ANSWER_WORDS]),
}

impl Device {
    pub(super) fn named(name: &str) -> io::Result<Self> {
        // Linux would cut the name short at the length limit, a NUL or a colon, and answer about another interface.
        if name.len() >= libc::IFNAMSIZ || name.contains(['\0', ':']) {
            return Err(Errno::ENODEV.into());
        }
        let name = std::array::from_fn(|index| name.as_bytes().get(index).map_or(0, |&byte| byte as libc::c_char));
        Ok(Self { socket: Socket::new(Domain::IPV4, Type::DGRAM, None)?, name })
    }

    pub(super) fn index(&self) -> io::Result<u32> {
        let answer = self.ioctl(libc::SIOCGIFINDEX, Argument::None)?;
        // SAFETY: this request fills in this member of the union.
        Ok(unsafe { answer.ifr_ifru.ifru_ifindex } as u32)
    }

    pub(super) fn mtu(&self) -> io::Result<u32> {
        let answer = self.ioctl(libc::SIOCGIFMTU, Argument::None)?;
        // SAFETY: this request fills in this member of the union.
        Ok(unsafe { answer.ifr_ifru.ifru_mtu } as u32)
    }

    /// `None` unless this is an Ethernet interface.
    pub(super) fn mac(&self) -> io::Result<Option<Mac>> {
        let answer = self.ioctl(libc::SIOCGIFHWADDR, Argument::None)?;
        // SAFETY: this request fills in this member of the union.
        let address = unsafe { answer.ifr_ifru.ifru_hwaddr };
        let mac = Mac(std::array::from_fn(|index| address.sa_data[index].to_ne_bytes()[0]));
        Ok((address.sa_family == libc::ARPHRD_ETHER).then_some(mac))
    }

    pub(super) fn set_mtu(&self, mtu: i32) -> io::Result<()> {
        self.ioctl(libc::SIOCSIFMTU, Argument::Number(mtu)).map(drop)
    }

    pub(super) fn set_queue_length(&self, packets: i32) -> io::Result<()> {
        self.ioctl(libc::SIOCSIFTXQLEN, Argument::Number(packets)).map(drop)
    }

    pub(super) fn bring_up(&self) -> io::Result<()> {
        let answer = self.ioctl(libc::SIOCGIFFLAGS, Argument::None)?;
        // SAFETY: this request fills in this member of the union.
        let flags = unsafe { answer.ifr_ifru.ifru_flags };
        self.ioctl(libc::SIOCSIFFLAGS, Argument::Flags(flags | libc::IFF_UP as libc::c_short)).map(drop)
    }

    pub(super) fn driver(&self) -> String {
        self.exchange(libc::SIOCETHTOOL, &[ETHTOOL_GDRVINFO]).map(|answer| text(&answer[1..9])).unwrap_or_default()
    }

    /// The name of the interface under a VLAN interface.
    pub(super) fn vlan_parent(&self) -> io::Result<String> {
        // A `vlan_ioctl_args` has the command, 24 bytes for the name, 24 for the answer, and a priority.
        let mut arguments = [0; 14];
        arguments[0] = GET_VLAN_REALDEV_NAME_CMD;
        let name = self.name.map(|character| character.to_ne_bytes()[0]);
        arguments[1..].iter_mut().zip(name.as_chunks().0).for_each(|(word, &bytes)| *word = u32::from_ne_bytes(bytes));
        // SAFETY: this request reads and writes one such structure.
        Errno::result(unsafe { libc::ioctl(self.socket.as_raw_fd(), SIOCGIFVLAN as libc::Ioctl, &raw mut arguments) })?;
        Ok(text(&arguments[7..13]))
    }

    /// The name of each member of a bond, and whether the bond holds that member in reserve.
    pub(super) fn members(&self) -> impl Iterator<Item = (String, bool)> {
        // An `ifslave` has the member's number, its name, and then a byte each for its link and its state.
        let member =
            |answer: [u32; ANSWER_WORDS]| (text(&answer[1..5]), answer[5].to_ne_bytes()[1] == BOND_STATE_BACKUP);
        (0..).map_while(|number| self.exchange(SIOCBONDSLAVEINFOQUERY, &[number]).ok()).map(member)
    }

    /// Makes a request whose structure starts with `given`, and returns the structure as the kernel has filled it in.
    fn exchange(&self, request: libc::c_ulong, given: &[u32]) -> io::Result<[u32; ANSWER_WORDS]> {
        let mut answer = [0; ANSWER_WORDS];
        answer[..given.len()].copy_from_slice(given);
        self.ioctl(request, Argument::Data(&mut answer))?;
        Ok(answer)
    }

    fn ioctl(&self, request: libc::c_ulong, given: Argument<'_>) -> io::Result<libc::ifreq> {
        // SAFETY: all zeroes is a valid `ifreq`.
        let mut argument = libc::ifreq { ifr_name: self.name, ..unsafe { mem::zeroed() } };
        match given {
            Argument::None => {}
            // The union's members for an MTU and for a queue length are the same integer.
            Argument::Number(number) => argument.ifr_ifru.ifru_mtu = number,
            Argument::Flags(flags) => argument.ifr_ifru.ifru_flags = flags,
            Argument::Data(data) => argument.ifr_ifru.ifru_data = data.as_mut_ptr().cast(),
        }
        // SAFETY: the requests in this file write only to `argument` and to its data, which fits their answers.
        Errno::result(unsafe { libc::ioctl(self.socket.as_raw_fd(), request as libc::Ioctl, &raw mut argument) })?;
        Ok(argument)
    }
}

/// A C string in an array of fixed length.
fn text(words: &[u32]) -> String {
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_ne_bytes()).take_while(|&byte| byte != 0).collect();
    String::from_utf8_lossy(&bytes).into_owned()
}
