//! The holder: a process that sleeps beside a switch, and keeps its forwarding up for a limited time after it.

use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::Context;
use humantime::format_duration;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::sys::signalfd::SignalFd;
use nix::unistd::setsid;

use super::channel::{Channel, Message, is_hang_up, unexpected};
use super::estate::Estate;
use super::terms::Terms;
use super::visit::holder_socket;
use crate::daemon::take_signals;

/// The subcommand by which the program must call [`hold`].
pub const HOLDER_COMMAND: &str = "hold";

const VISITOR_PATIENCE: Duration = Duration::from_secs(10);
/// Whoever signals all processes, as a shutdown does, wants the switch gone too. The holder waits so long for that.
const SIGNAL_PATIENCE: Duration = Duration::from_secs(3);

struct Holder {
    terms: Terms,
    time: Duration,
    estate: Estate,
    /// The channel to the switch that uses the estate: the holder's own, or a new one that is starting.
    switch: Option<Channel>,
    /// It is set once, when the holder's own switch ends. So starts that fail do not prolong the forwarding.
    expires_at: Option<Instant>,
    signalled_at: Option<Instant>,
    signals: SignalFd,
}

enum Ending {
    /// Another process looks after the estate.
    Relieved,
    Expired,
    Signalled,
    Ordered(Channel),
}

/// Is the holder of the switch that has started this process, and whose channel is the standard input.
pub fn hold(control_socket: &Path) -> anyhow::Result<()> {
    let mut holder = Holder::appointed().context("only a switch can start a holder")?;
    let (reason, asker) = match holder.serve().context("the holder cannot go on")? {
        Ending::Relieved => return Ok(()),
        Ending::Expired => (format!("no switch has returned within {}", format_duration(holder.time)), None),
        Ending::Signalled => ("the holder was told to end".into(), None),
        Ending::Ordered(asker) => ("a stop or a cold start has asked for that".into(), Some(asker)),
    };
    if let Err(error) = holder.estate.undo() {
        log::warn!("rules of the switch are left, which the next switch removes: {:#}", anyhow::Error::from(error));
    }
    // The socket's file goes only after the undoing, so that a new switch finds this holder and waits for it. If the
    // removal fails, visitors are refused at the file, and so know that there is no holder.
    _ = fs::remove_file(holder_socket(control_socket));
    log::warn!("the retained forwarding has ended, because {reason}");
    _ = asker.map(|asker| asker.send(&Message::Ended));
    Ok(())
}

impl Holder {
    fn appointed() -> io::Result<Self> {
        let signals = take_signals()?;
        // Ctrl-C at the switch's terminal, and `killall rsvpx`, are meant for the switch alone.
        _ = setsid();
        prctl::set_name(c"rsvpx-holder")?;
        let switch = Channel::from(io::stdin().as_fd().try_clone_to_owned()?);
        let (terms, time, predecessor) = match switch.receive()? {
            (Message::Appointment { terms, time }, predecessor) => (terms, time, predecessor.map(Channel::from)),
            (other, _) => return Err(unexpected(&other)),
        };
        let estate = Estate::receive(&switch)?;
        // The switch leaves this message to the new holder. So whenever the switch dies, exactly one holder remains.
        _ = predecessor.map(|predecessor| predecessor.send(&Message::Relieved));
        // If the switch has died by now, `serve` finds that out.
        _ = switch.send(&Message::Received);
        Ok(Self { terms, time, estate, switch: Some(switch), expires_at: None, signalled_at: None, signals })
    }

    fn serve(&mut self) -> io::Result<Ending> {
        loop {
            let (deadline, ending) = match (&self.switch, self.signalled_at) {
                (None, Some(_)) => return Ok(Ending::Signalled),
                (None, None) => (self.expires_at, Ending::Expired),
                // A switch that lives on starts another holder.
                (Some(_), signalled_at) => (signalled_at.map(|then| then + SIGNAL_PATIENCE), Ending::Relieved),
            };
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if left.is_some_and(|left| left.is_zero()) {
                return Ok(ending);
            }
            let [has_signal, has_visitor, has_news] = self.wait(left)?;
            if has_signal && self.signals.read_signal()?.is_some_and(|it| it.ssi_signo != Signal::SIGHUP as u32) {
                self.signalled_at.get_or_insert_with(Instant::now);
            }
            let ending = if has_news {
                self.hear_switch()?
            } else if has_visitor {
                // A visitor's failure is the visitor's to report.
                self.greet_visitor().unwrap_or(None)
            } else {
                None
            };
            if let Some(ending) = ending {
                return Ok(ending);
            }
        }
    }

    /// Returns whether the signals, the listener and the switch's channel are readable.
    fn wait(&self, limit: Option<Duration>) -> io::Result<[bool; 3]> {
        let sources = [self.signals.as_fd(), self.estate.listener.as_fd()].into_iter();
        let sources = sources.chain(self.switch.as_ref().map(Channel::as_fd));
        let mut sources: Vec<_> = sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        match ppoll(&mut sources, limit.map(Into::into), None) {
            Ok(_) | Err(Errno::EINTR) => Ok([0, 1, 2].map(|at| sources.get(at).and_then(PollFd::any) == Some(true))),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Only a hang-up means that the switch has ended. A switch that is merely silent must keep its forwarding.
    fn hear_switch(&mut self) -> io::Result<Option<Ending>> {
        let Some(switch) = self.switch.take() else { return Ok(None) };
        let outcome = match switch.receive() {
            Ok((Message::Relieved, _)) => return Ok(Some(Ending::Relieved)),
            Ok((Message::End, _)) => return Ok(Some(Ending::Ordered(switch))),
            Ok((Message::Estate { parts, holds }, _)) => Estate::receive_items(&switch, parts, holds).and_then(|new| {
                self.estate = new;
                switch.send(&Message::Received)
            }),
            Ok((other, _)) => Err(unexpected(&other)),
            Err(error) => Err(error),
        };
        match outcome {
            Ok(()) => self.switch = Some(switch),
            Err(error) if !is_hang_up(&error) => return Err(error),
            Err(_) if self.expires_at.is_some() || self.signalled_at.is_some() => {}
            Err(_) => {
                self.expires_at = Some(Instant::now() + self.time);
                let time = format_duration(self.time);
                log::info!("the switch has ended, and XDP goes on forwarding for {time} unless a switch takes over");
            }
        }
        Ok(None)
    }

    fn greet_visitor(&mut self) -> io::Result<Option<Ending>> {
        let visitor = Channel::from(self.estate.listener.accept()?.0);
        visitor.set_patience(Some(VISITOR_PATIENCE))?;
        visitor.send(&Message::Greeting { terms: self.terms.clone(), is_in_use: self.switch.is_some() })?;
        if self.switch.is_some() {
            return Ok(None);
        }
        match visitor.receive()?.0 {
            Message::End => return Ok(Some(Ending::Ordered(visitor))),
            // The socket's group may end the forwarding, as it may through the control socket, but not write the tables.
            Message::Take if visitor.is_to_own_user() => {
                self.estate.send(&visitor)?;
                self.switch = Some(visitor);
            }
            _ => {}
        }
        Ok(None)
    }
}
