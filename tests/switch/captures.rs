//! The reference captures with their configurations, replayed and over veth.

use std::collections::HashSet;
use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use pcap_file::pcap::PcapReader;
use rsvpx_ports::Io;
use rsvpx_testkit::{assert_has, json_of, reference_folder, rsvpx};
use rsvpx_wire::{Datagram, Envelope, Header, Message, MessageType, Object, Objects};
use serde_json::json;

use crate::bed::Bed;
use crate::messages::*;
use crate::peer::Peer;
use crate::replay::Replay;
use crate::tshark::{ACK, PATH, PATH_TEAR, Packet, RESV, column, judge, read, select};

const FROM_THE_CISCO_HEAD: &str = "rsvp.hop.neighbor_address_ipv4 == 210.0.0.1";

struct Reference(PathBuf);

impl Reference {
    /// Says so if the folder is absent.
    fn find() -> Option<Self> {
        reference_folder("captures").map(|captures| Self(captures.parent().unwrap().into()))
    }

    fn capture(&self, name: &str) -> PathBuf {
        self.0.join("captures").join(name)
    }

    fn configuration(&self, name: &str) -> String {
        fs::read_to_string(self.0.join("configs").join(name)).unwrap()
    }
}

fn frames_of(file: impl AsRef<Path>) -> Vec<Frame> {
    let mut reader = PcapReader::new(File::open(file).unwrap()).unwrap();
    std::iter::from_fn(|| reader.next_raw_packet().map(|packet| packet.unwrap().data.to_vec())).collect()
}

fn kind(frame: &Frame) -> MessageType {
    Header::parse(payload(frame)).unwrap().kind()
}

/// The frame between the MAC addresses of `link`, with each IP address in it renamed.
fn readdressed(frame: &[u8], link: Envelope, names: &[([u8; 4], Ipv4Addr)]) -> Frame {
    let Datagram { source, destination, ttl, payload, .. } = Datagram::parse(frame).unwrap();
    let rename = |old: &[u8]| names.iter().find(|(name, _)| name == old).map(|&(_, new)| new);
    let mut message = payload.to_vec();
    for (at, new) in payload.windows(4).enumerate().filter_map(|(at, old)| Some((at, rename(old)?))) {
        message[at..at + 4].copy_from_slice(&new.octets());
    }
    if message != payload {
        let header = Header::parse(payload).unwrap();
        Header::seal(&mut message, header.kind(), header.send_ttl(), header.refresh_reduction_capable());
    }
    let [source, destination] = [source, destination].map(|old| rename(&old.octets()).unwrap_or(old));
    framed(&Envelope { source, destination, ttl, ..link }, &message)
}

/// Every RSVP field is the same, but for those that each hop must change.
#[track_caller]
fn assert_forwarded(received: &Packet, sent: &Packet, hop: &str) {
    assert_eq!(sent.get("rsvp.object"), received.get("rsvp.object"));
    let plus = |value: &str, step: i32| (value.parse::<i32>().unwrap() + step).to_string();
    let is_path = received.get("rsvp.msg") == PATH;
    for (field, values) in &received.0 {
        let mut expected = values.clone();
        match field.as_str() {
            "ip.src" | "ip.dst" | "ip.opt.ra" => {}
            "ip.ttl" | "rsvp.sending_ttl" => expected[0] = plus(&values[0], -1),
            "rsvp.hop.neighbor_address_ipv4" => expected[0] = hop.into(),
            "rsvp.message_length" if is_path => expected[0] = plus(&values[0], -8),
            // That of the explicit route, which has lost its first hop.
            "rsvp.length" if is_path => expected[3] = plus(&values[3], -8),
            "rsvp.loose_hop" | "rsvp.type" => _ = expected.remove(0),
            _ if field.starts_with("rsvp.ero_rro_subobjects") => _ = expected.remove(0),
            // RFC 2205, 3.1.5: that of a PathTear means nothing.
            _ if field.starts_with("rsvp.adspec.") && !is_path => continue,
            // The first is the count of hops.
            "rsvp.adspec.uint" => expected[0] = plus(&values[0], 1),
            // RFC 2210, 3.3: the switch does not provide the second service, Guaranteed.
            "rsvp.adspec.break_bit" => expected[1] = "1".into(),
            // Each switch chooses its own handle and flags; the checksum has been judged.
            "rsvp.hop.logical_interface" | "rsvp.flags" | "rsvp.message_checksum" => continue,
            _ if field.starts_with("rsvp.") => {}
            _ => continue,
        }
        assert_eq!(sent.get(field), expected.join(","), "{field}");
    }
}

/// Refreshes aside, both sides have a Path, its PathTear, and the Path of a second LSP.
#[track_caller]
fn assert_both_lsps_are_forwarded(received: &[Packet], sent: &[Packet], hop: &str) {
    let identity = |packet: &Packet| [packet.get("rsvp.msg"), packet.get("rsvp.sender.lsp_id")];
    let mut story: Vec<_> = sent.iter().map(identity).collect();
    story.dedup();
    assert_eq!(story, [[PATH, "1"], [PATH_TEAR, "1"], [PATH, "10001"]]);
    for forwarded in sent {
        assert_forwarded(received.iter().find(|it| identity(it) == identity(forwarded)).unwrap(), forwarded, hop);
    }
}

