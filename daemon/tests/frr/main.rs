//! A switch without ports beside mocks of FRR's daemons, which start late, restart, hang and refuse.

mod mock;

use std::net::Ipv4Addr;
use std::sync::mpsc::{self, Sender, TryRecvError};
use std::thread;
use std::time::Duration;

use rsvpx_daemon::config::FrrSettings;
use rsvpx_daemon::frr::Frr;
use rsvpx_daemon::igp_status::IgpStatus;
use rsvpx_daemon::runtime::{Attachments, Inspector, Switch, Workers};
use rsvpx_datapath::{Igp, LinkId, LinkSettings, LinkState, Network, Segment, Settings};
use rsvpx_testkit::eventually;
use rsvpx_wire::{Mac, Vlan};
use tempfile::TempDir;

use self::mock::{Mock, State};

const OSPF: &str = include_str!("../../src/frr/tests/ospf.json");
const ISIS: &str = include_str!("../../src/frr/tests/isis.json");
const EMPTY: &str = r#"{"ted":{}}"#;

/// Router 1 of the recorded databases, with links of 100 Mbit/s.
struct Rig {
    frr: Option<Frr>,
    switch: Inspector,
    folder: TempDir,
    _running: Sender<()>,
}

impl Rig {
    fn start(igp: Igp) -> Self {
        Self::with(igp, 1, "198.18.12.1/24", 1)
    }

    fn with(igp: Igp, router: u8, address: &str, links: usize) -> Self {
        let link = |number| LinkSettings {
            admin_groups: Some(0x11),
            te_metric: Some(30),
            length: Duration::from_millis(2),
            ..LinkSettings::unscheduled(format!("te{number}"), 100_000_000.into())
        };
        let mut settings =
            Settings { links: (0..links).map(link).collect(), ..Settings::new(Ipv4Addr::new(198, 19, 0, router)) };
        settings.selection.igp = Some(igp);
        let mac = Mac::derived_from(settings.router_id);
        let network = Network {
            links: vec![LinkState { mac, mtu: 1500, up: true, ifindex: 0, outages: 0 }; links],
            addresses: vec![(Segment { link: LinkId(0), vlan: Vlan::UNTAGGED }, address.parse().unwrap())],
            ..Network::default()
        };
        let ((running, stopped), (started, inspector)) = (mpsc::channel(), mpsc::channel());
        thread::spawn(move || {
            let workers = Workers { cores: &[core_affinity::get_core_ids().unwrap()[0].id], ..Workers::default() };
            let mut switch = Switch::start(&settings, &network, Attachments::default(), workers).unwrap();
            started.send(switch.inspector()).unwrap();
            while stopped.try_recv() == Err(TryRecvError::Empty) {
                if !switch.turn() {
                    switch.wait(&[]);
                }
            }
        });
        let (switch, folder): (Inspector, _) = (inspector.recv().unwrap(), TempDir::new().unwrap());
        let (vty_socket, advertise_period) = (folder.path().into(), Duration::from_secs(180));
        let settings = FrrSettings { igp, vty_socket, advertise_threshold: 0.1, advertise_period };
        Self { frr: Some(Frr::start(&settings, switch.clone()).unwrap()), switch, folder, _running: running }
    }

    fn mock(&self, daemon: &str, set_up: impl FnOnce(&mut State)) -> Mock {
        Mock::start(self.folder.path().join(format!("{daemon}.vty")), set_up)
    }

    fn igp(&self, daemon: &str, database: &str) -> Mock {
        self.mock(daemon, |it| it.database = database.into())
    }

    fn routers(&self) -> usize {
        self.switch.topology().unwrap().routers.len()
    }

    #[track_caller]
    fn await_status(&self, is_awaited: impl Fn(&IgpStatus) -> bool) {
        let status = || self.switch.igp_status().unwrap();
        assert!(eventually(|| is_awaited(&status())), "{:?}", status());
    }

    #[track_caller]
    fn await_warning(&self, words: &str) {
        self.await_status(|it| it.warnings.iter().any(|warning| warning.contains(words)));
    }
}

fn says(problem: &Option<String>, words: &str) -> bool {
    problem.as_ref().is_some_and(|problem| problem.contains(words))
}

fn is_well(status: &IgpStatus) -> bool {
    status.read_ms_ago.is_some() && status.reading_problem.is_none() && status.advertising_problem.is_none()
}

#[test]
fn a_zebra_that_starts_late_or_restarts_is_told_everything() {
    let mut rig = Rig::start(Igp::Ospf);
    rig.await_status(|it| says(&it.advertising_problem, "zebra is not running"));
    let zebra = rig.mock("zebra", |_| ());
    rig.await_status(|it| it.advertising_problem.is_none());
    let unreserved: String = (0..8).rev().map(|priority| format!("unrsv-bw {priority} 12500000, ")).collect();
    let expected = format!(
        "enable, show version, configure terminal, interface te0, link-params, {unreserved}\
         max-rsv-bw 12500000, admin-grp 0x11, metric 30, delay 2000, enable, end"
    );
    assert!(zebra.state().commands.join(", ").starts_with(&expected), "{:?}", zebra.state().commands);

    drop(zebra);
    rig.switch.set_bandwidth(LinkId(0), 80_000.into()).unwrap();
    let zebra = rig.mock("zebra", |_| ());
    zebra.await_value("max-rsv-bw", "10000");
    zebra.await_value("delay", "2000");

    rig.frr = None;
    (0..8).for_each(|priority| zebra.await_value(&format!("unrsv-bw {priority}"), "0"));
}

