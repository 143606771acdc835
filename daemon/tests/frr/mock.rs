//! A daemon of FRR's, as far as the switch can tell.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use rsvpx_testkit::wait_until;

const REFUSED: u8 = 13;

#[derive(Default)]
pub(crate) struct State {
    pub(crate) version: &'static str,
    pub(crate) database: String,
    pub(crate) readings: usize,
    /// A command that starts with this is refused.
    pub(crate) refused: Option<&'static str>,
    /// A daemon that hangs takes commands, and answers none.
    pub(crate) hangs: bool,
    /// The answer to a command that starts with this takes 0.2 s.
    pub(crate) slow: Option<&'static str>,
    /// With this default for `max-bw`, bandwidths are checked as by the zebra of FRR 8.5 to 9.1.
    pub(crate) max_bw: Option<f32>,
    /// The other bandwidths, by the words before them.
    bandwidths: BTreeMap<String, f32>,
    pub(crate) commands: Vec<String>,
    /// The last word of each command, by the words before it.
    values: BTreeMap<String, String>,
    clients: Vec<UnixStream>,
    has_ended: bool,
}

/// Dropping it ends the daemon.
pub(crate) struct Mock {
    socket: PathBuf,
    state: Arc<Mutex<State>>,
}

impl Mock {
    pub(crate) fn start(socket: PathBuf, set_up: impl FnOnce(&mut State)) -> Self {
        let mut state = State { version: "8.4.4", ..State::default() };
        set_up(&mut state);
        let (listener, state) = (UnixListener::bind(&socket).unwrap(), Arc::new(Mutex::new(state)));
        let mock = Self { socket, state: state.clone() };
        thread::spawn(move || {
            for client in listener.incoming().map_while(Result::ok) {
                let mut locked = state.lock().unwrap();
                if locked.has_ended {
                    return;
                }
                locked.clients.push(client.try_clone().unwrap());
                let state = state.clone();
                thread::spawn(move || serve(&client, &state));
            }
        });
        mock
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    #[track_caller]
    pub(crate) fn await_value(&self, key: &str, value: &str) {
        wait_until(&format!("{key} is {value}"), || self.state().values.get(key).is_some_and(|it| it == value));
    }

    /// Returns once the switch has dealt with a whole reading that began after this call.
    pub(crate) fn await_reading(&self) {
        let before = self.state().readings;
        wait_until("the database is read", || self.state().readings >= before + 2);
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        let mut state = self.state();
        state.has_ended = true;
        state.clients.iter().for_each(|client| _ = client.shutdown(Shutdown::Both));
        // This wakes the thread that listens.
        _ = UnixStream::connect(&self.socket);
        _ = std::fs::remove_file(&self.socket);
    }
}

fn serve(mut client: &UnixStream, state: &Mutex<State>) {
    for command in BufReader::new(client).split(0).map_while(Result::ok) {
        let command = String::from_utf8(command).unwrap();
        if state.lock().unwrap().slow.is_some_and(|start| command.starts_with(start)) {
            thread::sleep(Duration::from_millis(200));
        }
        let answer = state.lock().unwrap().answer(command);
        if let Some((text, status)) = answer {
            _ = client.write_all(&[text.as_bytes(), &[0, 0, 0, status]].concat());
        }
    }
}

impl State {
    pub(crate) fn count(&self, command: &str) -> usize {
        self.commands.iter().filter(|it| *it == command).count()
    }

    /// The first value is not checked, because the interface has no link parameters until then.
    fn takes_bandwidth(&mut self, command: &str) -> bool {
        let words = command.rsplit_once(' ').filter(|(key, _)| key.contains("-bw"));
        let (Some(max_bw), Some((key, value))) = (&mut self.max_bw, words) else { return true };
        let value = value.parse().unwrap();
        if key == "max-bw" && self.bandwidths.values().all(|&other| value > other) {
            *max_bw = value;
        } else if key != "max-bw" && (self.bandwidths.is_empty() || value <= *max_bw) {
            self.bandwidths.insert(key.into(), value);
        } else {
            return false;
        }
        true
    }

    fn answer(&mut self, command: String) -> Option<(String, u8)> {
        self.commands.push(command.clone());
        if self.hangs {
            None
        } else if self.refused.is_some_and(|start| command.starts_with(start)) || !self.takes_bandwidth(&command) {
            Some(("% Not\x1b today\n".into(), REFUSED))
        } else if command == "show version" {
            Some((format!("FRRouting {} (host) on Linux.\n", self.version), 0))
        } else if command.ends_with("database json") {
            self.readings += 1;
            Some((self.database.clone(), 0))
        } else {
            self.values.extend(command.rsplit_once(' ').map(|(key, value)| (key.into(), value.into())));
            Some((String::new(), 0))
        }
    }
}
