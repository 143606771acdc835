//! Which LSP a ping or a traceroute of a tunnel tests.

use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_wire::Label;

use super::request::{Rejection, TunnelSelector};
use super::state::HeadEnd;

#[derive(Clone, Copy, Debug)]
pub struct ProbedLsp {
    pub name: ConnectionName,
    /// The LSP's entry in the fabric.
    pub entry: Label,
}

impl HeadEnd {
    /// The LSP that carries a tunnel's traffic now. `None` if the tunnel is not up.
    pub fn probed_lsp(&self, which: &TunnelSelector) -> Result<Option<ProbedLsp>, Rejection> {
        let tunnel = self.select(which)?.first().map(|id| &self.tunnels[id]).ok_or(Rejection::NoSuchTunnel)?;
        Ok(tunnel.stage.ingress().map(|(entry, _)| ProbedLsp { name: tunnel.name(&self.shared, tunnel.lsp_id), entry }))
    }
}
