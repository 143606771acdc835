//! `rsvpx doctor`: it finds what is wrong, and its remedies work.

use serde_json::Value;

use crate::bed::Bed;
use crate::program::{RSVPX, fails, json_of, succeeds};

fn finding<'a>(report: &'a Value, check: &str) -> &'a Value {
    report["findings"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["check"] == check)
        .unwrap_or_else(|| panic!("no {check}: {report}"))
}

#[test]
fn each_remedy_mends_its_finding() {
    let Some(bed) = Bed::line_with_queues(2) else { return };
    // A name that a shell would act on.
    let name = "t;false";
    for line in ["ip link set t0 down mtu 3000", "ethtool -L t0 tx 1", &format!("ip link set t0 name {name}")] {
        succeeds(&mut bed.command("s", line));
    }
    let doctor = || bed.rsvpx("s", &format!("doctor {name}"));
    let output = doctor().arg("--json").output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &report["ready"]), (Some(1), &false.into()));

    for check in ["link", "mtu", "queues"] {
        let remedy = finding(&report, check)["remedy"].as_str().unwrap().strip_prefix("sudo ").unwrap();
        succeeds(bed.command("s", "sh -c").arg(remedy));
    }
    let report = json_of(&mut doctor());
    for check in [
        "kernel",
        "privileges",
        "xdp",
        "locked_memory",
        "link",
        "address",
        "driver_mode",
        "mtu",
        "queues",
        "vlan_offload",
        "numa_node",
        "xdp_program",
    ] {
        assert_eq!(finding(&report, check)["status"], "ok", "{check}");
    }
    assert!(report["findings"].as_array().unwrap().iter().all(|it| (it["status"] == "ok") == it["remedy"].is_null()));
}

#[test]
fn what_keeps_a_switch_from_starting_is_a_problem() {
    let Some(bed) = Bed::line() else { return };
    let _switch = bed.run("-i t0 --io xdp");
    fails(&mut bed.rsvpx("s", "doctor"), "$ sudo ip link set dev t0 xdpdrv off");
    fails(&mut bed.rsvpx("s", "doctor t9"), "t9: no such interface");
    let unprivileged = "prlimit --memlock=65536 setpriv --inh-caps -all --bounding-set -all,+dac_override";
    for finding in ["lacks CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF", "$ sudo rsvpx doctor t1", "needs 10.0 MiB for 1 queue"]
    {
        fails(bed.command("s", unprivileged).args([RSVPX, "doctor", "t1"]), finding);
    }
}
