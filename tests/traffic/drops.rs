//! What a switch must not forward shows in its counters.

use etherparse::PacketBuilder;
use rsvpx_testkit::named;
use serde_json::{Value, json};

use crate::line::{H2, Line, Plan, SOCKETS};

const NARROW_MTU: usize = 1300;

/// From s1 to s2, with a UDP packet of `length` bytes from h1 to h2, which may not be fragmented.
fn labelled_frame(label: &Value, length: usize) -> Vec<u8> {
    const BOTTOM_WITH_TTL_64: u32 = 0x140;
    let shim = (label.as_u64().unwrap() as u32) << 12 | BOTTOM_WITH_TTL_64;
    let mut frame = [&[2, 0, 198, 18, 2, 2][..], &[2, 0, 198, 18, 2, 1], &[0x88, 0x47], &shim.to_be_bytes()].concat();
    let packet = PacketBuilder::ipv4([198, 18, 1, 1], [198, 18, 4, 2], 64).udp(9, 9);
    packet.write(&mut frame, &vec![0; length - 28]).unwrap();
    frame
}

fn counts_drops(test: &str, middle: &str) {
    let narrow = format!("mtu = {NARROW_MTU}");
    let plan = Plan { switches: ["", middle, ""], core_links: ["", &narrow], ..Plan::default() };
    let Some(line) = Line::new(test, plan) else { return };
    let [east, _] = line.join_hosts();
    let send = |label, length| line.send_frame("s1", "eth1", &labelled_frame(label, length));
    let await_drops = |expected: [u64; 3]| {
        line.await_shown("s2", "counters", |counters| {
            ["unknown_label", "label_ttl_expired", "oversize"].map(|cause| &counters["drops"][cause])
                == expected.map(Value::from).each_ref()
        })
    };
    await_drops([0, 0, 0]);

    let never_given = json!(999_999);
    send(&never_given, 100);
    await_drops([1, 0, 0]);

    line.run("h1", &format!("! ping -c 1 -W 0.1 -t 2 {H2}"));
    await_drops([1, 1, 0]);

    // s2 pops the label, so the packet may fill the next link.
    send(&east["out_label"], NARROW_MTU + 1);
    send(&east["out_label"], NARROW_MTU);
    line.await_shown("s2", "connections", |all| named(all, "east")["packets"] == 1);
    await_drops([1, 1, 1]);

    line.run_rsvpx("s1", "disconnect east");
    line.await_shown("s2", "counters", |counters| counters["connections"] == 1);
    send(&east["out_label"], 100);
    await_drops([2, 1, 1]);

    let text = line.run_rsvpx("s2", "show counters");
    assert!(["unknown_label", "label_ttl_expired", "oversize"].iter().all(|cause| text.contains(cause)), "{text}");
}

#[test]
fn xdp_counts_unknown_labels_expired_ttls_and_oversize_frames() {
    counts_drops("drops-xdp", "");
}

#[test]
fn packet_sockets_count_the_same() {
    counts_drops("drops-socket", SOCKETS);
}
