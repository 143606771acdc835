//! Circuits, and following the fabric.

use nix::sys::signal::Signal;
use rsvpx_testkit::{Running, assert_has, parse};
use serde_json::json;

use crate::bed::Bed;

const SWITCH: &str = r#"
router_id = "198.19.0.2"
switching = "sonet"
link = [{ interface = "t0" }, { interface = "t1" }]
neighbor = [{ node = "198.19.0.1", control = "198.18.1.1" }, { node = "198.19.0.3", control = "198.18.2.3" }]
port = [
    { id = 1, neighbor = "198.19.0.1", remote_id = 5, signal = "STS-48" },
    { id = 2, neighbor = "198.19.0.3", remote_id = 9, signal = "STS-12" },
]"#;
const CALLS: &str = "--to 198.19.0.3 --no-route --sonet sts-3c --port-id 5 --node 198.19.0.1";

#[test]
fn followers_see_the_present_circuits_and_then_every_change() {
    let Some(bed) = Bed::line() else { return };
    let switch = bed.run_configured(SWITCH);
    let tail = Running::start(&mut bed.rsvpx("tail", "bench calls --tail eth0 --duration 1m"));
    tail.read_until("ready");
    let held = format!("bench calls --head eth0 --via 198.18.1.2 {CALLS} --calls 1 --hold 1m");
    let head = Running::start(&mut bed.rsvpx("head", &held));
    let follow = |options| Running::start(&mut bed.rsvpx("s", &format!("show crossconnects --follow {options}")));
    let (program, person) = (follow("--json"), follow(""));
    let next_change = || parse(&program.next_line());
    let circuit = json!({ "in_port": 1, "in_label": 0x10000, "out_port": 2, "out_label": 0x10000, "slots": 3 });
    let first = next_change();
    assert_has(&first, circuit.clone());
    assert_eq!(first["event"], "connect");
    assert_eq!(person.next_line(), "connect     port 1 0x00010000 (3 slots) -> port 2 0x00010000");
    assert_eq!(follow("--json").next_line(), first.to_string());

    assert_has(&bed.show("ports")[1], json!({ "id": 2, "slots": 12, "in_slots_used": 0, "out_slots_used": 3 }));
    let links = bed.show_text("links");
    assert!(links.ends_with("USED OUT 1 198.19.0.1 5 48 3 0 2 198.19.0.3 9 12 0 3"), "{links}");

    head.signal(Signal::SIGINT);
    head.finish();
    person.read_until("disconnect  port 1 0x00010000");
    // A cross-connect that is made while a follower joins may come twice.
    assert_has(&std::iter::repeat_with(next_change).find(|it| it["event"] == "disconnect").unwrap(), circuit);
    bed.generate(&format!("{CALLS} --in-flight 1"), 50);
    for _ in 0..50 {
        assert_eq!([&next_change()["event"], &next_change()["event"]], ["connect", "disconnect"]);
    }

    switch.signal(Signal::SIGTERM);
    let (status, said) = program.finish();
    assert!(!status.success() && said.contains("the switch has hung up"), "{said}");
}
