//! Accepting clients. Each client gets its own thread, so a slow client delays no other.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Context;

use super::SocketFile;
use super::conversation::{Conversation, Sources};
use super::followers::Followers;
use super::protocol::{Reply, write_line};
use super::stop_orders::StopOrders;
use crate::runtime::Inspector;
use crate::statuses::Statuses;

const MAX_CLIENTS: usize = 32;
const BACKLOG: i32 = 128;
/// How long the server pauses after `accept` fails, as it does when descriptors or memory run out.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// The listening control socket. Dropping the server refuses new clients, and does not wait for the connected ones.
pub(crate) struct Server {
    file: SocketFile,
    pub(crate) stop_orders: Arc<StopOrders>,
}

impl Server {
    pub(crate) fn start(file: SocketFile, inspector: Inspector, links: Arc<Statuses>) -> anyhow::Result<Self> {
        let stop_orders = Arc::new(StopOrders::new(MAX_CLIENTS));
        let sources = Arc::new(Sources {
            stop_orders: stop_orders.clone(),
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
        Ok(Self { file, stop_orders })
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
                // If no thread can be started, the stream is dropped and the client sees a hang-up.
                clients.extend(thread::Builder::new().name("client".into()).spawn(converse));
            }
            // The socket has been shut down.
            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
            Err(_) => thread::sleep(ACCEPT_RETRY),
        }
    }
}

/// Tells a client that the switch has too many. The write cannot block, since one short line fits a new socket's
/// buffer.
fn turn_away(stream: &UnixStream) -> io::Result<()> {
    let refusal = format!("the switch already has {MAX_CLIENTS} clients; close one, or try again");
    write_line(stream, &<Reply>::Error(refusal))
}
