//! The decoded fields equal Wireshark's.

use std::path::Path;

use rsvpx_testkit::{command, reference_folder, succeeds};
use serde_json::Value;

use crate::{decode, elements, framed, path, pcap, saved};

/// Wireshark's field, the objects that have it, and our name for it.
const FIELDS: &[(&str, &[&str], &str)] = &[
    ("rsvp.session.ip", &["SESSION"], "destination"),
    ("rsvp.session.tunnel_id", &["SESSION"], "tunnel_id"),
    ("rsvp.session.port", &["SESSION"], "port"),
    ("rsvp.hop.neighbor_address_ipv4", &["RSVP_HOP"], "address"),
    ("rsvp.hop.logical_interface", &["RSVP_HOP"], "handle"),
    ("rsvp.ifid_tlv.interface_id", &["RSVP_HOP"], "interface_id"),
    ("rsvp.refresh_interval", &["TIME_VALUES"], "refresh_period_ms"),
    ("rsvp.error.error_node_ipv4", &["ERROR_SPEC"], "node"),
    ("rsvp.error.error_code", &["ERROR_SPEC"], "code"),
    ("rsvp.sender.ip", &["SENDER_TEMPLATE", "FILTER_SPEC"], "address"),
    ("rsvp.sender.lsp_id", &["SENDER_TEMPLATE", "FILTER_SPEC"], "lsp_id"),
    ("rsvp.tspec.token_bucket_rate", &["SENDER_TSPEC"], "rate_bytes_per_second"),
    ("rsvp.tspec.signal_type", &["SENDER_TSPEC"], "signal_type"),
    ("rsvp.flowspec.token_bucket_size", &["FLOWSPEC"], "depth_bytes"),
    ("rsvp.flowspec.rate", &["FLOWSPEC"], "guaranteed_bytes_per_second"),
    ("rsvp.confirm.receiver_address_ipv4", &["RESV_CONFIRM"], "receiver"),
    ("rsvp.ero_rro_subobjects.ipv4_hop", &["EXPLICIT_ROUTE", "RECORD_ROUTE"], "address"),
    ("rsvp.ero_rro_subobjects.label", &["RECORD_ROUTE"], "label"),
    ("rsvp.label_request.switching_type", &["LABEL_REQUEST"], "switching"),
    ("rsvp.message_id.message_id", &["MESSAGE_ID"], "id"),
    ("rsvp.session_attribute.hold_priority", &["SESSION_ATTRIBUTE"], "holding_priority"),
    ("rsvp.session_attribute.name", &["SESSION_ATTRIBUTE"], "session_name"),
];

/// One form for the ways of writing a number, such as 1250000.0 and 1.25e+06.
fn normal(value: &str) -> String {
    value.parse::<f64>().map_or_else(|_| value.into(), |number| number.to_string())
}

fn theirs(file: &Path) -> Vec<Vec<Vec<String>>> {
    let names = ["frame.number", "ip.src", "rsvp.object"].into_iter().chain(FIELDS.iter().map(|field| field.0));
    let output =
        succeeds(command("tshark -n -Y rsvp -T fields -r").arg(file).args(names.flat_map(|name| ["-e", name])));
    let values = |column: &str| column.split_terminator(',').map(normal).collect();
    output.lines().map(|line| line.split('\t').map(values).collect()).collect()
}

fn ours(message: &Value) -> Vec<Vec<String>> {
    let text = |value: &Value| value.as_str().map_or_else(|| normal(&value.to_string()), normal);
    let objects = message["objects"].as_array().unwrap();
    let fields = FIELDS.iter().map(|&(_, classes, name)| {
        let objects = objects.iter().filter(|object| classes.iter().any(|&class| object["name"] == class));
        let parts = objects.flat_map(|object| object["subobjects"].as_array().into_iter().flatten().chain([object]));
        parts.filter_map(|part| part.get(name)).map(text).collect()
    });
    let classes = objects.iter().map(|object| text(&object["class"])).collect();
    [vec![text(&message["frame"])], vec![text(&message["source"])], classes].into_iter().chain(fields).collect()
}

/// Gives the messages.
fn compare(file: &Path) -> Vec<Value> {
    let (messages, rows) = (elements(&decode(file, &["--json"])), theirs(file));
    assert_eq!(messages.len(), rows.len(), "{}", file.display());
    for (message, row) in messages.iter().zip(rows) {
        assert_eq!(ours(message), row, "{}", file.display());
    }
    messages
}

#[test]
fn on_a_built_capture() {
    assert_eq!(compare(saved(&pcap(&[framed(&path())])).path()).len(), 1);
}

#[test]
fn on_the_reference_captures() {
    let Some(folder) = reference_folder("captures") else { return };
    for (name, count, faults) in [
        ("mpls-te.cap", 51, 0),
        ("intserv.pcap", 9, 0),
        ("iosv-te-frr.pcap", 16, 0),
        ("vlan-hello.pcap", 1, 1),
        ("freertr-lsp.pcap", 5, 0),
        ("built-sonet.pcap", 5, 0),
        ("built-bounded-delay.pcap", 2, 0),
        ("built-vendor-shapes.pcap", 4, 0),
    ] {
        let messages = compare(&folder.join(name));
        let faulty = messages.iter().filter(|message| !message["error"].is_null()).count();
        assert_eq!((messages.len(), faulty), (count, faults), "{name}");
    }
}
