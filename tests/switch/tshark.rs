//! Frames as Wireshark reads them.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapWriter};
use rsvpx_testkit::succeeds;
use tempfile::NamedTempFile;

use crate::messages::Frame;

pub(crate) const PATH: &str = "1";
pub(crate) const RESV: &str = "2";
pub(crate) const PATH_ERR: &str = "3";
pub(crate) const PATH_TEAR: &str = "5";
pub(crate) const ACK: &str = "13";

/// The values of each of Wireshark's fields.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Packet(pub(crate) BTreeMap<String, Vec<String>>);

impl Packet {
    /// With commas between several values.
    pub(crate) fn get(&self, field: &str) -> String {
        self.0.get(field).map(|values| values.join(",")).unwrap_or_default()
    }

    #[track_caller]
    pub(crate) fn assert_has(&self, fields: &[(&str, &str)]) {
        for (field, expected) in fields {
            assert_eq!(self.get(field), *expected, "{field} of {self:?}");
        }
    }
}

pub(crate) fn column(packets: &[Packet], field: &str) -> Vec<String> {
    packets.iter().map(|packet| packet.get(field)).collect()
}

pub(crate) fn pcap(frames: impl IntoIterator<Item = (Duration, Frame)>) -> NamedTempFile {
    let mut writer = PcapWriter::new(NamedTempFile::new().unwrap()).unwrap();
    for (time, frame) in frames {
        writer.write_packet(&PcapPacket::new(time, frame.len() as u32, frame).unwrap()).unwrap();
    }
    writer.into_inner()
}

/// The RSVP messages among frames that the switch has sent.
#[track_caller]
pub(crate) fn judge<'a>(frames: impl IntoIterator<Item = &'a Frame>) -> Vec<Packet> {
    judge_file(pcap(frames.into_iter().map(|frame| (Duration::ZERO, frame.clone()))).path())
}

/// The same for a file. Every checksum must be right, and nothing malformed.
#[track_caller]
pub(crate) fn judge_file(file: &Path) -> Vec<Packet> {
    let pdml = pdml(file, "rsvp");
    let is_wrong = |line: &&str| {
        line.contains("_ws.malformed")
            || line.contains("ip.checksum_bad")
            || (line.contains("rsvp.message_checksum") && !line.contains("[correct]"))
    };
    assert_eq!(pdml.lines().find(is_wrong), None);
    packets(&pdml)
}

pub(crate) fn read(file: &Path, filter: &str) -> Vec<Packet> {
    packets(&pdml(file, filter))
}

/// A pcap file with the frames that pass a display filter.
pub(crate) fn select(file: &Path, filter: &str) -> NamedTempFile {
    let selection = NamedTempFile::new().unwrap();
    succeeds(tshark(file, filter).args(["-F", "pcap", "-w"]).arg(selection.path()));
    selection
}

fn pdml(file: &Path, filter: &str) -> String {
    succeeds(tshark(file, filter).args(["-o", "ip.check_checksum:TRUE", "-T", "pdml"]))
}

fn tshark(file: &Path, filter: &str) -> Command {
    let mut command = Command::new("tshark");
    command.args(["-n", "-Y", filter, "-r"]).arg(file);
    command
}

/// PDML has one field a line.
fn packets(pdml: &str) -> Vec<Packet> {
    let attribute = |line: &str, name: &str| Some(line.split_once(name)?.1.split_once('"')?.0.to_owned());
    let packet = |text: &str| {
        let mut packet = Packet::default();
        let fields = text.lines().filter_map(|line| attribute(line, "<field name=\"").zip(attribute(line, " show=\"")));
        fields.for_each(|(name, value)| packet.0.entry(name).or_default().push(value));
        packet
    };
    pdml.split("<packet>").skip(1).map(packet).collect()
}
