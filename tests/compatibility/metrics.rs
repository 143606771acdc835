//! The metrics: their address, and each family's name, type, labels and label values.

use std::io::{self, Write};
use std::net::TcpStream;

use rsvpx_testkit::{Lab, PATIENCE};

use crate::listing::Listing;
use crate::network::packet_switches;
use crate::release::assert_kept;

fn scrape(lab: &Lab, switch: &str) -> String {
    let mut stream = lab.within(switch, || TcpStream::connect("127.0.0.1:9746")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    io::read_to_string(stream).unwrap().split_once("\r\n\r\n").unwrap().1.into()
}

fn add_page(listing: &mut Listing, page: &str) {
    for line in page.lines() {
        if let Some((family, kind)) = line.strip_prefix("# TYPE ").and_then(|rest| rest.split_once(' ')) {
            listing.section(family).add("type", [kind]);
        } else if let Some((family, rest)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
            for label in rest.rsplit_once("\"}").unwrap().0.split("\",") {
                let (name, value) = label.split_once("=\"").unwrap();
                // The version is the one value that each release changes.
                let key = if name == "version" { name.into() } else { format!("{name}={value}") };
                listing.section(family).add_key(&key);
            }
        }
    }
}

#[test]
fn every_metric_and_label_is_kept() {
    let Some(lab) = packet_switches("metrics") else { return };
    let mut today = Listing::default();
    for switch in ["s1", "s2"] {
        add_page(&mut today, &scrape(&lab, switch));
    }
    assert_kept("metrics", &today);
}
