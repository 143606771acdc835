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
use super::process::Process;
use super::terms::Terms;
use super::visit::holder_socket;
use crate::daemon::take_signals;

/// The subcommand by which the program must call [`hold`].
pub const HOLDER_COMMAND: &str = "hold";

const VISITOR_PATIENCE: Duration = Duration::from_secs(10);
/// Whoever signals all processes, as a shutdown does, wants the switch gone too. The holder waits so long for that.
const SIGNAL_PATIENCE: Duration = Duration::from_secs(3);
/// A start that takes the estate just before the time is up gets so long to complete.
const START_PATIENCE: Duration = Duration::from_secs(5);
/// How long the holder waits for a killed switch to close its copies of the estate.
const KILL_PATIENCE: Duration = Duration::from_secs(10);

struct Holder {
    terms: Terms,
    time: Duration,
    estate: Estate,
    /// The channel to the switch that uses the estate: the holder's own, or a new one that is starting.
    switch: Option<Channel>,
    /// The last start that has taken the estate. `None` until then, so also while the holder's own switch runs.
    start: Option<Start>,
    /// It is set once, when the holder's own switch ends. So starts that fail do not prolong the forwarding.
    expires_at: Option<Instant>,
    signalled_at: Option<Instant>,
    signals: SignalFd,
}

/// A switch that has taken the estate, and has yet to start its own holder.
struct Start {
    /// `None` if the holder cannot see the switch's process.
    process: Option<Process>,
    began_at: Instant,
    killed_at: Option<Instant>,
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
        Ok(Self {
            terms,
            time,
            estate,
            switch: Some(switch),
            start: None,
            expires_at: None,
            signalled_at: None,
            signals,
        })
    }

    fn serve(&mut self) -> io::Result<Ending> {
        loop {
            let left = self.deadline().map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if left.is_some_and(|left| left.is_zero()) {
                match self.give_up() {
                    Some(ending) => return Ok(ending),
                    None => continue,
                }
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

    /// When the holder stops waiting for the present switch, or for the next.
    fn deadline(&self) -> Option<Instant> {
        let after_signal = self.signalled_at.map(|then| then + SIGNAL_PATIENCE);
        match (&self.switch, &self.start) {
            (None, _) => self.signalled_at.or(self.expires_at),
            (Some(_), None) => after_signal,
            (Some(_), Some(Start { killed_at: Some(then), .. })) => Some(*then + KILL_PATIENCE),
            (Some(_), Some(Start { began_at, .. })) => {
                self.expires_at.max(Some(*began_at + START_PATIENCE)).into_iter().chain(after_signal).min()
            }
        }
    }

    /// Acts on the deadline. Returns `None` if the holder must first wait for a killed switch.
    fn give_up(&mut self) -> Option<Ending> {
        match (&self.switch, &mut self.start) {
            // A switch that lives on starts another holder.
            (Some(_), None) => Some(Ending::Relieved),
            // The switch's copies of the estate would keep the forwarding up. The channel then shows whether the switch
            // has died, or has just had this holder relieved.
            (Some(_), Some(Start { process, killed_at: killed_at @ None, .. })) => {
                if process.as_ref().is_some_and(|process| process.kill().is_ok()) {
                    log::warn!("the holder has killed a switch that did not complete its start in time");
                } else {
                    log::warn!(
                        "the holder cannot kill a switch that hangs in its start, so XDP forwards until that ends"
                    );
                }
                *killed_at = Some(Instant::now());
                None
            }
            _ if self.signalled_at.is_some() => Some(Ending::Signalled),
            _ => Some(Ending::Expired),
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
                let start = Start { process: visitor.peer().ok(), began_at: Instant::now(), killed_at: None };
                self.estate.send(&visitor)?;
                self.start = Some(start);
                self.switch = Some(visitor);
            }
            _ => {}
        }
        Ok(None)
    }
}
