//! The hidden commands about the holder of retained forwarding. Only the switch and its package use them.

use std::process::ExitCode;

use log::LevelFilter;
use rsvpx_daemon::daemon;

use super::options::Socket;

#[derive(clap::Args)]
pub(crate) struct HoldArgs {
    #[arg(long, value_parser = super::run::log_level)]
    log_level: LevelFilter,
    #[command(flatten)]
    socket: Socket,
}

pub(crate) fn hold(HoldArgs { log_level, socket }: HoldArgs) -> anyhow::Result<ExitCode> {
    crate::logger::start(log_level)?;
    daemon::hold(&socket.path).map(|()| ExitCode::SUCCESS)
}

pub(crate) fn can_take_over(args: super::run::Args) -> anyhow::Result<ExitCode> {
    daemon::can_take_over(args.into_options()).map(|()| ExitCode::SUCCESS)
}
