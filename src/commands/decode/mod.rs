//! `rsvpx decode`: the RSVP messages of a capture.

mod entry;
mod fields;
mod link_state;
mod message;
mod packets;
mod text;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use crate::capture::Reader;
use entry::Entry;
use packets::Packets;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A pcap or pcapng file: Ethernet, Linux cooked or raw IP
    file: PathBuf,
    /// Print a JSON array, with one element for each message
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let packets = Packets::new(Reader::open(&args.file)?);
    let out = BufWriter::new(io::stdout().lock());
    if args.json { print_array(packets, out) } else { print_text(packets, out) }?;
    Ok(ExitCode::SUCCESS)
}

fn print_text(packets: Packets, mut out: impl Write) -> anyhow::Result<()> {
    let mut start = None;
    for packet in packets {
        let packet = packet?;
        let entry = Entry::new(&packet);
        text::write_entry(&mut out, &entry, *start.get_or_insert(entry.time))?;
        // The capture may be a pipe from tcpdump.
        out.flush()?;
    }
    Ok(())
}

fn print_array(mut packets: Packets, mut out: impl Write) -> anyhow::Result<()> {
    write!(out, "[")?;
    let mut separator = "\n";
    let outcome = packets.try_for_each(|packet| {
        let element = crate::output::json_line(&Entry::new(&packet?))?;
        write!(out, "{}{element}", std::mem::replace(&mut separator, ",\n"))?;
        Ok(out.flush()?)
    });
    // What came before any damage is still valid JSON.
    writeln!(out, "\n]")?;
    out.flush()?;
    outcome
}
