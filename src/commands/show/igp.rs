//! How a switch gets on with FRR, in words.

use std::io::{self, Write};
use std::time::Duration;

use humantime::format_duration;
use rsvpx_daemon::igp_status::IgpStatus;

use crate::output::printable;

pub(super) fn print_status(mut out: impl Write, status: &IgpStatus) -> io::Result<()> {
    writeln!(out, "{}", last_reading(status))?;
    let problems =
        [("read the database", &status.reading_problem), ("advertise the links", &status.advertising_problem)];
    for (task, problem) in problems {
        if let Some(problem) = problem {
            writeln!(out, "problem: cannot {task}: {}", printable(problem))?;
        }
    }
    status.warnings.iter().try_for_each(|warning| writeln!(out, "warning: {}", printable(warning)))
}

/// Says on standard error if an answer rests on a database that the switch can no longer read.
pub(crate) fn warn_if_stale(status: Option<&IgpStatus>) {
    if let Some((status, problem)) = status.and_then(|it| Some((it, it.reading_problem.as_ref()?))) {
        eprintln!("rsvpx: warning: {}, and cannot be read now: {}", last_reading(status), printable(problem));
    }
}

fn last_reading(status: &IgpStatus) -> String {
    match status.read_ms_ago {
        Some(age) => {
            format!("{}'s database was read {} ago", status.igp, format_duration(Duration::from_secs(age / 1000)))
        }
        None => format!("{}'s database has not been read yet", status.igp),
    }
}