#[test]
fn a_daemon_that_hangs_holds_up_only_its_own_job() {
    let [first, second] = [(); 2].map(|()| Rig::start(Igp::Ospf));
    let (hung_zebra, _ospfd) = (first.mock("zebra", |it| it.hangs = true), first.igp("ospfd", OSPF));
    let (zebra, hung_ospfd) = (second.mock("zebra", |_| ()), second.mock("ospfd", |it| it.hangs = true));

    first.await_status(|it| says(&it.advertising_problem, "zebra does not answer") && it.read_ms_ago.is_some());
    second.await_status(|it| says(&it.reading_problem, "ospfd does not answer"));
    zebra.await_value("unrsv-bw 0", "12500000");

    hung_zebra.state().hangs = false;
    hung_ospfd.state().database = OSPF.into();
    hung_ospfd.state().hangs = false;
    [&first, &second].iter().for_each(|rig| rig.await_status(is_well));
    hung_zebra.await_value("unrsv-bw 0", "12500000");
}

#[test]
fn frr_9_takes_a_link_that_is_faster_than_its_default() {
    let rig = Rig::start(Igp::Ospf);
    let zebra = rig.mock("zebra", |it| (it.version, it.max_bw) = ("9.1", Some(1_250_000.0)));
    zebra.await_value("max-rsv-bw", "12500000");
    zebra.await_value("unrsv-bw 0", "12500000");
}

#[test]
fn a_stop_does_not_wait_until_a_slow_daemon_has_been_told_of_every_link() {
    const LINKS: usize = 32;
    let mut rig = Rig::with(Igp::Ospf, 1, "198.18.12.1/24", LINKS);
    let zebra = rig.mock("zebra", |it| it.slow = Some("delay"));
    zebra.await_value("delay", "2000");
    rig.frr = None;
    assert!(eventually(|| zebra.state().count("unrsv-bw 0 0") == LINKS));
    assert!(zebra.state().count("delay 2000") < LINKS);
}

#[test]
fn frr_10_is_told_through_mgmtd_and_a_refusal_is_quoted() {
    let rig = Rig::start(Igp::Ospf);
    let zebra = rig.mock("zebra", |it| it.version = "10.3");
    let mgmtd = rig.mock("mgmtd", |it| it.refused = Some("admin-grp"));
    let quoted = r"te0: FRR's mgmtd has refused `admin-grp 0x11`: Not\u{1b} today";
    rig.await_status(|it| says(&it.advertising_problem, quoted));
    mgmtd.await_value("max-bw", "12500000");

    mgmtd.state().refused = None;
    rig.await_status(|it| it.advertising_problem.is_none());
    mgmtd.await_value("admin-grp", "0x11");
    assert!(!zebra.state().commands.iter().any(|it| it == "configure terminal"));

    drop(zebra);
    rig.await_status(|it| says(&it.advertising_problem, "zebra"));
}

#[test]
fn the_database_outlasts_a_restart_of_the_igp() {
    let rig = Rig::start(Igp::Ospf);
    let ospfd = rig.igp("ospfd", OSPF);
    rig.await_status(|it| it.read_ms_ago.is_some());
    assert_eq!(rig.routers(), 3);

    drop(ospfd);
    let ospfd = rig.igp("ospfd", EMPTY);
    rig.await_warning("the earlier database stays");
    assert_eq!(rig.routers(), 3);

    ospfd.state().database = OSPF.replace("198.19.0.3", "198.19.0.4");
    rig.await_warning("links without a far end");
    assert_eq!(rig.switch.topology().unwrap().routers[2].router_id, Ipv4Addr::new(198, 19, 0, 4));
}

#[test]
fn what_the_database_lacks_of_the_switch_is_said_with_the_remedy() {
    let cases = [
        (1, "198.18.13.1/24", "lacks the switch's own links te0; each needs `ip ospf network point-to-point`"),
        (9, "198.18.12.1/24", "knows this switch as 198.19.0.1, but its router_id is 198.19.0.9"),
        (9, "198.18.99.9/24", "FRR needs `ospf router-id 198.19.0.9`"),
    ];
    let rigs = cases.map(|(router, address, words)| (Rig::with(Igp::Ospf, router, address, 1), words));
    let _daemons = rigs.each_ref().map(|(rig, _)| rig.igp("ospfd", OSPF));
    rigs.iter().for_each(|(rig, words)| rig.await_warning(words));
}

#[test]
fn isisd_is_reminded_of_a_link_until_it_advertises_it() {
    let rig = Rig::start(Igp::Isis);
    let (zebra, isisd) = (rig.mock("zebra", |_| ()), rig.igp("isisd", "MPLS-TE is disabled for Area 1\n"));
    rig.await_status(|it| says(&it.reading_problem, "it needs `mpls-te on`"));
    let reminders = || zebra.state().count("max-rsv-bw 12499999");
    assert_eq!(reminders(), 0);

    isisd.state().database = EMPTY.into();
    assert!(eventually(|| reminders() > 0));
    isisd.state().database = ISIS.into();
    isisd.await_reading();
    zebra.await_value("max-rsv-bw", "12500000");
    rig.await_status(|it| is_well(it) && it.warnings.is_empty());
}
