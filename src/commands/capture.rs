//! `rsvpx capture`: what tcpdump cannot see, since AF_XDP takes it first.

use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use humantime::parse_duration;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rsvpx_daemon::socket::{Client, LinkReport, Subject};

use super::options::Socket;
use crate::capture::Writer;
use crate::interruption::stop_on_signal;
use crate::output::{counted, printable};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The pcapng file to write, or - for standard output
    #[arg(short, long = "write", value_name = "FILE")]
    write: PathBuf,
    /// Only the frames of this link
    #[arg(short, long, value_name = "IFACE")]
    interface: Option<String>,
    /// End after so many frames
    #[arg(short, long, value_name = "N")]
    count: Option<usize>,
    /// End after this time [default: at Ctrl-C]
    #[arg(short, long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    #[command(flatten)]
    socket: Socket,
}

pub(crate) fn run(Args { write, interface, count, duration, socket }: Args) -> anyhow::Result<ExitCode> {
    let is_piped = write == Path::new("-");
    ensure!(
        !is_piped || !io::stdout().is_terminal(),
        "pcapng is not for a terminal; name a file, or add `| tshark -r -`"
    );
    let mut client = Client::connect(&socket.path)?;
    let links: Vec<String> =
        client.show::<LinkReport>(Subject::Links).map(|it| Ok(it?.link.interface)).collect::<anyhow::Result<_>>()?;
    let mut capture = client.capture(interface.clone())?;
    let mut writer = Writer::create(if is_piped { Path::new("/dev/stdout") } else { &write }, &links)?;
    writer.flush()?;
    // Only now, because opening a pipe waits for its reader.
    let finished = stop_on_signal()?;
    _ = writeln!(io::stderr(), "capturing on {}", printable(&interface.unwrap_or(links.join(", "))));

    let (stop, started, is_over) = (capture.stopper()?, Instant::now(), finished.clone());
    thread::spawn(move || {
        let is_read = || !is_piped || !has_reader_left();
        while !is_over.load(Relaxed) && is_read() && duration.is_none_or(|duration| started.elapsed() < duration) {
            thread::sleep(Duration::from_millis(10));
        }
        stop();
    });
    let (mut written, most) = (0, count.unwrap_or(usize::MAX));
    loop {
        if written == most {
            finished.store(true, Relaxed);
        }
        let Some(frame) =
            capture.next_frame().with_context(|| format!("the capture ends after {}", counted(written, "frame")))?
        else {
            break;
        };
        if written < most {
            writer.write_captured(&frame)?;
            written += 1;
        }
        if capture.is_drained() {
            writer.flush()?;
        }
    }
    writer.finish()?;
    _ = writeln!(io::stderr(), "{} captured, {} missed", counted(written, "frame"), capture.missed);
    Ok(ExitCode::SUCCESS)
}

/// On a quiet switch no write would tell, and the capture would keep others out.
fn has_reader_left() -> bool {
    poll(&mut [PollFd::new(io::stdout().as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(1)
}