#[test]
fn a_replay_forwards_ciscos_lsps() {
    let Some(reference) = Reference::find() else { return };
    let (capture, replay) =
        (reference.capture("mpls-te.cap"), Replay::with(&reference.configuration("cisco-transit.toml")));
    let report = json_of(&mut replay.of(&capture));
    assert_eq!(report["frames_skipped"], json!({ "not_rsvp": 143, "own": 21, "no_link": 0 }));
    // Only the ResvTearConf is outside the fast subset, and it leaves the LSPs where they are.
    assert_eq!((&report["fast_path_messages"], &report["software_messages"]), (&json!(29), &json!(1)));
    let sent = replay.sent();
    assert!(column(&sent, "frame.interface_name").iter().all(|link| link == "east"));
    assert_both_lsps_are_forwarded(&read(&capture, FROM_THE_CISCO_HEAD), &sent, "204.0.0.2");
}

#[test]
fn ciscos_lsps_are_forwarded_over_veth() {
    let Some((reference, bed)) = Reference::find().zip(Bed::line()) else { return };
    let names = [
        ([17, 3, 3, 3], Ipv4Addr::new(198, 18, 0, 1)),
        ([210, 0, 0, 1], HEAD),
        ([210, 0, 0, 2], SWITCH_T0),
        ([204, 0, 0, 1], TAIL),
        ([16, 2, 2, 2], Ipv4Addr::new(198, 18, 0, 3)),
    ];
    let originals = frames_of(select(&reference.capture("mpls-te.cap"), FROM_THE_CISCO_HEAD));
    let frames: Vec<_> = originals.iter().map(|frame| readdressed(frame, FROM_HEAD, &names)).collect();
    let _switch = bed.run_configured(&reference.configuration("mpls-transit.toml"));
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    frames.iter().for_each(|frame| head.send(frame));
    tail.wait_for(3);
    assert_both_lsps_are_forwarded(&judge(&frames), &judge(&tail.received), "198.18.2.2");
    assert_eq!(bed.show("counters")["software_messages"], 0);
}

#[test]
fn every_vendors_shape_is_forwarded_over_veth() {
    let Some((reference, bed)) = Reference::find().zip(Bed::line()) else { return };
    bed.ip("s", "route add 198.18.0.3 via 198.18.2.3");
    let _switch = bed.run_configured(&reference.configuration("mpls-transit.toml"));
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    let capture = reference.capture("built-vendor-shapes.pcap");
    frames_of(&capture).iter().for_each(|frame| head.send(&readdressed(frame, FROM_HEAD, &[])));
    tail.wait_for(4);

    // Wireshark finds fault with the made-up contents of Juniper's object, also in the capture itself.
    let (like_junos, others): (Vec<_>, Vec<_>) = tail.received.iter().partition(|it| junipers_object(it).is_some());
    assert_eq!(junipers_object(like_junos[0]), junipers_object(&frames_of(&capture)[0]));
    let (sent, received) = (judge(others), read(&capture, "rsvp.session.tunnel_id > 1"));
    for field in ["rsvp.msg", "rsvp.session.tunnel_id", "rsvp.object", "rsvp.tspec.token_bucket_rate"] {
        assert_eq!(column(&sent, field), column(&received, field), "{field}");
    }
    assert_eq!(column(&sent, "rsvp.ero_rro_subobjects.ipv4_hop"), ["198.18.2.3,198.18.0.3"; 3]);
}

fn junipers_object(frame: &Frame) -> Option<&[u8]> {
    Objects::new(&payload(frame)[Header::LENGTH..]).find(|object| object.class_number() == 204).map(Object::bytes)
}

#[track_caller]
fn assert_circuits_are_signaled(sent: &[Packet]) {
    let (upstream, downstream): (Vec<_>, Vec<_>) = sent.iter().partition(|it| it.get("ip.dst") == "198.18.1.1");
    let story = |packets: &[&Packet]| {
        let messages = packets.iter().filter(|packet| packet.get("rsvp.msg") != ACK);
        let mut story: Vec<_> =
            messages.map(|it| [it.get("rsvp.msg"), it.get("rsvp.label.generalized_label")]).collect();
        // A busy machine gives the switch time to retransmit.
        let mut seen = HashSet::new();
        story.retain(|step| seen.insert(step.clone()));
        story
    };
    assert_eq!(story(&downstream), [[PATH, "69632"], [PATH, "131072"], [PATH_TEAR, ""]]);
    assert_eq!(story(&upstream), [[RESV, "69632"], [RESV, "131072"]]);
    downstream[0].assert_has(&[("rsvp.ifid_tlv.ipv4_address", "198.19.0.2"), ("rsvp.ifid_tlv.interface_id", "2")]);
    let acknowledgements = sent.iter().filter_map(|packet| packet.0.get("rsvp.message_id_ack.message_id"));
    assert_eq!(acknowledgements.flatten().count(), 5);
}

