//! Whether a restart would be warm and lose no connection, as the package asks before it restarts a switch.

use anyhow::{Context, bail, ensure};
use rsvpx_ports::Hardware;
use serde::Deserialize;

use super::takeover::review_options;
use super::terms::Terms;
use super::visit::Visit;
use crate::daemon::{Options, settings_of};
use crate::host;
use crate::socket::{Client, Subject};

/// What matters here of a tunnel. The running switch may be of another version, so no other field is read.
#[derive(Deserialize)]
struct Tunnel {
    /// Only a timed call has a duration.
    duration_us: Option<u64>,
    bypass: Option<Bypass>,
}

#[derive(Deserialize)]
struct Bypass {
    lsps_in_use: u64,
}

/// Fails with the reason unless a start with these options would take over all that the running switch has.
///
/// The start is taken to have the user and the network namespace of that switch, as it has under one systemd unit.
pub fn can_take_over(Options { source, io, socket, .. }: Options) -> anyhow::Result<()> {
    let Visit { terms, is_in_use, .. } = Visit::now(&socket)?.context("no switch runs with graceful_restart")?;
    let config = source.load()?;
    let names = config.interfaces();
    let interfaces = names.iter().map(|name| Hardware::query(name)).collect::<Result<Vec<_>, _>>()?;
    let mut settings = settings_of(&config, &interfaces, host::default_router_id(&names)?)?;
    review_options(&mut settings, io, &mut Vec::new());
    if let Some(obstacle) = Terms::of_settings(&settings).obstacle(&settings, &terms) {
        bail!("a start would be cold, because {obstacle}");
    }
    if !is_in_use {
        return Ok(());
    }
    let tunnels =
        Client::connect(&socket).and_then(|mut client| client.show(Subject::Tunnels).collect::<Result<Vec<_>, _>>());
    ensure_all_would_survive(&tunnels.context("cannot ask the running switch for its tunnels")?)
}

fn ensure_all_would_survive(tunnels: &[Tunnel]) -> anyhow::Result<()> {
    let timed = tunnels.iter().filter(|tunnel| tunnel.duration_us.is_some()).count();
    ensure!(timed == 0, "a restart would end the switch's own timed calls, of which it has {timed}");
    let repaired: u64 = tunnels.iter().filter_map(|tunnel| tunnel.bypass.as_ref()).map(|it| it.lsps_in_use).sum();
    ensure!(repaired == 0, "a restart could end the LSPs that are on a bypass, of which the switch has {repaired}");
    Ok(())
}
