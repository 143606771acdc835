//! The configuration file and the command line of a lab's switch.

use std::net::Ipv4Addr;

use rsvpx_daemon::config::Config;
use toml::{Table, Value};

use super::{Fault, Link, Switch, schema};

pub(super) fn resolve(
    file: &schema::File,
    number: usize,
    router_ids: &[Ipv4Addr],
    links: &[Link],
) -> Result<Switch, Fault> {
    let (written, router_id) = (&file.switch[number], router_ids[number]);
    let name = &written.name;
    let id_of = |node: &str| file.switch.iter().position(|it| it.name.value.0 == node).map(|number| router_ids[number]);
    let layers = || [&file.settings, &written.settings].into_iter().flatten();
    let offset = layers().next_back().map_or(name.offset, |settings| settings.span().start);
    let mut settings: Table = layers().flat_map(|settings| settings.get_ref().clone()).collect();
    let own_links: Vec<_> = links.iter().filter_map(|link| link_table(link, &name.value.0, id_of)).collect();
    if own_links.is_empty() {
        return Err((name.offset, format!("{0} has no link; add a [[link]] with an end at {0}", name.value.0)));
    }
    if settings.insert("router_id".into(), router_id.to_string().into()).is_some() {
        return Err((offset, "`router_id` is not a setting here; move it up, beside the switch's `name`".into()));
    }
    if settings.insert("link".into(), own_links.into()).is_some() {
        return Err((offset, "`link` is not a setting here; a switch's links are the lab's [[link]] tables".into()));
    }

    // What the switch would refuse is refused now, before anything is made.
    for link in links.iter().filter(|link| link.end_at(&name.value.0).is_some()) {
        let Some((_, first)) = link.scheduling.first() else { continue };
        let mut alone = settings.clone();
        alone.insert("link".into(), Vec::from_iter(link_table(link, &name.value.0, id_of)).into());
        let fault = Config::parse(&name.value.0, &alone.to_string()).err();
        if let Some(fault) = fault.filter(|fault| fault.key.as_ref().is_some_and(|key| key.starts_with("link"))) {
            return Err((first.span().start, fault.problem));
        }
    }
    let configuration = settings.to_string();
    let config = Config::parse(&name.value.0, &configuration)
        .map_err(|error| (offset, format!("{}: {}", error.key.unwrap_or(error.file), error.problem)))?;
    config.settings(None, |_| None).map_err(|error| (name.offset, error.to_string()))?;
    Ok(Switch { router_id, configuration, options: options(written) })
}

/// The switch learns its addresses from Linux, as it does outside a lab.
fn link_table(link: &Link, switch: &str, id_of: impl Fn(&str) -> Option<Ipv4Addr>) -> Option<Value> {
    let mut table = Table::from_iter([("interface".into(), link.end_at(switch)?.interface.as_str().into())]);
    // In whole bits, because the usual form is rounded.
    table.extend(link.bandwidth.map(|rate| ("bandwidth".into(), format!("{}bps", rate.bits_per_second()).into())));
    table.extend(link.scheduling.iter().map(|(key, value)| (key.to_string(), value.get_ref().clone())));
    let far_end = link.end_across_from(switch)?;
    if let Some(router_id) = id_of(&far_end.node) {
        let peer = [("address", far_end.address.addr()), ("router_id", router_id)]
            .map(|(key, address)| (key.into(), address.to_string().into()));
        table.insert("peer".into(), Table::from_iter(peer).into());
    }
    table.extend((!link.delay.is_zero()).then(|| ("delay".into(), format!("{}ns", link.delay.as_nanos()).into())));
    Some(table.into())
}

fn options(written: &schema::Switch) -> Vec<String> {
    let options = [
        ("--io", written.io.map(|io| io.to_string())),
        ("--cores", written.cores.as_ref().map(|cores| cores.value.to_string())),
        ("--fast-path", written.fast_path.map(|on| if on { "on" } else { "off" }.into())),
    ];
    options.into_iter().filter_map(|(flag, value)| Some([flag.into(), value?])).flatten().collect()
}
