//! Wireshark reads what is emitted as it was meant.

use std::net::Ipv4Addr;
use std::process::{Command, Stdio};
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapWriter};
use rsvpx_wire::*;

use crate::{sealed, written};

const NEAR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const FAR: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
const ENVELOPE: Envelope = Envelope {
    destination_mac: Mac::derived_from(FAR),
    source_mac: Mac::derived_from(NEAR),
    vlan: Vlan(12),
    source: NEAR,
    destination: FAR,
    ttl: 255,
    router_alert: true,
};
const BUCKET: TokenBucket = TokenBucket {
    rate: 125_000.0,
    depth: 3000.0,
    peak: 250_000.0,
    min_policed_unit: 64,
    max_packet_size: 1500,
    guaranteed_rate: None,
    slack: 0,
};

fn tshark(frames: &[Vec<u8>], arguments: &[&str]) -> String {
    let mut command = Command::new("tshark");
    command.args(["-n", "-r", "-", "-o", "ip.check_checksum:TRUE"]).args(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("cannot run tshark; `make test` installs it");
    let mut capture = PcapWriter::new(child.stdin.take().unwrap()).unwrap();
    for frame in frames {
        capture.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame).unwrap()).unwrap();
    }
    drop(capture);
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// `expected` has a line "field value" for each field of the last frame; repeated values are joined by commas.
#[track_caller]
fn assert_dissected(frames: &[Vec<u8>], expected: &str) {
    let tree = tshark(frames, &["-V"]);
    assert!(tree.lines().any(|line| line.contains("Message Checksum") && line.contains("[correct]")), "{tree}");
    assert!(!tree.contains("incorrect") && !tree.contains("Malformed") && !tree.contains("Expert Info"), "{tree}");

    let fields: Vec<(&str, &str)> = expected.lines().map(|line| line.trim().split_once(' ').unwrap()).collect();
    let arguments: Vec<&str> = fields.iter().flat_map(|&(name, _)| ["-e", name]).chain(["-T", "fields"]).collect();
    let values = tshark(frames, &arguments);
    let found = fields.iter().map(|&(name, _)| name).zip(values.lines().last().unwrap().split('\t'));
    assert_eq!(found.collect::<Vec<_>>(), fields);
}

fn framed(kind: MessageType, emit: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut frame = [vec![0; ENVELOPE.length()], sealed(kind, &written(emit))].concat();
    ENVELOPE.write(&mut frame, 1);
    frame
}

fn mpls_path(out: &mut Writer<'_>) {
    Session::tunnel(FAR, 7, NEAR).emit(out);
    Hop { address: NEAR, handle: 3, tlvs: &[] }.emit(out);
    emit_time_values(Duration::from_secs(45), out);
    let loose = RouteHop { address: Ipv4Addr::new(203, 0, 113, 0), prefix_length: 24, loose: true };
    Route::default().emit_explicit(&[RouteHop::strict(NEAR), loose], out);
    LabelRequest::Mpls { l3pid: LabelRequest::L3PID_IPV4 }.emit(out);
    SessionAttribute { setup_priority: 5, holding_priority: 4, flags: SessionAttribute::SE_STYLE, name: b"hello" }
        .emit(out);
    Sender::lsp(NEAR, 9).emit(Class::SenderTemplate, out);
    Traffic::Packets(BUCKET).emit(Class::SenderTspec, out);
    let initial = written(Adspec::emit_initial);
    Adspec::emit_composed(
        Object::first(&initial).unwrap(),
        PathProperties { bandwidth: 5000.0, mtu: 1400, delay: None },
        out,
    );
}

#[test]
fn an_mpls_path() {
    assert_dissected(
        &[framed(MessageType::Path, mpls_path)],
        "vlan.id 12
         ip.opt.ra 0
         ip.checksum.status 1
         rsvp.msg 1
         rsvp.session.ip 203.0.113.9
         rsvp.session.tunnel_id 7
         rsvp.hop.logical_interface 3
         rsvp.refresh_interval 45000
         rsvp.ero_rro_subobjects.ipv4_hop 192.0.2.1,203.0.113.0
         rsvp.ero_rro_subobjects.prefix_length 32,24
         rsvp.label_request.l3pid 0x0800
         rsvp.session_attribute.setup_priority 5
         rsvp.session_attribute.name hello
         rsvp.sender.lsp_id 9
         rsvp.tspec.token_bucket_rate 125000
         rsvp.maximum_packet_size 1500
         rsvp.adspec.uint 1,0,1400
         rsvp.adspec.float 5000",
    );
}

