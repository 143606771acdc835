//! The questions that `ip link` and `ethtool` ask about an interface, and the settings of a device of our own.
//!
//! They go through a socket, which belongs to the calling thread's network namespace. /sys may show another.

use std::os::fd::AsRawFd;
use std::{io, mem};

use nix::errno::Errno;
use rsvpx_admission::Bandwidth;
use rsvpx_wire::Mac;
use socket2::{Domain, Socket, Type};

// From <linux/ethtool.h>, which the libc crate does not cover.
const ETHTOOL_GSET: u32 = 0x01;
const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_GCHANNELS: u32 = 0x3c;
const ETH_FLAG_RXVLAN: u32 = 1 << 8;
const SPEED_UNKNOWN: u32 = u32::MAX;
/// The size of `ethtool_drvinfo`, the longest of the answers.
const ANSWER_WORDS: usize = 49;

pub(super) struct Device {
    socket: Socket,
    name: [libc::c_char; libc::IFNAMSIZ],
}

#[derive(Clone, Copy)]
pub(super) struct Queues {
    pub(super) receive: u32,
    pub(super) transmit: u32,
}

enum Argument<'a> {
    None,
    Number(i32),
    Flags(libc::c_short),
    Data(&'a mut [u32; ANSWER_WORDS]),
}

impl Device {
    pub(super) fn named(name: &str) -> io::Result<Self> {
        // Linux would cut the name short at any of these, and answer about another interface.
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

    pub(super) fn speed(&self) -> Option<Bandwidth> {
        // `ethtool_cmd` keeps the halves of the speed in the first 16 bits of two of its words.
        let half = |word: u32| {
            let [first, second, ..] = word.to_ne_bytes();
            u32::from(u16::from_ne_bytes([first, second]))
        };
        let [_, _, _, low, _, _, _, high, ..] = self.ethtool(ETHTOOL_GSET)?;
        match half(high) << 16 | half(low) {
            0 | SPEED_UNKNOWN => None,
            megabits => Some(Bandwidth::from_bits_per_second(u64::from(megabits) * 1_000_000)),
        }
    }

    /// Drivers with a single queue often do not answer.
    pub(super) fn queues(&self) -> Queues {
        let [_, _, _, _, _, receive, transmit, _, combined, ..] =
            self.ethtool(ETHTOOL_GCHANNELS).unwrap_or([0; ANSWER_WORDS]);
        Queues { receive: (receive + combined).max(1), transmit: (transmit + combined).max(1) }
    }

    pub(super) fn strips_vlan_tags(&self) -> bool {
        self.ethtool(ETHTOOL_GFLAGS).is_some_and(|[_, flags, ..]| flags & ETH_FLAG_RXVLAN != 0)
    }

    pub(super) fn is_veth(&self) -> bool {
        let driver = self.ethtool(ETHTOOL_GDRVINFO).map(|[_, start, rest, ..]| (start.to_ne_bytes(), rest));
        driver == Some((*b"veth", 0))
    }

    /// The command's structure as words, of which the first is the command. `None` if the driver has no answer.
    fn ethtool(&self, command: u32) -> Option<[u32; ANSWER_WORDS]> {
        let mut answer = [0; ANSWER_WORDS];
        answer[0] = command;
        self.ioctl(libc::SIOCETHTOOL, Argument::Data(&mut answer)).ok()?;
        Some(answer)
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
