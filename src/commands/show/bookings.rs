//! A link's timed bookings as a chart of characters.

use std::io::{self, Write};

use rsvpx_admission::Bandwidth;
use rsvpx_control::report::{BookingStep, Link};

use crate::output::{microseconds, printable};

const COLUMNS: u64 = 60;
const ROWS: u64 = 8;

/// Each column shows the most that is booked in its time.
pub(super) fn draw(link: &Link) -> io::Result<()> {
    let (mut out, name) = (io::stdout().lock(), printable(&link.interface));
    let Some(span) = link.bookings.last().map(|last| last.in_us.max(1)) else {
        return writeln!(out, "\n{name} has no timed calls.");
    };
    let (untimed, top) =
        (link.reserved.saturating_sub(link.booked).bits_per_second(), link.bandwidth.unwrap_or(link.reserved));
    let most = |column: u64| {
        let touches = |[step, next]: &&[BookingStep; 2]| {
            step.in_us * COLUMNS < (column + 1) * span && next.in_us * COLUMNS > column * span
        };
        link.bookings.array_windows().filter(touches).map(|[step, _]| step.booked.bits_per_second()).max().unwrap_or(0)
    };
    let columns: Vec<u64> = (0..COLUMNS).map(most).collect();
    writeln!(out, "\n{name}: # is timed, = has no end")?;
    for row in (0..ROWS).rev() {
        let floor = top.bits_per_second() * row / ROWS;
        let mark = |booked: &u64| {
            if untimed > floor {
                '='
            } else if untimed + booked > floor {
                '#'
            } else {
                ' '
            }
        };
        let label = if row % 4 == 3 {
            Bandwidth::from(top.bits_per_second() * (row + 1) / ROWS).to_string()
        } else {
            String::new()
        };
        writeln!(out, "{label:>12} |{}", columns.iter().map(mark).collect::<String>().trim_end())?;
    }
    writeln!(out, "{:>12} +{}\n{:>17}{:>57}", 0, "-".repeat(COLUMNS as usize), "now", microseconds(span))
}
