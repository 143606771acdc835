//! Opening a switch's interfaces, and keeping their ports in step with them.

use std::iter;

use anyhow::Context;
use rsvpx_datapath::LinkId;
use rsvpx_ports::{Changes, Hardware, Hold, Io, LinkStatus, Nic, Port, PortError, SharedIo, Upkeep};

use super::linux_mpls;
use crate::host::Survey;
use crate::runtime::Inspector;

/// One of the switch's links.
pub(super) struct OpenNic {
    link: LinkId,
    /// As configured. A link is known by its index, so it may be renamed.
    name: String,
    upkeep: Upkeep,
    pub(super) status: LinkStatus,
}

impl OpenNic {
    /// What the user should know about the interface goes to `notes`.
    pub(super) fn open(
        link: LinkId,
        name: &str,
        io: &SharedIo,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<(Self, Vec<Box<dyn Port>>)> {
        let Nic { ports, notes: own_notes, upkeep, .. } = Nic::open_forwarding(name, link.0, io)?;
        // What the interface can do with XDP changes with its program, so Linux is asked only now.
        let (hardware, survey) = (Hardware::query(name)?, Survey::take()?);
        let mut nic = Self { link, name: name.into(), status: upkeep.status(&hardware, &survey.features), upkeep };
        let mut changes = Changes { ports, notes: Vec::new(), has_lost_ports: false };
        nic.follow_hardware(&hardware, &survey, &mut changes)?;
        notes.extend(own_notes.into_iter().chain(changes.notes.iter().map(|note| format!("{name}: {note}"))));
        Ok((nic, changes.ports))
    }

    pub(super) fn holds(&self) -> Vec<Hold> {
        self.upkeep.holds()
    }

    /// `others` are the indexes of all the links' interfaces. Returns whether Linux's own MPLS is in use on the link.
    pub(super) fn follow(
        &mut self,
        (survey, others): (&Survey, &[u32]),
        io: &SharedIo,
        switch: &Inspector,
    ) -> anyhow::Result<bool> {
        let successor =
            || survey.interfaces.iter().find(|it| it.name == self.name && it.is_up && !others.contains(&it.index));
        // The control thread says that a link without an interface is down.
        let Some(interface) = survey.by_index(self.status.index).or_else(successor) else { return Ok(false) };
        let Ok(hardware) = Hardware::query(&interface.name) else { return Ok(false) };
        let linux_mpls = linux_mpls::on(&hardware);
        switch.set_linux_mpls(self.link, linux_mpls);

        let (before, mut notes) = (self.status, Vec::new());
        let outcome = if self.upkeep.is_outdated_by(&hardware, &survey.features) {
            self.reopen(&hardware, io, switch, &mut notes)
        } else {
            let mut changes = Changes::default();
            let followed = self.follow_hardware(&hardware, survey, &mut changes);
            notes.extend(changes.notes.iter().map(|note| format!("{}: {note}", self.name)));
            if changes.has_lost_ports || !changes.ports.is_empty() {
                switch.add_ports(self.link, changes.ports)?;
            }
            followed.context("a slower socket takes some of a link's frames")
        };
        notes.iter().for_each(|note| log::info!("{note}"));
        let LinkStatus { mode, receive_queues, .. } = self.status;
        if (mode, receive_queues) != (before.mode, before.receive_queues) {
            log::info!("the link {} now has {mode}, and its receive queues are {receive_queues}", self.name);
        }
        outcome.map(|()| linux_mpls.labels > 0)
    }

    fn follow_hardware(
        &mut self,
        hardware: &Hardware,
        survey: &Survey,
        changes: &mut Changes,
    ) -> Result<(), PortError> {
        let names = iter::once(&hardware.name).chain(&hardware.vlans);
        let vrfs: Vec<String> = names.filter_map(|name| survey.vrf_of(name)).map(String::from).collect();
        let outcome = self.upkeep.follow(hardware, (&survey.features, &vrfs), changes);
        self.status = self.upkeep.status(hardware, &survey.features);
        outcome
    }

    fn reopen(
        &mut self,
        hardware: &Hardware,
        io: &SharedIo,
        switch: &Inspector,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<()> {
        // The old program must leave before a new one can be attached, and a packet socket serves the link meanwhile.
        for io in [SharedIo::load(Io::Socket.into(), 0..0), io.without_insisting()] {
            let opened = Self::open(self.link, &hardware.name, &io, notes);
            let (new, ports) = opened.with_context(|| format!("cannot open the link {} anew", self.name))?;
            switch.replace_ports(self.link, ports)?;
            (self.upkeep, self.status) = (new.upkeep, new.status);
        }
        Ok(())
    }
}
