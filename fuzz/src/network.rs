//! Three switches in a line, of each kind. The one in the middle is fuzzed.

use std::net::Ipv4Addr;
use std::sync::LazyLock;

use rsvpx_control::MemorySwitch;
use rsvpx_daemon::config::Config;
use rsvpx_datapath::{LinkId, Network, Settings};

pub(crate) const MIDDLE: usize = 1;
pub(crate) const KINDS: usize = 6;
pub(crate) const SONET: usize = 4;
pub(crate) const LAMBDA: usize = 5;

static ALL: LazyLock<[[(Settings, Network); 3]; KINDS]> =
    LazyLock::new(|| std::array::from_fn(|kind| std::array::from_fn(|node| configure(kind, node))));

pub(crate) fn router_id(node: usize) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, node as u8 + 1)
}

/// Link 0 joins the first two nodes.
pub(crate) fn address(link: usize, node: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, link as u8, node as u8 + 1)
}

/// The middle node's neighbour on a link.
pub(crate) fn far_end(link: usize) -> usize {
    link * 2
}

/// The node that hears what `node` sends on one of its links, and that node's own number for the link.
pub(crate) fn other_side(node: usize, link: LinkId) -> (usize, LinkId) {
    if node == MIDDLE { (far_end(link.index()), LinkId(0)) } else { (MIDDLE, LinkId(node as u8 / 2)) }
}

pub(crate) fn start(kind: usize, node: usize, workers: usize) -> (MemorySwitch, Network) {
    let (settings, network) = &ALL[kind][node];
    let switch = MemorySwitch::new(&Settings { workers, ..settings.clone() }, network);
    (switch.expect("the settings are valid"), network.clone())
}

fn configure(kind: usize, node: usize) -> (Settings, Network) {
    let (general, scheduler, signal) = match kind {
        0 => ("", "", None),
        1 => ("refresh_reduction = 'on'\nhello_interval = '5s'\ndefer = '1s'\negress_label = 'allocated'", "", None),
        2 => ("", "queue = [{ delay = '20ms', rate = '20Mbps' }, { delay = '50ms', rate = '20Mbps' }]", None),
        3 => ("neighbor_max_connections = 8", "scheduler = 'deadline'", None),
        SONET => ("switching = 'sonet'", "", Some("signal = 'STS-12'")),
        _ => ("switching = 'lambda'", "", Some("wavelengths = 4")),
    };
    let mut text = format!("router_id = '{}'\nmax_connections = 12\n{general}\n", router_id(node));
    let neighbors = if node == MIDDLE { vec![(0, 0), (1, 2)] } else { vec![(node / 2, MIDDLE)] };
    for (link, other) in neighbors {
        let (own, far, id) = (address(link, node), address(link, other), router_id(other));
        text +=
            &format!("[[link]]\ninterface = 'eth{link}'\naddress = '{own}/24'\nbandwidth = '100Mbps'\n{scheduler}\n");
        let (prefix, port) = (if node == MIDDLE { format!("{id}/32") } else { "default".into() }, link + 1);
        text += &match signal {
            None => format!(
                "peer = {{ address = '{far}', router_id = '{id}' }}\n[[route]]\nprefix = '{prefix}'\nvia = '{far}'\n"
            ),
            Some(signal) => format!(
                "[[neighbor]]\nnode = '{id}'\ncontrol = '{far}'\n[[port]]\nid = {port}\nneighbor = '{id}'\nremote_id = {port}\n{signal}\n"
            ),
        };
    }
    let config = Config::parse("a fuzzed switch", &text).expect("the text is valid");
    (config.settings(None, |_| None).expect("it has links and a router id"), config.offline_network())
}
