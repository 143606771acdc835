//! The switch answers as the routers of real captures did, and Wireshark reads its answers.

use std::fs::File;
use std::io::{self, Write};
use std::net::SocketAddrV4;

use pcap_file::pcap::PcapReader;
use rsvpx_datapath::EgressLabel;
use rsvpx_oam::echo::{Downstream, Fec, Interface, Mapping, MappingForm, Probe, Reply, ReturnCode};
use rsvpx_wire::{Label, Sender, Session};

use super::lsp_ping::{Echo, MAPPING, OLD_MAPPING, fec, mapping, tlv};
use super::{answers, end_here, setup, under};
use crate::kit::*;
use crate::tshark::dissect;

/// The head end of both captures.
const ROUTER: Ipv4Addr = Ipv4Addr::new(12, 4, 4, 4);

/// The packets of a capture, without their PPP headers. `None` if the reference captures are absent.
fn captured(name: &str) -> Option<Vec<Vec<u8>>> {
    let path = format!("../../shared/captures/{name}");
    let Ok(file) = File::open(&path) else {
        // The test harness would swallow `eprintln!`.
        io::stderr().write_all(format!("skipped a test: {path} is absent\n").as_bytes()).unwrap();
        return None;
    };
    let mut reader = PcapReader::new(file).unwrap();
    Some(std::iter::from_fn(|| Some(reader.next_packet()?.unwrap().data()[4..].to_vec())).collect())
}

fn beside_the_router() -> Rig {
    Rig::new(setup(EgressLabel::ImplicitNull).changed(|it| {
        it.add_route("12.4.4.4/32", UP.address);
        it.network.other_addresses.push(Ipv4Addr::new(12, 1, 1, 1));
        it.settings.started_at = Duration::from_millis(1_087_208_037_500);
    }))
}

#[test]
fn a_routers_ping_gets_the_reply_that_its_egress_gave() {
    let Some(packets) = captured("lspping-fec-rsvp.pcap") else { return };
    let rig = &mut beside_the_router();
    end_here(rig, Call { head: ROUTER, tail: Ipv4Addr::new(12, 1, 1, 1), tunnel: 21362, lsp: 16, ..CALL });
    assert_eq!(packets.len(), 10);
    for [request, theirs] in packets.as_chunks().0 {
        let [frame] = answers(rig, 0, &under(&[], &request[4..])).try_into().unwrap();
        let ours = &frame[ETHERNET_HEADER..];
        // The rest is the routers' addresses, clocks and checksums, and a subcode that RFC 8029 has since set to 1.
        for same in [0..4, 9..10, 16..26, 28..35, 36..52] {
            assert_eq!(ours[same.clone()], theirs[same]);
        }
        assert_eq!(ours[52..], [(1_087_208_037 + 2_208_988_800_u32).to_be_bytes(), [0x80, 0, 0, 0]].concat());
    }
}

/// The first request of the captured ping.
fn probe(mapping: Option<&Mapping>, size: usize) -> Probe<'_> {
    let session = Session::tunnel(Ipv4Addr::new(12, 1, 1, 1), 21362, ROUTER);
    let (fec, source) = (Fec { session, sender: Sender::lsp(ROUTER, 16) }, SocketAddrV4::new(ROUTER, 4529));
    Probe { fec, source, handle: 0, sequence: 1, time: seconds(1_087_208_037), mapping, size }
}

#[test]
fn a_head_end_asks_as_a_router_did_and_reads_its_replies() {
    let Some(packets) = captured("lspping-fec-rsvp.pcap") else { return };
    let (request, theirs) = (probe(None, 0).packet().unwrap(), &packets[0][4 + 20..]);
    // That router sent no Router Alert, did not ask for validation, and counted its time from 1970.
    for same in [0..6, 8..10, 12..24, 32..68] {
        assert_eq!(request[24..][same.clone()], theirs[same]);
    }
    for ([_, reply], sequence) in packets.as_chunks().0.iter().zip(1..) {
        let expected = Reply { handle: 0, sequence, code: ReturnCode::EGRESS, subcode: 0, mapping: None };
        assert_eq!(Reply::parse(&reply[28..]), Some(expected));
    }
}