#[test]
fn a_replay_signals_circuits_and_acknowledges_the_last_message() {
    let Some(reference) = Reference::find() else { return };
    let replay = Replay::with(&reference.configuration("sonet-transit.toml"));
    let report = json_of(&mut replay.of(reference.capture("built-sonet.pcap")));
    assert_has(&report, json!({ "fast_path_messages": 5, "software_messages": 0, "frames_out": 6 }));
    assert_circuits_are_signaled(&replay.sent());
}

#[test]
fn circuits_are_signaled_over_veth() {
    let Some((reference, bed)) = Reference::find().zip(Bed::line()) else { return };
    let _switch = bed.run_configured(&reference.configuration("sonet-transit.toml"));
    let [mut head, mut tail] = Peer::both(&bed, Io::Socket);
    for frame in frames_of(reference.capture("built-sonet.pcap")) {
        let is_resv = kind(&frame) == MessageType::Resv;
        let (from, to, link) =
            if is_resv { (&mut tail, &mut head, FROM_TAIL) } else { (&mut head, &mut tail, FROM_HEAD) };
        from.send(&readdressed(&frame, Envelope { router_alert: false, ..link }, &[]));
        let identity = |frame: &Frame| (kind(frame), Header::parse(payload(frame)).unwrap().peek_session());
        to.wait_until("it is passed on", |received| received.iter().any(|it| identity(it) == identity(&frame)));
    }
    head.wait_until("the PathTear is acknowledged", |received| acknowledgements(received) == 3);
    tail.wait_until("both Resvs are acknowledged", |received| acknowledgements(received) == 2);
    assert_circuits_are_signaled(&judge(head.received.iter().chain(&tail.received)));
    assert_has(&bed.show("crossconnects")[0], json!({ "in_port": 1, "out_port": 2, "slots": 3 }));
}

fn acknowledgements(frames: &[Frame]) -> usize {
    let in_frame =
        |frame: &Frame| Message::parse(Header::parse(payload(frame)).unwrap()).unwrap().acknowledgements().count();
    frames.iter().map(in_frame).sum()
}

#[test]
fn the_paths_of_real_routers_take_the_fast_path() {
    let Some(reference) = Reference::find() else { return };
    // Each router that receives Paths in a capture, and how many.
    for (capture, router_id, [west, east], paths) in [
        ("mpls-te.cap", "210.0.0.2", ["210.0.0.2/24", "204.0.0.2/24"], 28),
        ("intserv.pcap", "10.1.12.3", ["10.1.12.3/31", "10.1.12.0/31"], 7),
        ("iosv-te-frr.pcap", "10.255.0.7", ["172.16.150.10/30", "192.0.2.1/24"], 4),
        ("iosv-te-frr.pcap", "10.255.0.3", ["172.16.150.9/30", "172.16.150.6/30"], 2),
        ("freertr-lsp.pcap", "198.18.0.1", ["198.18.1.1/24", "192.0.2.1/24"], 1),
        ("freertr-lsp.pcap", "198.18.0.3", ["198.18.1.2/24", "192.0.2.1/24"], 1),
    ] {
        let links =
            format!("{{ interface = 'west', address = '{west}' }}, {{ interface = 'east', address = '{east}' }}");
        let replay = Replay::with(&format!("router_id = '{router_id}'\nlink = [{links}]"));
        let input = select(&reference.capture(capture), "rsvp.msg == 1");
        let report = json_of(&mut replay.of(&input));
        assert_has(&report, json!({ "fast_path_messages": paths, "software_messages": 0, "refusals": {} }));
        assert!(!replay.sent().is_empty(), "{capture}");
    }
}

/// The draft's Path and Resv for a plain flow, through the one queue of their configuration.
#[test]
fn a_delay_bound_gains_the_queues_delay_on_the_fast_path() {
    let Some(reference) = Reference::find() else { return };
    let addressed = [("t0", "198.18.1.2/24"), ("t1", "198.18.2.2/24")]
        .into_iter()
        .fold(reference.configuration("bounded-delay.toml"), |text, (link, address)| {
            text.replace(&format!("\"{link}\""), &format!("'{link}'\naddress = '{address}'"))
        });
    let replay = Replay::with(&format!("{addressed}\n[[route]]\nprefix = '198.18.0.3/32'\nvia = '198.18.2.3'"));
    let report = json_of(&mut replay.of(reference.capture("built-bounded-delay.pcap")));
    assert_has(&report, json!({ "frames_out": 2, "fast_path_messages": 2, "connections": 1 }));
    let decoded = json_of(rsvpx("decode").arg(replay.output()));
    for message in decoded.as_array().unwrap() {
        let adspec = message["objects"].as_array().unwrap().iter().find(|object| object["name"] == "ADSPEC");
        assert_eq!(adspec.unwrap()["total_delay_us"], 20_000, "{message}");
    }
}