#[test]
fn an_mpls_resv() {
    let resv = framed(MessageType::Resv, |out| {
        Session::tunnel(FAR, 7, NEAR).emit(out);
        Style::SharedExplicit.emit(out);
        Traffic::Packets(BUCKET).emit(Class::Flowspec, out);
        Sender::lsp(NEAR, 9).emit(Class::FilterSpec, out);
        Label::LAST_MPLS.emit(Class::Label, false, out);
        Route::default().emit_recorded(Record { label: Some((Label(17), false)), ..Record::of(FAR) }, out);
    });
    assert_dissected(
        &[resv],
        "rsvp.msg 2
         rsvp.style.style 0x000012
         rsvp.flowspec.service_header 5
         rsvp.flowspec.peak_data_rate 250000
         rsvp.label.label 1048575
         rsvp.ero_rro_subobjects.ipv4_hop 203.0.113.9
         rsvp.ero_rro_subobjects.label 17",
    );
}

#[test]
fn a_sonet_path() {
    let path = framed(MessageType::Path, |out| {
        MessageId::new(6, 41, false).emit_ack(out);
        MessageId::new(5, 42, true).emit(out);
        Session::tunnel(FAR, 7, NEAR).emit(out);
        Hop { address: NEAR, handle: 0, tlvs: &InterfaceId { node: FAR, id: 8 }.to_tlv() }.emit(out);
        LabelRequest::Generalized { encoding: 5, switching: 100, payload: 31 }.emit(out);
        Traffic::Sonet(SonetTraffic::STS_3C).emit(Class::SenderTspec, out);
        Label::sonet(2, 1).emit(Class::SuggestedLabel, true, out);
    });
    assert_dissected(
        &[path],
        "rsvp.message_id_ack.epoch 6
         rsvp.message_id_ack.message_id 41
         rsvp.message_id.flags 1
         rsvp.message_id.message_id 42
         rsvp.ifid_tlv.ipv4_address 203.0.113.9
         rsvp.ifid_tlv.interface_id 8
         rsvp.label_request.switching_type 100
         rsvp.tspec.signal_type 6
         rsvp.tspec.multiplier 1
         rsvp.label.generalized_label 135168",
    );
}

#[test]
fn an_error() {
    let spec = ErrorSpec { node: FAR, flags: ErrorSpec::PATH_STATE_REMOVED, error: ErrorCode::NO_ROUTE };
    let path_err = framed(MessageType::PathErr, |out| {
        Session::tunnel(FAR, 7, NEAR).emit(out);
        spec.emit(out);
    });
    assert_dissected(
        &[path_err],
        "rsvp.msg 3
         rsvp.error.error_node_ipv4 203.0.113.9
         rsvp.error_flags 0x04
         rsvp.error.error_code 24
         rsvp.error_value 5",
    );
}

#[test]
fn a_bundle() {
    let mut bundler = Bundler::default();
    for kind in [MessageType::Path, MessageType::PathTear] {
        assert!(bundler.push(&ENVELOPE, &sealed(kind, &written(mpls_path)), 1500));
    }
    let (frame, _) = bundler.take(&Envelope { router_alert: false, ..ENVELOPE }, 1).unwrap();
    assert_dissected(&[frame.to_vec()], "rsvp.msg 12,1,5");
}

#[test]
fn a_message_in_fragments() {
    const PIECE: usize = 64;
    let message = sealed(MessageType::Path, &written(mpls_path));
    let fragments = message.chunks(PIECE).zip((0..).step_by(PIECE)).map(|(piece, offset)| {
        let mut frame = [&vec![0; ENVELOPE.length()], piece].concat();
        ENVELOPE.write_fragment(&mut frame, 1, offset, offset + piece.len() < message.len());
        frame
    });
    assert_dissected(&fragments.collect::<Vec<_>>(), "rsvp.session_attribute.name hello");
}
