//! What a ping or a traceroute needs of a running switch.

use std::net::Ipv4Addr;

use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::{Pipeline, Segment};
use rsvpx_oam::echo::{Downstream, Fec};
use rsvpx_te::{ProbedLsp, TunnelSelector};
use rsvpx_wire::Label;

use super::inspector::{Inspector, Stopped};

/// An LSP that starts at this switch.
pub(crate) struct ProbeTarget {
    pub(crate) fec: Fec,
    pub(crate) entry: Label,
    pub(crate) first_hop: Downstream,
    /// The name of the link on which the LSP leaves, and the switch's address there.
    pub(crate) interface: String,
    pub(crate) link_address: Ipv4Addr,
}

impl Inspector {
    /// The error is for the user.
    pub(crate) fn probe_target(&self, which: &TunnelSelector) -> Result<ProbeTarget, String> {
        const NO_LSP: &str = "the tunnel has no LSP that carries traffic now; `rsvpx show tunnels` gives its state";
        let which = which.clone();
        let lsp = self.ask(&self.controller, move |runner| runner.pipeline.head_end().probed_lsp(&which));
        let lsp = lsp.map_err(|stopped| stopped.to_string())?.map_err(|rejection| rejection.to_string())?;
        let ProbedLsp { name: (session, sender), entry } = lsp.ok_or(NO_LSP)?;
        let target = self.ask(&self.workers[0], move |runner| {
            let (first_hop, core) = (runner.pipeline.first_hop(entry)?, runner.pipeline.core());
            let (hop, routing) = (core.shared().fabric.ingress(entry)?, core.machine().routing());
            let link_address = routing.source_address(Segment { link: hop.link, ..Segment::default() }, hop.next_hop);
            let interface = core.shared().settings.interface(hop.link);
            Some(ProbeTarget { fec: Fec { session, sender }, entry, first_hop, interface, link_address })
        });
        Ok(target.map_err(|stopped| stopped.to_string())?.ok_or(NO_LSP)?)
    }

    /// Has a worker send an echo request into an LSP, with this TTL in its label.
    pub(crate) fn send_probe(&self, entry: Label, ttl: u8, request: Vec<u8>) -> Result<Result<(), DropCause>, Stopped> {
        self.ask(&self.workers[0], move |runner| runner.pipeline.send_echo_request(entry, ttl, &request))
    }
}
