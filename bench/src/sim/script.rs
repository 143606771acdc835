//! Calls that a file lists, made one after another.

use std::net::Ipv4Addr;
use std::sync::mpsc;
use std::time::Duration;

use rsvpx_control::report::Tunnel;
use rsvpx_datapath::Method;
use rsvpx_te::Request;
use rsvpx_wire::RouteHop;
use serde::Serialize;

use super::Layout;
use super::wires::start_network;

/// The pause between two calls, which lets all the signaling of the first call end.
const PAUSE: Duration = Duration::from_secs(2);

/// The serialized names are the keys of `--json`.
#[derive(Debug, Serialize)]
pub struct ScriptedOutcome {
    pub from: String,
    pub to: String,
    /// The switches along the call's LSP. The list is empty if the call got no LSP.
    pub path: Vec<String>,
    pub messages: u64,
    pub tunnel: Tunnel,
}

/// Makes the layout's scripted calls. `routing` applies to each call that names neither a routing method nor a route.
pub fn run_script(layout: &Layout, routing: Option<Method>) -> anyhow::Result<Vec<ScriptedOutcome>> {
    let mut network = start_network(layout, |settings| {
        settings.max_connections = settings.max_connections.min(layout.script.len() * 2 + 1);
        // A long refresh period keeps refreshes out of a call's count of messages.
        settings.refresh_period = Duration::from_hours(24);
    })?;
    let (id, name) =
        (|node: usize| layout.nodes[node].settings.router_id, |node: usize| layout.nodes[node].name.clone());
    let owner = |address: Ipv4Addr| {
        layout.nodes.iter().position(|node| node.network.addresses.iter().any(|(_, own)| own.addr() == address))
    };
    let mut outcomes = Vec::new();
    for call in &layout.script {
        let route = call.via.iter().map(|&node| RouteHop::strict(id(node))).collect();
        let routing = call.routing.or(routing.filter(|_| call.via.is_empty()));
        let (request, (reply, answer)) =
            (Request { route, routing, ..call.contract.request(id(call.to)) }, mpsc::channel());
        let (before, end) = (network.frames_sent(), network.now() + request.patience() + PAUSE);
        network
            .operate(call.from, |switch, sent| switch.connect(request, Box::new(move |it| _ = reply.send(it)), sent));
        network.run_until(end);
        let tunnel = answer.try_recv()?.map_err(|why| anyhow::anyhow!("call {}: {why}", outcomes.len() + 1))?.remove(0);
        let later = tunnel.route.iter().filter_map(|hop| owner(hop.address));
        let path = tunnel.route.first().map(|_| call.from).into_iter().chain(later).map(name).collect();
        outcomes.push(ScriptedOutcome {
            from: name(call.from),
            to: name(call.to),
            path,
            messages: network.frames_sent() - before,
            tunnel,
        });
    }
    Ok(outcomes)
}