#[test]
fn wireshark_reads_a_head_ends_requests() {
    let interface = Interface::Numbered { node: DOWN.address, address: DOWN.address };
    for form in [MappingForm::Detailed, MappingForm::Deprecated] {
        let known = Mapping::new(form, Downstream { mtu: 1500, interface, label: Label(1000) });
        for (mapping, expected) in [(known, "Label: 1000"), (Mapping::unknown(form), "IPv4 Unnumbered")] {
            let text = dissect(&[under(&[(1000, 1)], &probe(Some(&mapping), 203).packet().unwrap())]);
            let header = ["Total Length: 200", "Router Alert", "Time to Live: 1", "Sent: Jun 14, 2004 10:13:57"];
            let message = text.split_once("Switching Echo").expect("an echo request").1;
            assert!(header.iter().all(|it| text.contains(it)), "{text}");
            assert!(["Tunnel ID: 21362", "Drop Pad TLV", expected].iter().all(|it| message.contains(it)), "{text}");
            assert!(!["Malformed", "incorrect", "(Error/"].iter().any(|it| text.contains(it)), "{text}");
        }
    }
}

#[test]
fn a_routers_traceroute_gets_the_error_that_its_next_hop_gave() {
    let Some(packets) = captured("mpls-traceroute.pcap") else { return };
    let rig = &mut Rig::new(beside_the_router().setup.changed(|it| it.settings.label_range = Some(100_704..200_000)));
    let label = rig.establish(CALL)[1].label();
    let (probe, theirs) = (&packets[0], &packets[1]);
    let [frame] = answers(rig, 0, &under(&[(label, 1)], &probe[4..])).try_into().unwrap();
    let ours = &frame[ETHERNET_HEADER..];
    // That router is older than the field for the quote's length, and gave another label.
    for same in [2..4, 6..10, 16..22, 28..158, 160..164, 167..168] {
        assert_eq!(ours[same.clone()], theirs[same]);
    }
    assert_eq!(ours[164..], under(&[(label, 1)], &[])[ETHERNET_HEADER..]);
}

#[test]
fn wireshark_reads_the_answers() {
    let rig = &mut Rig::new(setup(EgressLabel::ImplicitNull));
    let label = rig.establish(CALL)[1].label();
    let echo = |tlv: &[u8]| Echo::about(&[fec(CALL)]).with(tlv).packet();
    let mut traceroute = echo(&[]);
    traceroute[16..20].copy_from_slice(&TAIL.octets());
    traceroute[24 + 2] = 0x82;
    set_checksum(&mut traceroute[..24], 10);
    let onward = ["Label switched at stack-depth", "MTU: 1500", "Address: 10.0.1.3", "Label: 1000", "RSVP-TE"];
    let quoted = format!("Label: {label}");
    let table: [(Vec<u8>, &[&str]); 5] = [
        (echo(&mapping(MAPPING, UP.gateway(), &[(label, 4)])), &onward),
        (echo(&mapping(OLD_MAPPING, UP.gateway(), &[(label, 4)])), &onward),
        (echo(&mapping(MAPPING, SIDE.gateway(), &[(label, 4)])), &["Downstream Mapping Mismatch", "10.0.0.2", &quoted]),
        (echo(&tlv(999, b"what")), &["TLVs was not understood", "Errored TLV"]),
        (traceroute, &["Time to live exceeded in transit", "MPLS Label Stack Class", &quoted]),
    ];
    let frames: Vec<_> = table.iter().flat_map(|(packet, _)| answers(rig, 0, &under(&[(label, 1)], packet))).collect();
    let text = dissect(&frames);
    let texts: Vec<_> = text.split("\nFrame ").collect();
    assert_eq!(texts.len(), table.len());
    for (text, (_, expected)) in texts.into_iter().zip(table) {
        assert!(expected.iter().all(|it| text.contains(it)), "{expected:?} in {text}");
        assert!(!["Malformed", "incorrect", "(Error/", "(Warning/"].iter().any(|it| text.contains(it)), "{text}");
    }
}
