use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_daemon::config::{Config, SettingsError};
use rsvpx_datapath::{
    EgressLabel, LinkId, LinkSettings, NeighborSettings, NextHop, PortSettings, RefreshReduction, Segment, Settings,
    Switching,
};
use rsvpx_wire::{Mac, Vlan};

use crate::{LAMBDA, MPLS, SONET};

fn parse(text: &str) -> Config {
    Config::parse("test.toml", text).unwrap()
}

fn settings(text: &str) -> Settings {
    parse(text).settings(None, |_| None).unwrap()
}

fn address(text: &str) -> Ipv4Addr {
    text.parse().unwrap()
}

#[test]
fn the_mpls_example_spells_out_the_defaults() {
    let link = |name: &str, rate: &str| LinkSettings::unscheduled(name, rate.parse().unwrap());
    let links = vec![link("eth1", "8G"), link("eth2", "800M")];
    assert_eq!(settings(MPLS), Settings { links, ..Settings::new(address("192.0.2.2")) });
}

#[test]
fn every_key_of_the_whole_switch_takes_effect() {
    let settings = settings(
        "router_id = '192.0.2.9'
         refresh_period = '1.5 s'
         refresh_reduction = false
         egress_label = 'Explicit-Null'
         max_connections = 7
         link = [{ interface = 'a' }]",
    );
    assert_eq!(settings.refresh_period, Duration::from_millis(1500));
    assert_eq!(settings.refresh_reduction, RefreshReduction::Off);
    assert_eq!(settings.egress_label, EgressLabel::ExplicitNull);
    assert_eq!(settings.max_connections, 7);
}

#[test]
fn ports_count_time_slots_or_wavelengths() {
    let (sonet, lambda) = (settings(SONET), settings(LAMBDA));
    assert_eq!((sonet.switching, lambda.switching), (Switching::Sonet, Switching::Lambda));
    assert_eq!(sonet.neighbors[0], NeighborSettings { node: address("192.0.2.1"), control: address("198.51.100.1") });
    assert_eq!(sonet.ports[0], PortSettings { id: 11, neighbor: address("192.0.2.1"), remote_id: 4, slots: 192 });
    assert_eq!(lambda.ports[1].slots, 40);
    for (signal, slots) in [("STS-1", 1), ("sts3", 3), ("OC 12", 12)] {
        assert_eq!(settings(&SONET.replace("OC-192", signal)).ports[0].slots, slots);
    }
}

#[test]
fn interfaces_of_the_command_line_follow_those_of_the_file_and_default_to_their_speed() {
    let mut config = parse(MPLS);
    ["eth3", "eth1", "eth4", "eth3"].into_iter().for_each(|name| config.add_interface(name));
    assert_eq!(config.interfaces(), ["eth1", "eth2", "eth3", "eth4"]);
    let links = config.settings(None, |name| (name != "eth4").then(|| "25G".parse().unwrap())).unwrap().links;
    let rates: Vec<Bandwidth> = links.iter().map(|link| link.bandwidth).collect();
    assert_eq!(rates, ["8G", "800M", "25G", "unlimited"].map(|rate| rate.parse().unwrap()));
}

#[test]
fn the_router_id_comes_from_the_file_then_linux_then_the_highest_address() {
    let links = "link = [{ interface = 'a', address = '10.0.9.1/24' }, { interface = 'b', address = '10.0.1.1/24' }]";
    let router_id = |text, default| parse(text).settings(default, |_| None).unwrap().router_id;
    assert_eq!(router_id(MPLS, Some(address("10.0.0.7"))), address("192.0.2.2"));
    assert_eq!(router_id(links, Some(address("10.0.0.7"))), address("10.0.0.7"));
    assert_eq!(router_id(links, None), address("10.0.9.1"));
}

#[test]
fn settings_need_a_router_id_and_a_possible_number_of_links() {
    let mut config = Config::default();
    assert_eq!(config.settings(None, |_| None), Err(SettingsError::NoLinks));
    config.add_interface("eth0");
    assert_eq!(config.settings(None, |_| None), Err(SettingsError::NoRouterId));
    (0..=Settings::MAX_LINKS).for_each(|number| config.add_interface(&format!("eth{number}")));
    assert_eq!(config.settings(None, |_| None), Err(SettingsError::TooManyLinks(Settings::MAX_LINKS + 1)));
}

#[test]
fn an_offline_network_has_what_the_file_says() {
    let mut config = parse(SONET);
    config.add_interface("unnumbered");
    let mut network = config.offline_network();
    assert!(network.derive_macs && network.links.iter().all(|link| link.up && link.mtu == 1500));
    assert_eq!(network.links[0].mac, Mac::derived_from(address("198.51.100.2")));
    assert_ne!(network.links[1].mac, network.links[0].mac);
    assert_eq!(network.routes, [("203.0.113.0/24".parse().unwrap(), NextHop::Via(address("192.0.2.3")))]);

    config.add_to(&mut network);
    let own = (Segment { link: LinkId(0), vlan: Vlan::UNTAGGED }, "198.51.100.2/24".parse().unwrap());
    assert_eq!(network.addresses, [own], "an address that is already there is not repeated");
}

#[test]
fn a_time_means_the_same_however_it_is_typed() {
    for time in ["1.5ms", "1500us", "1500 us", "1500µs", "0.0015s"] {
        let text = format!("router_id = '192.0.2.2'\nprocessing_delay = '{time}'\nlink = [{{ interface = 'a' }}]");
        assert_eq!(settings(&text).processing_delay, Duration::from_micros(1500), "{time}");
    }
}
