//! The switch beside a real zebra. The tests in `traffic/` add the IGPs.

use std::fs;
use std::io::{self, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;
use rsvpx_ports::Io;
use rsvpx_testkit::{Running, command, json_of, one_line, outcome_of, succeeds, wait_until};
use tempfile::TempDir;

use crate::bed::Bed;
use crate::messages::Call;
use crate::peer::{Peer, establish};

/// A zebra's folder, which only the user frr and the group frrvty may enter.
struct Folder(TempDir);

impl Folder {
    fn create() -> Self {
        let folder = TempDir::new().unwrap();
        fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o750)).unwrap();
        succeeds(command("chown frr:frrvty").arg(folder.path()));
        Self(folder)
    }

    /// The folder is mounted over the places that zebra would share with the machine's own.
    fn start_zebra(&self, bed: &Bed) -> Running {
        let script = r#"for shared in /run/frr /var/lib/frr /var/tmp; do
                [ ! -d $shared ] || mount --bind "$0" $shared || exit
            done
            exec /usr/lib/frr/zebra -P 0 -f /dev/null --vty_socket "$0" -z "$0/zserv.api" -i "$0/zebra.pid""#;
        Running::start(bed.command("s", "unshare --mount sh -c").arg(script).arg(self.0.path()))
    }

    fn configuration(&self, bandwidth: &str) -> String {
        format!(
            r#"frr = {{ igp = "ospf", vty_socket = {:?} }}
            link = [{{ interface = "t0", bandwidth = "{bandwidth}", te_metric = 30 }}]"#,
            self.0.path()
        )
    }

    #[track_caller]
    fn await_interface(&self, expected: &str) {
        let mut vtysh = command("vtysh -d zebra --vty_socket");
        vtysh.arg(self.0.path()).arg("--config_dir").arg(self.0.path()).args(["-c", "show interface"]);
        wait_until(&format!("zebra shows {expected}"), || one_line(&outcome_of(&mut vtysh).stdout).contains(expected));
    }

    #[track_caller]
    fn await_bandwidth(&self, reservable: &str, unreserved: &str) {
        let heading = "Unreserved Bandwidth per Class Type in Byte/s:";
        self.await_interface(&format!("Reservable Bandwidth {reservable} (Byte/s) {heading} [0]: {unreserved} ("));
    }
}

