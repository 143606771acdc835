//! Prometheus metrics, over as little HTTP as a scraper needs.

mod families;

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::anyhow;

use crate::config::Listen;
use crate::runtime::Inspector;

/// Each serves one client at a time.
const THREADS: usize = 4;
const MAX_REQUEST: usize = 8 << 10;
/// For sending a request, and again for reading the answer.
const PATIENCE: Duration = Duration::from_secs(5);
/// A switch that was killed holds its port until the kernel has cleared up after it.
const BIND_TRIES: usize = 10;
const RETRY: Duration = Duration::from_millis(100);

/// If nothing was asked for, a failure is only a note.
pub(crate) fn listen(asked: Option<Listen>, notes: &mut Vec<String>) -> anyhow::Result<Option<TcpListener>> {
    let Listen::At(address) = asked.unwrap_or_default() else { return Ok(None) };
    let mut bound = TcpListener::bind(address);
    for _ in 1..BIND_TRIES {
        if bound.as_ref().is_err_and(|error| error.kind() == ErrorKind::AddrInUse) {
            thread::sleep(RETRY);
            bound = TcpListener::bind(address);
        }
    }
    match bound
        .map_err(|error| anyhow!("cannot serve metrics on {address}: {error}; choose another place with --metrics"))
    {
        Err(error) if asked.is_none() => {
            notes.push(error.to_string());
            Ok(None)
        }
        bound => bound.map(Some),
    }
}

/// For as long as the process lives.
pub(crate) fn serve(listener: TcpListener, inspector: Inspector) -> io::Result<SocketAddr> {
    for _ in 0..THREADS {
        let (listener, inspector) = (listener.try_clone()?, inspector.clone());
        thread::Builder::new().name("metrics".into()).spawn(move || {
            for client in listener.incoming() {
                match client {
                    Ok(client) => _ = answer(client, &inspector),
                    Err(_) => thread::sleep(RETRY),
                }
            }
        })?;
    }
    listener.local_addr()
}

fn answer(mut client: TcpStream, inspector: &Inspector) -> io::Result<()> {
    let (status, body) =
        match read_request(&mut client, Instant::now() + PATIENCE)?.map(|()| families::render(inspector)) {
            Ok(Ok(text)) => ("200 OK", text),
            Ok(Err(error)) => ("503 Service Unavailable", format!("{error}\n")),
            Err(status) => (status, format!("Ask with GET /metrics, in at most {MAX_REQUEST} bytes.\n")),
        };
    let (kind, length) = (prometheus::TEXT_FORMAT, body.len());
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}; charset=utf-8\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}"
    );
    let (mut rest, deadline) = (response.as_bytes(), Instant::now() + PATIENCE);
    while !rest.is_empty() {
        client.set_write_timeout(time_until(deadline))?;
        rest = &rest[client.write(rest)?..];
    }
    Ok(())
}

/// The inner error is the status of a request that is not for the metrics.
fn read_request(client: &mut TcpStream, deadline: Instant) -> io::Result<Result<(), &'static str>> {
    let (mut bytes, mut length) = ([0; MAX_REQUEST], 0);
    loop {
        client.set_read_timeout(time_until(deadline))?;
        let more = client.read(&mut bytes[length..])?;
        length += more;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        return Ok(match request.parse(&bytes[..length]) {
            Ok(httparse::Status::Partial) if more > 0 && length < MAX_REQUEST => continue,
            Ok(httparse::Status::Partial) | Err(_) => Err("400 Bad Request"),
            _ if request.method != Some("GET") => Err("405 Method Not Allowed"),
            _ if request.path.and_then(|path| path.split('?').next()) != Some("/metrics") => Err("404 Not Found"),
            _ => Ok(()),
        });
    }
}

/// A socket refuses a timeout of zero, which ends the exchange.
fn time_until(deadline: Instant) -> Option<Duration> {
    Some(deadline.saturating_duration_since(Instant::now()))
}
