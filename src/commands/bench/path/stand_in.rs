//! A stand-in for FRR's zebra and ospfd, whose database is another at every reading.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{fs, process, thread};

use rsvpx_admission::Bandwidth;
use rsvpx_te::topology::{TeLink, TeRouter};
use serde_json::{Value, json};

/// What ends the answer to a command that has succeeded.
const SUCCESS: [u8; 4] = [0; 4];

/// Dropping it removes its sockets. Its threads end with the process.
pub(super) struct StandIn {
    folder: PathBuf,
    database: Arc<Database>,
}

struct Database {
    empty: Vec<u8>,
    /// The readings get these in turn.
    versions: [Vec<u8>; 2],
    is_full: AtomicBool,
    readings: AtomicUsize,
}

impl StandIn {
    /// The database is empty at first.
    pub(super) fn start(versions: [&[TeRouter]; 2]) -> io::Result<Self> {
        let folder = std::env::temp_dir().join(format!("rsvpx-bench-path-{}", process::id()));
        fs::create_dir(&folder)?;
        let (empty, versions) = (as_ospfd_writes(&[]), versions.map(as_ospfd_writes));
        let database = Arc::new(Database { empty, versions, is_full: false.into(), readings: 0.into() });
        let stand_in = Self { folder, database };
        for socket in ["zebra.vty", "ospfd.vty"] {
            let (listener, database) = (UnixListener::bind(stand_in.folder.join(socket))?, stand_in.database.clone());
            // The switch keeps one connection to each daemon, and connects again after an error.
            thread::spawn(move || listener.incoming().flatten().for_each(|client| _ = database.serve(&client)));
        }
        Ok(stand_in)
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn fill(&self) {
        self.database.is_full.store(true, Relaxed);
    }

    /// How often the full database has been read.
    pub(super) fn readings(&self) -> usize {
        self.database.readings.load(Relaxed)
    }

    pub(super) fn database_bytes(&self) -> usize {
        self.database.versions[0].len()
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_dir_all(&self.folder) {
            log::warn!("cannot remove {}: {error}", self.folder.display());
        }
    }
}

impl Database {
    fn serve(&self, mut client: &UnixStream) -> io::Result<()> {
        for command in BufReader::new(client).split(0) {
            if command?.ends_with(b"mpls-te database json") {
                client.write_all(match self.is_full.load(Relaxed) {
                    true => &self.versions[self.readings.fetch_add(1, Relaxed) % 2],
                    false => &self.empty,
                })?;
            }
            client.write_all(&SUCCESS)?;
        }
        Ok(())
    }
}

/// The answer to `show ip ospf mpls-te database json`, without its subnets.
fn as_ospfd_writes(routers: &[TeRouter]) -> Vec<u8> {
    let vertex = |router: &TeRouter| {
        json!({
            "vertex-id": router.router_id.to_bits(),
            "status": "Sync",
            "origin": "OSPFv2",
            "router-id": router.router_id,
            "vertex-type": "Standard",
        })
    };
    let vertices: Vec<_> = routers.iter().map(vertex).collect();
    let edges: Vec<_> = routers.iter().flat_map(|router| router.links.iter().map(|link| edge(router, link))).collect();
    let ted = json!({"ted": {"name": "OSPF", "key": 1, "vertices": vertices, "edges": edges, "subnets": []}});
    format!("{ted:#}").into_bytes()
}

fn edge(router: &TeRouter, link: &TeLink) -> Value {
    let bytes_per_second = |bandwidth: Bandwidth| bandwidth.bits_per_second() as f64 / 8.0;
    let unreserved = link.unreserved.iter().enumerate();
    let unreserved: Vec<_> =
        unreserved.map(|(priority, &it)| json!({format!("class-type-{priority}"): bytes_per_second(it)})).collect();
    json!({
        "edge-id": link.local_address.map(|address| address.to_bits()),
        "status": "Sync",
        "origin": "OSPFv2",
        "advertised-router": router.router_id,
        "local-vertex-id": router.router_id.to_bits(),
        "remote-vertex-id": link.to.to_bits(),
        "metric": link.te_metric,
        "edge-attributes": {
            "te-metric": link.te_metric,
            "admin-group": link.admin_groups,
            "local-address": link.local_address,
            "remote-address": link.remote_address,
            "max-link-bandwidth": bytes_per_second(link.reservable),
            "max-resv-link-bandwidth": bytes_per_second(link.reservable),
            "unreserved-bandwidth": unreserved,
            "delay": link.delay_us,
        },
    })
}
