//! `rsvpx stop`: ending a switch and its forwarding.

use std::io::{self, Write};
use std::process::ExitCode;

use rsvpx_daemon::daemon::end_retained_forwarding;
use rsvpx_daemon::socket::Client;

use super::options::Socket;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    socket: Socket,
}

pub(crate) fn run(Args { socket }: Args) -> anyhow::Result<ExitCode> {
    let outcome = match Client::connect(&socket.path).and_then(Client::stop) {
        Ok(()) => "the switch has stopped",
        // No switch runs, or it has ended in another way before it could answer.
        Err(_) if end_retained_forwarding(&socket.path)? => "no switch was running, and its forwarding has ended",
        Err(error) => return Err(error),
    };
    writeln!(io::stdout(), "{outcome}")?;
    Ok(ExitCode::SUCCESS)
}
