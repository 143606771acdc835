//! All that a holder keeps for the next switch.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use rsvpx_ebpf::Parts;
use rsvpx_ports::{Hold, HoldKind, Inheritance};
use socket2::Socket;

use super::channel::{Channel, Message, unexpected};
use crate::host::{self, HostError};

pub(super) struct Estate {
    /// The socket on which visitors find the holder. It passes from holder to holder, so that one always answers.
    pub(super) listener: Socket,
    pub(super) records: OwnedFd,
    pub(super) parts: Parts,
    pub(super) holds: Vec<Hold>,
}

impl Estate {
    pub(super) fn send(&self, channel: &Channel) -> io::Result<()> {
        channel.send(&Message::Estate { parts: self.parts.len(), holds: self.holds.len() })?;
        channel.send_with(&Message::Listener, Some(self.listener.as_fd()))?;
        channel.send_with(&Message::Records, Some(self.records.as_fd()))?;
        for (name, part) in &self.parts {
            channel.send_with(&Message::Part { name: name.clone() }, Some(part.as_fd()))?;
        }
        self.holds.iter().try_for_each(|&Hold { interface_index, kind, ref descriptor }| {
            channel.send_with(&Message::Hold { interface_index, kind }, descriptor.as_ref().map(|it| it.as_fd()))
        })
    }

    pub(super) fn receive(channel: &Channel) -> io::Result<Self> {
        match channel.receive()?.0 {
            Message::Estate { parts, holds } => Self::receive_items(channel, parts, holds),
            other => Err(unexpected(&other)),
        }
    }

    /// For a caller that has read the announcement itself.
    pub(super) fn receive_items(channel: &Channel, parts: usize, holds: usize) -> io::Result<Self> {
        let (listener, records) = match (channel.receive()?, channel.receive()?) {
            ((Message::Listener, Some(listener)), (Message::Records, Some(records))) => (listener.into(), records),
            ((other, _), _) => return Err(unexpected(&other)),
        };
        let part = |_| match channel.receive()? {
            (Message::Part { name }, Some(part)) => Ok((name, Arc::new(part))),
            (other, _) => Err(unexpected(&other)),
        };
        let hold = |_| match channel.receive()? {
            (Message::Hold { interface_index, kind }, descriptor) => {
                Ok(Hold { interface_index, kind, descriptor: descriptor.map(Arc::new) })
            }
            (other, _) => Err(unexpected(&other)),
        };
        let parts = (0..parts).map(part).collect::<io::Result<_>>()?;
        Ok(Self { listener, records, parts, holds: (0..holds).map(hold).collect::<io::Result<_>>()? })
    }

    /// Ends the forwarding, and leaves the host's interfaces, rules and routes as they were before the first switch.
    pub(super) fn undo(&mut self) -> Result<(), HostError> {
        let tun = self.holds.iter().find(|hold| hold.kind == HoldKind::Tun).map(|hold| hold.interface_index);
        Inheritance::of(std::mem::take(&mut self.holds)).release();
        tun.map_or(Ok(()), host::remove_diversions_to)
    }
}
