//! The loop of the control thread.

use std::mem;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use nix::sys::signal::Signal;
use sd_notify::NotifyState;

use super::Daemon;
use super::retention::Retention;
use crate::runtime::StopReport;

impl Daemon {
    /// Is the control thread until SIGINT, SIGTERM or an order to stop. The process must then end, since a switch that
    /// retains its forwarding leaves its other threads running.
    pub fn serve(mut self) -> anyhow::Result<()> {
        tell_systemd(NotifyState::Ready);
        let outcome = self.serve_until_told();
        tell_systemd(NotifyState::Stopping);
        let stop_orders = self.server.stop_orders.clone();
        if let Some(Retention { custody, .. }) = &self.retention {
            match (!stop_orders.is_given()).then(|| custody.confirm()) {
                Some(Ok(time)) => {
                    self.leave(time);
                    return outcome;
                }
                Some(Err(error)) => log::error!("{error:#}"),
                None => {}
            }
            custody.dismiss();
        }
        outcome.and_then(|()| self.stop())?;
        stop_orders.answer();
        Ok(())
    }

    fn serve_until_told(&mut self) -> anyhow::Result<()> {
        let mut turns_until = Instant::now();
        loop {
            let worked = self.switch.turn();
            // Before any caller hears that its tunnel is up.
            if let Some(retention) = &mut self.retention {
                warn_of("records", retention.records.apply(self.switch.take_restart_records()));
            }
            self.switch.conclude_turn(|diversions| warn_of("diversions", self.linux.divert(diversions)));
            warn_of("neighbors", self.linux.resolve_wanted_macs(&self.switch));
            let now = Instant::now();
            warn_of("marker", self.marker.follow(self.switch.has_timed_calls(), now));
            if worked && now < turns_until {
                continue;
            }
            ensure!(!self.switch.has_lost_a_worker(), "a worker has died, and the switch cannot go on without it");
            match self.signals.read_signal()? {
                Some(signal) if signal.ssi_signo == Signal::SIGHUP as u32 => match self.reload() {
                    Ok(()) => log::info!("the configuration is reloaded"),
                    Err(error) => log::error!("the old configuration stays in force: {error:#}"),
                },
                Some(_) => return Ok(()),
                None if self.server.stop_orders.is_given() => return Ok(()),
                None => {}
            }
            warn_of("network", self.linux.update(&mut self.switch));
            warn_of("diversions", self.linux.retry_refused());
            // Waiting messages now get as much time as Linux has just had. So a lone change is followed at once,
            // and a storm of them takes half of this thread at most.
            turns_until = Instant::now() + now.elapsed();
            if !worked && !self.linux.is_behind() {
                self.switch.wait(&self.linux.sources().chain([self.signals.as_fd()]).collect::<Vec<_>>());
            }
        }
    }

    /// Tears the LSPs down, and leaves the host as it was.
    fn stop(mut self) -> anyhow::Result<()> {
        // First, so that the head ends do not bring their LSPs back through this switch.
        if let Some(frr) = &self.frr {
            frr.withdraw();
        }
        log_stop(self.switch.stop(|switch| {
            warn_of("neighbors", self.linux.resolve_wanted_macs(switch));
            warn_of("network", self.linux.update(switch));
        })?);
        self.marker.conclude(self.switch.has_timed_calls())
    }

    /// Ends as a crash would, so that the next run has only one kind of end to cope with. Nothing is dropped but the
    /// control socket: the other parts would withdraw from FRR, and undo what the holder is to keep.
    fn leave(self, time: Duration) {
        log::info!(
            target: "stop",
            "the LSPs stay in place for a graceful restart, and XDP goes on forwarding for {}; `rsvpx stop` ends that",
            humantime::format_duration(time)
        );
        // The channel to the holder stays open too, until Linux closes it when the last thread has ended. So the holder
        // passes the tables on only when no worker can write them any more.
        let Self { server, frr, _carrier, _keeper, switch, linux, retention, .. } = self;
        mem::forget((frr, _carrier, _keeper, switch, linux, retention));
        drop(server);
    }

    fn reload(&mut self) -> anyhow::Result<()> {
        let file = self.source.file.as_ref().context("the switch was started without a file")?;
        // Opening a pipe could hold this thread up for ever.
        ensure!(
            file.metadata().map_or(true, |found| found.is_file()),
            "{file:?} is not a regular file, and cannot be read again"
        );
        let config = self.source.load()?;
        let [old, new] = [&self.linux.config, &config].map(|it| it.metrics().unwrap_or_default());
        ensure!(old == new || self.ignores_metrics_key, "only a restart can change metrics");
        ensure!(self.linux.config.frr() == config.frr(), "only a restart can change [frr]");
        self.linux.reload(config, &mut self.switch)
    }
}

fn log_stop(StopReport { torn_down, kept, untold, lost_frames, has_undelivered }: StopReport) {
    if torn_down + kept > 0 {
        log::info!(target: "stop", "connections torn down: {torn_down}; circuits and timed calls left in place: {kept}");
    }
    let troubles = [
        (untold > 0).then(|| format!("time ran out for {untold} connections")),
        (lost_frames > 0).then(|| format!("{lost_frames} frames could not be sent")),
        has_undelivered.then(|| "some messages still waited for a MAC or an acknowledgement".to_owned()),
    ];
    for trouble in troubles.into_iter().flatten() {
        log::warn!(target: "stop", "neighbours may keep state of this switch's: {trouble}");
    }
}

/// For a trouble that the switch can live with. Each subject has its own limit on lines.
fn warn_of(subject: &str, outcome: anyhow::Result<()>) {
    _ = outcome.inspect_err(|error| log::warn!(target: subject, "{error:#}"));
}

/// Does nothing if something else has started the switch.
fn tell_systemd(state: NotifyState<'_>) {
    warn_of("systemd", sd_notify::notify(&[state]).context("cannot notify systemd"));
}
