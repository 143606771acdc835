//! Accepting clients. Each gets a thread, so one that is slow holds up nobody but itself.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Context;
use rsvpx_datapath::Inspector;

use super::SocketFile;
use super::conversation::{Conversation, Sources};
use super::followers::Followers;
use super::protocol::{Reply, write_line};
use crate::statuses::Statuses;

const MAX_CLIENTS: usize = 32;
const BACKLOG: i32 = 128;
/// After running out of descriptors or memory.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Dropping it closes the socket to new clients. It does not wait for those that it has.
pub(crate) struct Server {
    file: SocketFile,
}

impl Server {
    pub(crate) fn start(file: SocketFile, inspector: Inspector, links: Arc<Statuses>) -> anyhow::Result<Self> {
        let sources = Arc::new(Sources {
            followers: Followers::new(inspector.clone()),
            capturing: Mutex::new(()),
            inspector,
            links,
        });
        let start = || {
            file.socket.listen(BACKLOG)?;
            let listener = file.socket.try_clone()?.into();
            thread::Builder::new().name("socket".into()).spawn(move || accept_clients(&listener, &sources))
        };
        start().context("cannot listen on the control socket")?;
        Ok(Self { file })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.file.socket.shutdown(Shutdown::Both);
    }
}

fn accept_clients(listener: &UnixListener, sources: &Arc<Sources>) {
    let mut clients: Vec<JoinHandle<io::Result<()>>> = Vec::new();
    for arrival in listener.incoming() {
        clients.retain(|client| !client.is_finished());
        match arrival {
            Ok(stream) if clients.len() == MAX_CLIENTS => _ = turn_away(&stream),
            Ok(stream) => {
                let sources = sources.clone();
                let converse = move || Conversation::hold(&stream, &sources);
                // Without a thread the stream is closed, which the client sees.
                clients.extend(thread::Builder::new().name("client".into()).spawn(converse));
            }
            // The socket has been shut down.
            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
            Err(_) => thread::sleep(ACCEPT_RETRY),
        }
    }
}

/// One short line always fits a new socket's buffer, so this does not block.
fn turn_away(stream: &UnixStream) -> io::Result<()> {
    let refusal = format!("the switch already has {MAX_CLIENTS} clients; close one, or try again");
    write_line(stream, &<Reply>::Error(refusal))
}
