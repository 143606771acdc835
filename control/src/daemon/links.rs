//! Opening a switch's interfaces, and opening again one that Linux has made anew.

use std::sync::{Arc, Mutex};

use rsvpx_datapath::port::{Interface, Nic, Port, PortError, SharedIo};
use rsvpx_datapath::{LinkId, Network, Switch};

use crate::socket::LinkIo;

pub(super) struct Links {
    io: SharedIo,
    /// Each link's name, and the index of the interface that its ports are on.
    opened: Vec<(String, u32)>,
    /// For the control socket.
    pub(super) modes: Arc<Mutex<Vec<LinkIo>>>,
}

impl Links {
    pub(super) fn new(io: SharedIo) -> Self {
        Self { io, opened: Vec::new(), modes: Arc::default() }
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
    pub(super) fn follow(&mut self, network: &mut Network, switch: &mut Switch) -> anyhow::Result<()> {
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
