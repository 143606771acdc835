//! The mode that a switch's link would get, worked out without touching the interface.

use std::collections::HashMap;

use super::rings::Rings;
use super::{Hardware, Io, IoOptions, Mode, Obstacle, XdpFeatures, ZeroCopy};

#[derive(Clone, Debug, PartialEq)]
pub struct Forecast {
    pub mode: Mode,
    pub receive_queues: usize,
    pub locked_bytes: usize,
    /// Why the XDP program would not run in the link's driver.
    pub no_driver_mode: Option<Obstacle>,
    /// Why the link could not have zero-copy, whether that was asked for or not.
    pub no_zero_copy: Option<Obstacle>,
}

impl Forecast {
    /// `features` is keyed by interface index, and empty before Linux 6.3. `takes_fragments` says whether the XDP
    /// program accepts a frame that lies in several buffers.
    pub fn of(
        link: &Hardware,
        features: &HashMap<u32, XdpFeatures>,
        options: IoOptions,
        takes_fragments: bool,
    ) -> Self {
        let features_of = |nic: &Hardware| features.get(&nic.interface.index).copied();
        let refusal = || link.receivers().iter().find_map(|nic| nic.driver_refusal(features_of(nic), takes_fragments));
        let bond_refusal = || {
            let is_refused = link.is_bond() && features_of(link).is_some_and(|it| !it.driver_mode);
            is_refused.then(|| Obstacle {
                reason: "Linux runs no XDP on a bond of this mode or hash policy".into(),
                remedy: format!("ip -details link show {}  # active-backup and 802.3ad have it", link.quoted_name()),
            })
        };
        let hidden_tags = link.hidden_tags().filter(|_| options.io == Io::Auto);
        let uses_sockets = options.io == Io::Socket || hidden_tags.is_some();
        let no_driver_mode = hidden_tags.or_else(|| link.unsafe_driver_mode()).or_else(refusal).or_else(bond_refusal);

        let in_driver = no_driver_mode.is_none() && !uses_sockets;
        let queues = |nic: &Hardware| nic.interface.queues + if in_driver { nic.queues_that_xdp_adds() } else { 0 };
        let has_zero_copy = features_of(link).map_or(link.known_driver().has_old_zero_copy, |it| it.zero_copy);
        let zero_copy = match &no_driver_mode {
            Some(obstacle) => Err(obstacle.clone()),
            None if has_zero_copy || link.is_bond() => link.zero_copy_rings(queues(link)),
            None => Err(link.missing_zero_copy()),
        };
        let wants_zero_copy = match options.zero_copy {
            ZeroCopy::Auto => link.known_driver().has_safe_zero_copy,
            other => other == ZeroCopy::On,
        };
        let zero_copy_rings = zero_copy.as_ref().ok().copied().filter(|_| wants_zero_copy);
        let mode = match zero_copy_rings {
            _ if uses_sockets || link.is_bond() && !in_driver => Mode::Socket,
            _ if !in_driver => Mode::Generic,
            Some(_) => Mode::ZeroCopy,
            None => Mode::Copy,
        };
        let locked = |nic: &Hardware| zero_copy_rings.unwrap_or(Rings::for_copying(queues(nic))).bytes(queues(nic));
        Self {
            mode,
            receive_queues: link.receivers().iter().map(queues).sum(),
            locked_bytes: if mode == Mode::Socket { 0 } else { link.receivers().iter().map(locked).sum() },
            no_driver_mode,
            no_zero_copy: zero_copy.err(),
        }
    }
}

