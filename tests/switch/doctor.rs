//! `rsvpx doctor`: it finds what is wrong, and its remedies work.

use rsvpx_ebpf::BareRedirect;
use rsvpx_ports::Interface;
use rsvpx_testkit::{binary, fails, json_of, succeeds};
use serde_json::Value;

use crate::bed::Bed;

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
    for line in ["ip link set t0 down mtu 9000", &format!("ip link set t0 name {name}")] {
        succeeds(&mut bed.command("s", line));
    }
    let doctor = || bed.rsvpx("s", &format!("doctor {name}"));
    let report = json_of(&mut doctor());
    let remedy = finding(&report, "link")["remedy"].as_str().unwrap().strip_prefix("sudo ").unwrap();
    succeeds(bed.command("s", "sh -c").arg(remedy));
    assert!(!report.to_string().contains(" mtu "), "{report}");

    let report = json_of(&mut doctor());
    for check in [
        "kernel",
        "privileges",
        "xdp",
        "locked_memory",
        "link",
        "address",
        "interrupts",
        "rss",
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
    let index = bed.within("s", || Interface::query("t0").unwrap().index);
    let _other_program = bed.within("s", || BareRedirect::attach(index, index).unwrap());
    fails(&mut bed.rsvpx("s", "doctor"), "$ sudo ip link set dev t0 xdpdrv off");
    fails(&mut bed.rsvpx("s", "doctor t1 --zero-copy on"), "the driver veth of this kernel has no zero-copy");
    fails(&mut bed.rsvpx("s", "doctor t9"), "t9: no such interface");
    let unprivileged = "prlimit --memlock=65536 setpriv --inh-caps -all --bounding-set -all,+dac_override";
    for finding in ["lacks CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF", "$ sudo rsvpx doctor t1", "needs 10.0 MiB for 1 queue"]
    {
        fails(bed.command("s", unprivileged).args([binary(), "doctor", "t1"]), finding);
    }
}
