//! Numbered datagrams from h1 to h2, and what the links between the switches carry meanwhile.

use std::collections::BTreeSet;
use std::fs;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::signal::Signal;
use rsvpx_testkit::{PATIENCE, Running, Stream, command, succeeds, wait_until};

use super::line::{H2, Line};
use crate::tshark::{self, Packet};

const PAUSE: Duration = Duration::from_micros(500);
/// The capture is whole once it has this datagram.
const LAST_WORDS: &[u8] = b"the last datagram";

/// Each datagram leaves when the one before has arrived, so no queue overflows however busy the host is.
pub(super) struct Traffic {
    arrived: Arc<AtomicU64>,
    is_ending: Arc<AtomicBool>,
    sender: JoinHandle<()>,
    taps: [(Running, PathBuf); 2],
}

/// What one link has carried.
pub(super) struct Carried {
    /// The label stacks of the datagrams. A datagram without a label adds an empty text.
    pub(super) labels: BTreeSet<String>,
    pub(super) messages: Vec<Packet>,
}

impl Traffic {
    pub(super) fn start(line: &Line) -> Self {
        let taps = ["tap1", "tap2"].map(|bridge| {
            let file = line.site.folder.path().join(bridge);
            let script = format!("exec dumpcap -q -i eth0 -B 16 -a duration:600 -w - >'{}'", file.display());
            let dumpcap = Running::watching(Stream::Stderr, &mut line.site.exec(bridge, &script));
            dumpcap.read_until("File: ");
            (dumpcap, file)
        });
        let [from, to] = [("h1", "0.0.0.0"), ("h2", H2)]
            .map(|(host, address)| line.within(host, || UdpSocket::bind((address, 9000)).unwrap()));
        to.set_read_timeout(Some(PATIENCE / 2)).unwrap();
        let (arrived, is_ending) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicBool::new(false)));
        let (count, must_end) = (arrived.clone(), is_ending.clone());
        let sender = thread::spawn(move || {
            let pass = |datagram: &[u8]| {
                let mut buffer = [0; 64];
                from.send_to(datagram, (H2, 9000)).unwrap();
                let length = to.recv(&mut buffer).unwrap_or_else(|_| panic!("the datagram {datagram:?} is lost"));
                assert_eq!(&buffer[..length], datagram);
            };
            // The thread also ends with a test that has failed, since its lab then goes.
            while !must_end.load(Relaxed) {
                pass(&count.load(Relaxed).to_be_bytes());
                count.fetch_add(1, Relaxed);
                thread::sleep(PAUSE);
            }
            pass(LAST_WORDS);
        });
        let traffic = Self { arrived, is_ending, sender, taps };
        traffic.assert_flows();
        traffic
    }

    /// Returns once a further hundred datagrams have arrived.
    #[track_caller]
    pub(super) fn assert_flows(&self) {
        let awaited = self.arrived.load(Relaxed) + 100;
        wait_until("more datagrams have arrived", || {
            self.sender.is_finished() || self.arrived.load(Relaxed) >= awaited
        });
        assert!(!self.sender.is_finished(), "a datagram is lost");
    }

    /// Fails if a datagram was lost. Returns what s1 - s2 and s2 - s3 have carried, as tshark reads it.
    #[track_caller]
    pub(super) fn finish(self) -> [Carried; 2] {
        self.is_ending.store(true, Relaxed);
        self.sender.join().expect("a datagram is lost");
        self.taps.map(|(dumpcap, file)| {
            wait_until("the capture is whole", || {
                fs::read(&file).unwrap().windows(LAST_WORDS.len()).any(|it| it == LAST_WORDS)
            });
            dumpcap.signal(Signal::SIGINT);
            assert!(dumpcap.outcome().status.success());
            let labels = succeeds(command("tshark -n -Y udp.port==9000 -T fields -e mpls.label -r").arg(&file));
            Carried { labels: labels.lines().map(Into::into).collect(), messages: tshark::judge_file(&file) }
        })
    }
}

/// Whether a ping from h1 comes back from h2.
pub(super) fn hosts_are_joined(line: &Line) -> bool {
    line.run("h1", &format!("ping -n -c 1 -W 1 {H2} || true")).contains(" 1 received")
}