/// These NICs are made up, since few machines have them. The tests under QEMU compare the forecast with real drivers.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::Interface;

    fn nic(driver: &str, mtu: u32, queues: usize, max_queues: usize) -> Hardware {
        let interface = Interface { mtu, queues, transmit_queues: queues, ..Interface::default() };
        Hardware { name: "eth1".into(), driver: driver.into(), interface, max_queues, cpus: 2, ..Hardware::default() }
    }

    fn bond(members: [Hardware; 2]) -> Hardware {
        Hardware { members: members.into(), ..nic("bonding", 1500, 1, 1) }
    }

    fn on_linux_6_1(link: &Hardware, zero_copy: ZeroCopy) -> Forecast {
        Forecast::of(link, &HashMap::new(), IoOptions { zero_copy, ..IoOptions::default() }, false)
    }

    #[test]
    fn each_trap_costs_its_mode_and_names_its_remedy() {
        let with_vlan = Hardware { vlans: vec!["eth1.10".into()], ..nic("veth", 1500, 1, 1) };
        let mut with_added_queues = nic("virtio_net", 1500, 4, 4);
        with_added_queues.interface.transmit_queues = 2;
        let table = [
            (nic("virtio_net", 1500, 2, 2), Mode::Copy, 2, ""),
            (nic("virtio_net", 1500, 4, 6), Mode::Copy, 6, ""),
            (nic("virtio_net", 1500, 4, 5), Mode::Generic, 4, "ethtool -L eth1 combined 2"),
            (nic("ena", 1500, 4, 8), Mode::Copy, 4, ""),
            (nic("ena", 1500, 8, 8), Mode::Generic, 8, "ethtool -L eth1 combined 4"),
            (nic("i40e", 9000, 4, 64), Mode::Generic, 4, "uname -r"),
            (nic("ixgbevf", 1500, 2, 2), Mode::Generic, 2, "ethtool -i eth1"),
            (with_added_queues, Mode::Copy, 4, ""),
            (nic("e1000e", 1500, 1, 1), Mode::Generic, 1, "ethtool -i eth1"),
            (bond([nic("igb", 1500, 2, 8), nic("igb", 1500, 4, 8)]), Mode::Copy, 6, ""),
            (bond([nic("igb", 1500, 2, 8), nic("e1000e", 1500, 1, 1)]), Mode::Socket, 3, "ethtool -i eth1"),
            (with_vlan, Mode::Socket, 1, "ethtool -K PEER txvlan off"),
        ];
        for (link, mode, queues, remedy) in table {
            let forecast = on_linux_6_1(&link, ZeroCopy::Off);
            let named = forecast.no_driver_mode.map(|it| it.remedy).unwrap_or_default();
            let command = named.split("  #").next().unwrap();
            assert_eq!((forecast.mode, forecast.receive_queues, command), (mode, queues, remedy), "{link:?}");
        }
    }

    #[test]
    fn a_jumbo_mtu_keeps_driver_mode_with_fragments() {
        let features = XdpFeatures { driver_mode: true, receives_fragments: true, ..XdpFeatures::default() };
        let mode =
            |features| Forecast::of(&nic("i40e", 9000, 4, 64), &[(0, features)].into(), <_>::default(), true).mode;
        assert_eq!(mode(features), Mode::Copy);
        assert_eq!(mode(XdpFeatures { receives_fragments: false, ..features }), Mode::Generic);
        let striding = Hardware { has_striding_queues: true, ..nic("mlx5_core", 9000, 4, 64) };
        let obstacle = Forecast::of(&striding, &[(0, features)].into(), <_>::default(), true).no_driver_mode.unwrap();
        assert_eq!(obstacle.remedy, "ethtool --set-priv-flags eth1 rx_striding_rq off");
    }

    #[test]
    fn zero_copy_is_chosen_only_where_it_is_safe() {
        let mode = |mtu, queues| on_linux_6_1(&nic("ice", mtu, queues, 64), ZeroCopy::Auto).mode;
        assert_eq!([mode(1500, 4), mode(3000, 4), mode(1500, 64)], [Mode::ZeroCopy, Mode::Copy, Mode::Copy]);
        let obstacle = on_linux_6_1(&nic("ice", 1500, 64, 64), ZeroCopy::On).no_zero_copy.unwrap();
        assert_eq!(obstacle.remedy, "ethtool -L eth1 combined 10");
    }
}
