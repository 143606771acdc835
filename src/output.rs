//! Printing reports, as text for people or as JSON for programs.

use std::io::{self, Write};

use comfy_table::{Table, presets};
use rsvpx_control::report::Counts;
use rsvpx_daemon::text::json_indented;
use serde::Serialize;

pub(crate) use rsvpx_daemon::text::{json_line, printable};

/// A table is laid out in memory, so a long list becomes several.
pub(crate) const ROWS_PER_TABLE: usize = 1000;

pub(crate) fn print_json(report: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", json_indented(report)?)
}

pub(crate) fn print_table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> io::Result<()> {
    writeln!(io::stdout(), "{}", table(headings, rows))
}

pub(crate) fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(headings.to_vec()).add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

/// Leaves out whatever has not happened.
pub(crate) fn print_counts(counts: &Counts) -> io::Result<()> {
    let Counts { fast_path_messages, software_messages, connections, received, sent, drops, refusals, events } = counts;
    let mut out = io::stdout();
    writeln!(out, "connections: {connections}")?;
    writeln!(out, "messages: {fast_path_messages} on the fast path, {software_messages} in software")?;
    let groups = [("RECEIVED", received), ("SENT", sent), ("DROPPED", drops), ("REFUSED", refusals), ("EVENT", events)];
    for (heading, group) in groups.into_iter().filter(|(_, group)| group.values().any(|&count| count > 0)) {
        let rows = group.iter().filter(|&(_, &count)| count > 0);
        writeln!(out)?;
        print_table(&[heading, "COUNT"], rows.map(|(name, count)| vec![name.clone(), count.to_string()]))?;
    }
    Ok(())
}

/// A table's cell for a value that may not apply.
pub(crate) fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// For a noun whose plural ends in a plain s.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Whether the reader of our output went away, as `head` does.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>()).any(|it| it.kind() == io::ErrorKind::BrokenPipe)
}

/// Such as "85ms" or "1.25ms".
pub(crate) fn microseconds(count: u64) -> String {
    format!("{:?}", std::time::Duration::from_micros(count))
}

pub(crate) fn mebibytes(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}
