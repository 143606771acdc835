//! Commands, flags and the ways to write their values.

use rsvpx_testkit::{outcome_of, rsvpx, succeeds};

use crate::help::Help;
use crate::listing::Listing;
use crate::release::assert_kept;

/// Flags with the values that the documentation promises and `--help` does not enumerate.
const SPELLINGS: &[(&str, &str)] = &[
    ("bench calls --rate", "500 20k 1.5M"),
    ("bench calls --route", "198.18.1.2,198.18.9.9:loose loose:198.18.9.9"),
    ("bench calls --sonet", "sts-1 STS-3c"),
    ("bench calls --via-mac", "02:00:c6:12:01:02"),
    ("bench engine --signed", "hmac-md5 hmac-sha-256 HMAC-SHA256"),
    ("bench search --loss", "0 0.1%"),
    ("connect --bandwidth", "0 100Mbps 10G 2.5Gbit/s unlimited"),
    ("connect --burst", "15kB 1500bytes 200kbit 2MiB"),
    ("connect --max-delay", "30s 1.5ms 1500us 5min 1h"),
    ("connect --prefix", "default 203.0.113.0/24 203.0.113.0/25,203.0.113.128/25"),
    ("connect --priority", "3 5,3"),
    ("connect --route", "198.18.2.2,192.0.2.7:loose"),
    ("connect --routing", "ip min-hop spf-1 spf-5 lcc bdp probe flood"),
    ("run --cores", "0 1,3-5 0,0"),
    ("run --log-level", "off error warn info debug trace"),
    ("run --metrics", "off 9746 127.0.0.1:9746"),
    ("show connections --destination", "192.0.2.1 192.0.2.0/24"),
    ("sim link --load", "6 6,8,10 6:10:2"),
    ("sim link --scheme", "immediate timed deferred retry-2 timed:75+immediate:25 immediate,timed"),
    ("sim network --routing", "ip min-hop spf-5 lcc bdp probe flood min-hop,lcc"),
];

fn add_command(listing: &mut Listing, command: &str) {
    let help = Help::new(succeeds(rsvpx(command).arg("--help")));
    let section = listing.section(format!("rsvpx {command}").trim());
    help.add_arguments(section);
    help.add_flags(section);
    for subcommand in help.subcommands() {
        add_command(listing, format!("{command} {subcommand}").trim());
    }
}

/// A value is read before the `--help` behind it ends the program, so the command itself never runs.
fn accepts(flag: &str, value: &str) -> bool {
    outcome_of(rsvpx(flag).args([value, "--help"])).status.success()
}

#[test]
fn every_command_and_flag_is_kept() {
    let mut today = Listing::default();
    add_command(&mut today, "");
    assert_kept("flags", &today);
}

#[test]
fn every_spelling_of_a_value_is_kept() {
    let mut today = Listing::default();
    for (flag, values) in SPELLINGS {
        assert!(!accepts(flag, "?"), "`{flag}` accepts nonsense, so its values go untested");
        today.section("accepted").add(flag, values.split(' ').filter(|value| accepts(flag, value)));
    }
    assert_kept("spellings", &today);
}
