//! The traffic that tests send.

use std::fs;

use nix::sys::signal::Signal;
use rsvpx_testkit::{Running, Stream, eventually, parse};

use crate::line::{H1, H2, Line, SWITCHES};

pub(crate) const TRANSFER_BYTES: u64 = 4 << 20;
const ANSWERED: &str = " 1 received";

/// A script that pings h2 once, and succeeds whatever comes of it.
pub(crate) fn quick_ping() -> String {
    format!("ping -n -c 1 -W 0.5 {H2} || true")
}

impl Line {
    /// Exactly one request, which must be answered.
    #[track_caller]
    pub(crate) fn ping(&self, node: &str, arguments: &str) -> String {
        self.run(node, &format!("ping -n -c 1 -W 30 {arguments}"))
    }

    /// One request, for which an ICMP error must come back.
    #[track_caller]
    pub(crate) fn assert_ping_refused(&self, node: &str, arguments: &str, error: &str) {
        let output = self.run(node, &format!("! ping -n -c 1 -W 30 {arguments}"));
        assert!(output.contains(error), "{output}");
    }

    #[track_caller]
    pub(crate) fn assert_hosts_apart(&self) {
        self.assert_ping_refused("h1", H2, "From 198.18.1.2 icmp_seq=1 Destination Net Unreachable");
    }

    #[track_caller]
    pub(crate) fn await_hosts_joined(&self) {
        self.site.await_output("h1", &quick_ping(), ANSWERED);
    }

    #[track_caller]
    pub(crate) fn assert_xdp_forwards_alone(&self) {
        self.without_workers(|| self.ping("h1", H2));
    }

    #[track_caller]
    pub(crate) fn xdp_forwards_alone(&self) -> bool {
        self.without_workers(|| self.run("h1", &quick_ping())).contains(ANSWERED)
    }

    /// XDP knows a next hop only once ARP has found it, and on a new link the first answer can be lost.
    #[track_caller]
    pub(crate) fn await_xdp_alone(&self) {
        assert!(eventually(|| self.xdp_forwards_alone()), "XDP never forwarded without the workers");
    }

    /// Workers forward what XDP does not, which would hide its faults.
    #[track_caller]
    fn without_workers(&self, probe: impl FnOnce() -> String) -> String {
        SWITCHES.into_iter().for_each(|switch| self.signal(switch, Signal::SIGSTOP));
        assert!(eventually(|| SWITCHES.into_iter().all(|switch| self.is_stopped(switch))));
        let output = probe();
        SWITCHES.into_iter().for_each(|switch| self.signal(switch, Signal::SIGCONT));
        output
    }

    fn is_stopped(&self, switch: &str) -> bool {
        let threads = fs::read_dir(format!("/proc/{}/task", self.pid(switch))).unwrap();
        let mut states = threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("status")).ok());
        states.all(|status| status.contains("State:\tT"))
    }

    /// From h1 to h2 over TCP. The receiver is the client, so it is the one that counts to the end.
    #[track_caller]
    pub(crate) fn transfer(&self) {
        let server = self.start("h1", Stream::Stdout, "timeout 60 iperf3 --server --one-off --forceflush");
        server.read_until("Server listening");
        let report = self.run("h2", &format!("timeout 60 iperf3 -c {H1} --reverse --bytes {TRANSFER_BYTES} --json"));
        assert!(parse(&report)["end"]["sum_received"]["bytes"].as_u64() >= Some(TRANSFER_BYTES), "{report}");
        server.finish();
    }

    /// Out of a node's interface, past any switch on that node.
    pub(crate) fn send_frame(&self, node: &str, interface: &str, frame: &[u8]) {
        let hex: String = frame.iter().map(|byte| format!("{byte:02x}")).collect();
        let send = format!("socket(AF_PACKET, SOCK_RAW).sendto(bytes.fromhex('{hex}'), ('{interface}', 0))");
        self.run(node, &format!("python3 -c \"from socket import *; {send}\""));
    }

    pub(crate) fn start(&self, node: &str, watched: Stream, script: &str) -> Running {
        Running::watching(watched, &mut self.site.exec(node, script))
    }
}
