//! The switch's log, on standard error. It is limited in rate, and never makes a thread wait for its reader.

use std::collections::HashMap;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use log::{Level, LevelFilter, Log, Metadata, Record};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::fstat;

use crate::output::printable;

/// Each kind of line may come so often at once, and then once in each period.
const BURST: u32 = 20;
const PERIOD: Duration = Duration::from_secs(10);
/// With the rest of its line, this fits a pipe that polls writable.
const MAX_TEXT: usize = 3500;

struct Logger {
    /// It has its own timestamps, and reads a level from the start of a line.
    is_journal: bool,
    allowances: Mutex<HashMap<Kind, Allowance>>,
}

/// A target, a line of the source and a level. The program has a fixed number of these.
type Kind = (String, Option<u32>, Level);

struct Allowance {
    paid_until: Instant,
    left_out: u64,
}

pub(crate) fn start(level: LevelFilter) -> anyhow::Result<()> {
    let stream = fstat(io::stderr()).ok().map(|it| format!("{}:{}", it.st_dev, it.st_ino));
    let is_journal = stream.is_some() && stream == std::env::var("JOURNAL_STREAM").ok();
    log::set_max_level(level);
    Ok(log::set_boxed_logger(Box::new(Logger { is_journal, allowances: Mutex::default() }))?)
}

impl Allowance {
    fn take(&mut self, now: Instant) -> bool {
        let paid_until = self.paid_until.max(now) + PERIOD;
        let is_allowed = paid_until <= now + PERIOD * BURST;
        if is_allowed {
            self.paid_until = paid_until;
        }
        is_allowed
    }
}

impl Logger {
    fn line(&self, record: &Record<'_>, left_out: u64) -> String {
        let (priority, level) = match record.level() {
            Level::Error => (3, "error"),
            Level::Warn => (4, "warning"),
            Level::Info => (6, "info"),
            Level::Debug | Level::Trace => (7, "debug"),
        };
        let mut line = match self.is_journal {
            true => format!("<{priority}>"),
            false => format!("{} rsvpx: {level}: ", humantime::format_rfc3339_millis(SystemTime::now())),
        };
        let text = printable(&record.args().to_string());
        line += &text[..text.floor_char_boundary(MAX_TEXT)];
        if left_out > 0 {
            _ = write!(line, " ({left_out} such lines were left out)");
        }
        line + "\n"
    }
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) || !record.module_path().is_some_and(|path| path.starts_with("rsvpx")) {
            return;
        }
        let (now, mut allowances) = (Instant::now(), self.allowances.lock().unwrap_or_else(PoisonError::into_inner));
        let kind = (record.target().into(), record.line(), record.level());
        let allowance = allowances.entry(kind).or_insert(Allowance { paid_until: now, left_out: 0 });
        let mut out = io::stderr();
        if allowance.take(now) && poll(&mut [PollFd::new(out.as_fd(), PollFlags::POLLOUT)], PollTimeout::ZERO) == Ok(1)
        {
            _ = out.write_all(self.line(record, std::mem::take(&mut allowance.left_out)).as_bytes());
        } else {
            allowance.left_out += 1;
        }
    }

    fn flush(&self) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_followed_by_one_line_in_each_period() {
        let start = Instant::now();
        let mut allowance = Allowance { paid_until: start, left_out: 0 };
        let taken =
            [0, 9, 10, 35, 1000].map(|at| (0..100).filter(|_| allowance.take(start + Duration::from_secs(at))).count());
        assert_eq!(taken, [20, 0, 1, 2, 20]);
    }

    #[test]
    fn text_cannot_start_a_line_of_its_own() {
        let logger = Logger { is_journal: true, allowances: Mutex::default() };
        let line = logger.line(&Record::builder().level(Level::Warn).args(format_args!("a\n<0>\x1b[2J")).build(), 3);
        assert_eq!(line, "<4>a\\n<0>\\u{1b}[2J (3 such lines were left out)\n");
    }
}