#[test]
fn zebra_takes_a_bandwidth_that_rises_and_falls_and_none_after_a_stop() {
    let Some(bed) = Bed::line() else { return };
    let folder = Folder::create();
    let switch = bed.run_configured(&folder.configuration("100Mbps"));
    let doctor = || json_of(bed.rsvpx("s", "doctor -c").arg(bed.file("doctor.toml", &folder.configuration("1Mbps"))));
    assert!(doctor().to_string().contains("zebra is not running"));

    let _zebra = folder.start_zebra(&bed);
    folder.await_bandwidth("1.25e+07", "1.25e+07");
    folder.await_interface("TE metric 30");
    let report = doctor().to_string();
    assert!(report.contains("takes the links' bandwidth") && report.contains("ospfd is not running"), "{report}");
    for (bandwidth, bytes) in [("400Gbps", "5e+10"), ("8kbps", "1000")] {
        bed.file("switch.toml", &folder.configuration(bandwidth));
        switch.signal(Signal::SIGHUP);
        folder.await_bandwidth(bytes, bytes);
    }
    let expected = [r#"frr_up{job="advertising"} 1"#, r#"frr_up{job="reading"} 0"#, "igp_advertisements_total 2"];
    wait_until("the metrics tell of FRR", || {
        let mut server = bed.within("s", || TcpStream::connect("127.0.0.1:9746")).unwrap();
        server.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        let metrics = io::read_to_string(server).unwrap();
        expected.iter().all(|line| metrics.contains(&format!("\nrsvpx_{line}\n")))
    });
    bed.file("switch.toml", &folder.configuration("8kbps").replace("ospf", "isis"));
    switch.signal(Signal::SIGHUP);
    switch.read_until("only a restart can change [frr]");

    switch.signal(Signal::SIGTERM);
    assert!(switch.finish().0.success());
    folder.await_bandwidth("1000", "0");
}

#[test]
fn bookings_are_advertised_at_the_threshold_or_after_a_refusal() {
    let Some(bed) = Bed::line() else { return };
    let folder = Folder::create();
    let _zebra = folder.start_zebra(&bed);
    let _switch = bed.run_configured(&format!(
        r#"frr = {{ igp = "ospf", vty_socket = {:?}, advertise_threshold = "25%" }}
        link = [{{ interface = "t0" }}, {{ interface = "t1", bandwidth = "10Mbps" }}]"#,
        folder.0.path()
    ));
    let await_free = |bytes: &str| folder.await_interface(&format!("[6]: 1.25e+06 (Bytes/sec), [7]: {bytes} ("));
    await_free("1.25e+06");

    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    (1..=3).for_each(|id| establish(&Call::numbered(id), &mut head, &mut tail));
    await_free("875000");

    establish(&Call::numbered(4), &mut head, &mut tail);
    // A change that counted would be advertised within a second.
    thread::sleep(Duration::from_millis(1200));
    await_free("875000");

    outcome_of(&mut bed.rsvpx("s", "connect 198.18.2.3 --bandwidth 7Mbps"));
    await_free("750000");
}

#[test]
fn a_warm_start_advertises_what_it_has_yet_to_relearn_as_reserved() {
    // Each case leaves 6 Mbit/s after one call.
    let limits = ["bandwidth = '7Mbps'", "bandwidth = '10Mbps', constraints = { model = 'mam', bc0 = '7Mbps' }"];
    for limit in limits {
        let Some(bed) = Bed::line() else { return };
        let folder = Folder::create();
        let configuration = format!(
            "graceful_restart = '10min'
            frr = {{ igp = 'ospf', vty_socket = {:?}, advertise_threshold = '50%' }}
            link = [{{ interface = 't0' }}, {{ interface = 't1', {limit} }}]",
            folder.0.path()
        );
        let switch = bed.run_configured(&configuration);
        let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
        establish(&Call::numbered(1), &mut head, &mut tail);
        // The reservations are saved in the first turn that comes 100 ms or more after the last saving.
        thread::sleep(Duration::from_millis(100));
        bed.show("connections");
        switch.signal(Signal::SIGTERM);
        switch.read_until("the LSPs stay in place");
        drop(switch);

        // The change is under the threshold, so a first advertisement of a free link would stand.
        let _zebra = folder.start_zebra(&bed);
        let _switch = bed.run_configured(&configuration);
        folder.await_interface("[0]: 750000 (");
        folder.await_interface("[7]: 750000 (");
        succeeds(&mut bed.rsvpx("s", "stop"));
    }
}

#[test]
fn a_folder_that_frr_makes_for_itself_alone_is_named() {
    let Some(bed) = Bed::line() else { return };
    let folder = Folder::create();
    let closed = folder.0.path().join("closed");
    let switch = bed.run_configured(&format!(
        r#"frr = {{ igp = "ospf", vty_socket = {closed:?} }}
        link = [{{ interface = "t0" }}]"#
    ));
    succeeds(command("install -d -o frr -g frr -m 0750").arg(&closed));
    switch.read_until(&format!("no permission to enter {closed:?}"));
}

#[test]
fn the_switch_stops_while_zebra_hangs() {
    let Some(bed) = Bed::line() else { return };
    let folder = Folder::create();
    let zebra = folder.start_zebra(&bed);
    let switch = bed.run_configured(&folder.configuration("100Mbps"));
    folder.await_interface("TE metric 30");

    zebra.signal(Signal::SIGSTOP);
    switch.signal(Signal::SIGTERM);
    let (status, said) = switch.finish();
    assert!(status.success() && said.contains("the IGP may go on advertising free bandwidth"), "{said}");
}
