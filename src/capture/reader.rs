//! Reading a capture frame by frame.

use std::fs::File;
use std::io::{self, Chain, Cursor, Read};
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use super::{Frame, link_layer};
use crate::output::printable;

/// The magic number that was read to tell the format, and the rest. A pipe cannot seek back.
type Source = Chain<Cursor<[u8; 4]>, File>;

/// The frames of a capture. It warns on standard error of what it had to leave out, and ends after an error.
pub(crate) struct Reader {
    name: String,
    /// `None` once it has ended.
    format: Option<Format>,
    count: u64,
    skipped: u64,
}

enum Format {
    Pcap(PcapReader<Source>),
    PcapNg(PcapNgReader<Source>),
}

struct Record {
    time: Duration,
    interface: Option<Rc<str>>,
    /// `None` if its link type is not supported.
    ethernet: Option<Vec<u8>>,
}

impl Reader {
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        let name = printable(&path.to_string_lossy());
        let format = Format::open(path).with_context(|| format!("cannot read {name}"))?;
        Ok(Self { name, format: Some(format), count: 0, skipped: 0 })
    }

    fn finish(&mut self, error: Option<anyhow::Error>) -> anyhow::Result<()> {
        self.format = None;
        let Self { name, count, skipped, .. } = self;
        match error {
            Some(error) if is_cut_short(&error) => eprintln!("rsvpx: warning: {name} is cut short after frame {count}"),
            Some(error) => return Err(error.context(format!("{name} is damaged after frame {count}"))),
            None => {}
        }
        let supported = "Ethernet, Linux cooked or raw IP";
        match skipped {
            0 => {}
            _ if skipped == count => bail!("{name} has an unsupported link type; capture as {supported}"),
            _ => eprintln!("rsvpx: warning: skipped {skipped} frames of {name} that are not {supported}"),
        }
        Ok(())
    }
}

impl Iterator for Reader {
    type Item = anyhow::Result<Frame>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let Record { time, interface, ethernet } = match self.format.as_mut()?.next_record() {
                Ok(Some(record)) => record,
                ended => return self.finish(ended.err()).err().map(Err),
            };
            self.count += 1;
            match ethernet {
                Some(bytes) => return Some(Ok(Frame { number: self.count, time, interface, bytes })),
                None => self.skipped += 1,
            }
        }
    }
}

impl Format {
    fn open(path: &Path) -> anyhow::Result<Self> {
        Self::detect(File::open(path)?).map_err(|error| {
            if is_cut_short(&error) { anyhow!("it ends before a capture's header does") } else { error }
        })
    }

    fn detect(mut file: File) -> anyhow::Result<Self> {
        let mut magic = [0; 4];
        file.read_exact(&mut magic)?;
        let source = Cursor::new(magic).chain(file);
        Ok(match magic {
            [0xa1, 0xb2, ..] | [.., 0xb2, 0xa1] => Self::Pcap(PcapReader::new(source)?),
            [0x0a, 0x0d, 0x0d, 0x0a] => Self::PcapNg(PcapNgReader::new(source)?),
            [0x1f, 0x8b, ..] => bail!("it is compressed; unpack it with gunzip"),
            _ => bail!("it is not a pcap or pcapng file; `tcpdump -w` writes those, and `editcap` converts others"),
        })
    }

    fn next_record(&mut self) -> anyhow::Result<Option<Record>> {
        match self {
            Self::Pcap(reader) => next_of_pcap(reader),
            Self::PcapNg(reader) => next_of_pcapng(reader),
        }
    }
}

fn next_of_pcap(reader: &mut PcapReader<Source>) -> anyhow::Result<Option<Record>> {
    let header = reader.header();
    // Raw, because real files break the rules that the crate would check, such as their own snapshot length.
    let Some(packet) = reader.next_raw_packet().transpose()? else { return Ok(None) };
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(packet.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(packet.ts_frac.into()),
    };
    let time = Duration::from_secs(packet.ts_sec.into()) + fraction;
    Ok(Some(Record { time, interface: None, ethernet: link_layer::as_ethernet(header.datalink, &packet.data) }))
}

fn next_of_pcapng(reader: &mut PcapNgReader<Source>) -> anyhow::Result<Option<Record>> {
    while let Some((block, state)) = reader.next_block().transpose()? {
        let (interface_id, time, data) = match block {
            Block::EnhancedPacket(packet) => (packet.interface_id, packet.timestamp, packet.data),
            Block::Packet(packet) => (packet.interface_id.into(), packet.timestamp, packet.data),
            Block::SimplePacket(packet) => (0, Duration::ZERO, packet.data),
            _ => continue,
        };
        let interface = state.interfaces().get(interface_id as usize).context("a packet of an undeclared interface")?;
        let name = interface.options.iter().find_map(|option| match option {
            InterfaceDescriptionOption::IfName(name) => Some(name.trim_end_matches('\0').into()),
            _ => None,
        });
        return Ok(Some(Record {
            time,
            interface: name,
            ethernet: link_layer::as_ethernet(interface.linktype, &data),
        }));
    }
    Ok(None)
}

fn is_cut_short(error: &anyhow::Error) -> bool {
    error.root_cause().downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::UnexpectedEof)
}
