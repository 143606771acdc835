//! Opening a switch's interfaces, and opening again one that Linux has made anew.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use rsvpx_admission::Bandwidth;
use rsvpx_datapath::port::{Interface, Nic, Port, PortError, SharedIo};
use rsvpx_datapath::{LinkId, Network, Scheduling, Settings, Switch};
use rsvpx_ebpf::{MAX_NEXT_HOPS, NextHop, Program, XdpError};

use crate::config::Config;
use crate::host::Redirects;
use crate::socket::LinkIo;

pub(super) struct Links {
    io: SharedIo,
    /// `None` if the kernel cannot say.
    redirects: Option<Redirects>,
    news: Epoll,
    /// Each link's name, and the index of the interface that its ports are on.
    opened: Vec<(String, u32)>,
    /// For the control socket.
    pub(super) modes: Arc<Mutex<Vec<LinkIo>>>,
}

impl Links {
    pub(super) fn new(io: SharedIo) -> io::Result<Self> {
        let (redirects, news) = (Redirects::follow()?, Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?);
        redirects.iter().try_for_each(|it| news.add(it, EpollEvent::new(EpollFlags::EPOLLIN, 0)))?;
        Ok(Self { io, redirects, news, opened: Vec::new(), modes: Arc::default() })
    }

    pub(super) fn program(&self) -> Option<&Arc<Program>> {
        self.io.program()
    }

    pub(super) fn speed(&self, name: &str) -> Option<Bandwidth> {
        Interface::query(name).ok()?.speed
    }

    /// Whether something about the NICs has changed that [`Self::follow`] and [`Self::tell_xdp`] must act on.
    pub(super) fn changed(&mut self) -> bool {
        self.redirects.as_mut().is_some_and(Redirects::changed)
    }

    /// Frames for a next hop that the program is not told of go through a worker.
    pub(super) fn tell_xdp(&mut self, settings: &Settings, network: &Network) -> Result<(), XdpError> {
        let Some(program) = self.io.program() else { return Ok(()) };
        _ = self.redirects.as_mut().map(Redirects::refresh);
        network.links.iter().try_for_each(|link| program.set_mac(link.ifindex, link.mac))?;
        let next_hops = network.macs.iter().filter_map(|&(segment, address, destination_mac)| {
            let link = &network.links[segment.link.index()];
            let is_scheduled = settings.links[segment.link.index()].scheduling != Scheduling::None;
            let takes_redirects = self.redirects.as_ref().is_none_or(|it| it.are_taken_by(link.ifindex));
            (link.up && !is_scheduled && takes_redirects).then_some(NextHop {
                link: segment.link.0,
                address,
                destination_mac,
                source_mac: link.mac,
                vlan: segment.vlan,
                interface_index: link.ifindex,
                mtu: link.mtu,
            })
        });
        program.set_next_hops(next_hops.take(MAX_NEXT_HOPS))
    }

    /// Opens the next link. What the user should know about it goes to `notes`.
    pub(super) fn add(&mut self, name: &str, notes: &mut Vec<String>) -> Result<Vec<Box<dyn Port>>, PortError> {
        let (ifindex, mode, nic) = self.open(name)?;
        self.opened.push((name.into(), ifindex));
        self.modes.lock().expect("nothing panics while it holds the modes").push(mode);
        notes.extend(nic.notes);
        Ok(nic.ports)
    }

    fn open(&self, name: &str) -> Result<(u32, LinkIo, Nic), PortError> {
        let interface = Interface::query(name)?;
        let nic = Nic::open_forwarding(name, &self.io)?;
        Ok((interface.index, LinkIo { io: nic.mode, receive_queues: interface.queues }, nic))
    }

    /// A link that cannot be opened is marked as down, and is tried again after the next change.
    pub(super) fn follow(&mut self, _: &Config, network: &mut Network, switch: &mut Switch) -> anyhow::Result<()> {
        let mut outcome = Ok(());
        for (link, state) in (0..).map(LinkId).zip(&mut network.links) {
            if state.up && state.ifindex != self.opened[link.index()].1 {
                let reopened = self.reopen(link, switch);
                state.up = reopened.is_ok();
                outcome = outcome.and(reopened);
            }
        }
        outcome
    }

    fn reopen(&mut self, link: LinkId, switch: &mut Switch) -> anyhow::Result<()> {
        let (ifindex, mode, nic) = self.open(&self.opened[link.index()].0)?;
        switch.replace_ports(link, nic.ports)?;
        self.opened[link.index()].1 = ifindex;
        self.modes.lock().expect("nothing panics while it holds the modes")[link.index()] = mode;
        Ok(())
    }
}

impl AsFd for Links {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.news.0.as_fd()
    }
}
