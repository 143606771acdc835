//! The VLANs on an interface, and the offloads that hide their tags from XDP.

use std::fs;

use super::ethtool::Device;

/// The names of the VLAN interfaces on `parent`.
pub(super) fn interfaces_on(parent: &str) -> Vec<String> {
    // The file is missing until the 8021q module is loaded, and until then there are none.
    let table = fs::read_to_string("/proc/thread-self/net/vlan/config").unwrap_or_default();
    children(&table, parent)
}

fn children(table: &str, parent: &str) -> Vec<String> {
    let child = |row: &str| match row.split('|').map(str::trim).collect::<Vec<_>>()[..] {
        [name, _vlan, on] if on == parent => Some(name.to_owned()),
        _ => None,
    };
    table.lines().filter_map(child).collect()
}

/// The command to run if tagged frames may reach XDP without their tags.
pub(super) fn offload_remedy(name: &str, device: &Device) -> Option<String> {
    // A veth strips nothing, whatever its setting: it is the peer that may never put the tag into the frame.
    if device.is_veth() {
        (!interfaces_on(name).is_empty()).then(|| "ethtool -K PEER txvlan off  # on the other end of the veth".into())
    } else {
        device.strips_vlan_tags().then(|| format!("ethtool -K {name} rxvlan off"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_vlans_of_one_parent() {
        let table = "VLAN Dev name\t | VLAN ID\n\
                     Name-Type: VLAN_NAME_TYPE_RAW_PLUS_VID_NO_PAD\n\
                     eth1.10        | 10  | eth1\n\
                     eth10.10       | 10  | eth10\n\
                     core           | 200  | eth1\n";
        assert_eq!(children(table, "eth1"), ["eth1.10", "core"]);
        assert!(children(table, "eth0").is_empty());
    }
}
