//! A switch in virtual time, and what its neighbours hear from it.

use std::ops::Deref;

use rsvpx_control::report::Connection;
use rsvpx_control::{MemorySwitch, ReloadError};
use rsvpx_datapath::LinkId;
use rsvpx_te::Request;

use super::*;

/// Runs a test on the fast path, on two workers, and on the control thread alone.
pub(crate) fn on_every_path(setup: Setup, test: impl Fn(&mut Rig)) {
    for (fast_path, workers) in [(true, 1), (true, 2), (false, 1)] {
        println!("fast path: {fast_path}, workers: {workers}");
        test(&mut Rig::new(
            setup.clone().changed(|it| (it.settings.fast_path, it.settings.workers) = (fast_path, workers)),
        ));
    }
}

/// A message from the switch.
#[derive(Clone, Debug)]
pub(crate) struct Heard {
    pub(crate) at: Duration,
    pub(crate) link: u8,
    /// The labels that the message came under.
    pub(crate) labels: Vec<u32>,
    /// Reassembled, if it came in fragments.
    pub(crate) packet: Packet,
    pub(crate) message: Message,
}

impl Heard {
    pub(crate) fn is_for(&self, node: Node) -> bool {
        (self.link, self.packet.vlan, self.packet.destination_mac) == (node.link, node.vlan, node.mac())
    }

    pub(crate) fn is_bundled(&self) -> bool {
        self.packet.payload[1] == Bundle as u8
    }
}

impl Deref for Heard {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

/// All that followed from one step of a test.
#[derive(Debug)]
pub(crate) struct Output(pub(crate) Vec<Heard>);

impl Output {
    /// Exactly these messages, in this order for each neighbour.
    #[track_caller]
    pub(crate) fn exactly<const N: usize>(self, expected: [(Kind, Node); N]) -> [Heard; N] {
        let mut rest = self.0.clone();
        let found = expected.map(|(kind, node)| {
            let next = rest.iter().position(|heard| heard.is_for(node)).map(|position| rest.remove(position));
            next.filter(|heard| heard.kind == kind)
        });
        let summary: Vec<_> = self.0.iter().map(|heard| (heard.link, &heard.message)).collect();
        assert!(rest.is_empty() && found.iter().all(Option::is_some), "expected {expected:?}, heard {summary:x?}");
        found.map(Option::unwrap)
    }

    #[track_caller]
    pub(crate) fn one(self, kind: Kind, node: Node) -> Heard {
        let [heard] = self.exactly([(kind, node)]);
        heard
    }

    #[track_caller]
    pub(crate) fn nothing(self) {
        self.exactly([]);
    }

    pub(crate) fn of_kind(&self, kind: Kind) -> Self {
        Self(self.0.iter().filter(|heard| heard.kind == kind).cloned().collect())
    }

    pub(crate) fn times(&self) -> Vec<Duration> {
        self.0.iter().map(|heard| heard.at).collect()
    }
}

/// The link and the top label of each of these frames.
pub(crate) fn labels(frames: &[(LinkId, Vec<u8>)]) -> Vec<(u8, u32)> {
    let label = |frame: &[u8]| {
        assert_eq!(u16_at(frame, 12), 0x8847, "MPLS");
        u32::from(u16_at(frame, 14)) << 4 | u32::from(frame[16] >> 4)
    };
    frames.iter().map(|(link, frame)| (link.0, label(frame))).collect()
}

pub(crate) struct Rig {
    pub(crate) switch: MemorySwitch,
    pub(crate) setup: Setup,
    /// Every frame that the switch has sent.
    pub(crate) frames: Vec<Vec<u8>>,
    /// Frames take turns on the receive queues, whichever worker owns their session.
    queue: usize,
}

impl Rig {
    pub(crate) fn new(setup: Setup) -> Self {
        Self {
            switch: MemorySwitch::new(&setup.settings, &setup.network).unwrap(),
            setup,
            frames: Vec::new(),
            queue: 0,
        }
    }

    pub(crate) fn send(&mut self, from: Node, message: Message) -> Output {
        self.send_packets(from, &[from.packet(&message)])
    }

    /// In one batch.
    pub(crate) fn send_packets(&mut self, from: Node, packets: &[Packet]) -> Output {
        self.send_frames(from, &packets.iter().map(Packet::frame).collect::<Vec<_>>())
    }

    pub(crate) fn send_frames(&mut self, from: Node, frames: &[Vec<u8>]) -> Output {
        self.queue += 1;
        let (queue, frames) = (self.queue, frames.iter().map(Vec::as_slice).collect::<Vec<_>>());
        self.listen(|switch, sent| switch.receive(LinkId(from.link), queue, &frames, sent))
    }

    pub(crate) fn wait(&mut self, time: Duration) -> Output {
        self.listen(|switch, sent| switch.advance_to(switch.now() + time, sent))
    }

    pub(crate) fn change_network(&mut self, change: impl FnOnce(&mut Setup)) -> Output {
        change(&mut self.setup);
        let network = self.setup.network.clone();
        self.listen(|switch, sent| switch.set_network(&network, sent))
    }

    pub(crate) fn reload(
        &mut self,
        tunnels: Vec<Request>,
        change: impl FnOnce(&mut Setup),
    ) -> Result<Output, ReloadError> {
        let (setup, mut outcome) = (self.setup.clone().changed(change), Ok(()));
        let output =
            self.listen(|switch, sent| outcome = switch.reload(&setup.settings, &setup.network, tunnels, sent));
        outcome.map(|()| self.setup = setup).map(|()| output)
    }

    pub(crate) fn set_link(&mut self, towards: Node, up: bool) -> Output {
        self.change_network(|it| it.network.links[usize::from(towards.link)].up = up)
    }

    /// The link has been down, and is up again by the time that the switch looks.
    pub(crate) fn flap(&mut self, towards: Node) -> Output {
        self.change_network(|it| it.network.links[usize::from(towards.link)].outages += 1)
    }

    /// The frames that follow from one with this label.
    pub(crate) fn send_labelled(&mut self, from: Node, label: u32) -> Vec<(LinkId, Vec<u8>)> {
        self.send_traffic(LinkId(from.link), &from.labelled(label))
    }

    pub(super) fn send_traffic(&mut self, link: LinkId, frame: &[u8]) -> Vec<(LinkId, Vec<u8>)> {
        let mut sent = Vec::new();
        self.queue += 1;
        self.switch.receive(link, self.queue, &[frame], |_, link, frame| sent.push((link, frame.to_vec())));
        sent
    }

    pub(super) fn listen(
        &mut self,
        step: impl FnOnce(&mut MemorySwitch, &mut dyn FnMut(Duration, LinkId, &[u8])),
    ) -> Output {
        let mut heard = Vec::new();
        let mut earlier_fragments = Vec::new();
        step(&mut self.switch, &mut |at, link, frame| {
            self.frames.push(frame.to_vec());
            let (labels, frame) = Packet::unlabelled(frame);
            let mut packet = Packet::parse(&frame);
            assert!(packet.ip_length() <= self.setup.network.links[link.index()].mtu as usize, "longer than the MTU");
            assert_eq!((packet.source_mac, packet.offset), (switch_mac(link.0), earlier_fragments.len()));
            earlier_fragments.append(&mut packet.payload);
            if !packet.more_fragments {
                packet.payload = std::mem::take(&mut earlier_fragments);
                let messages = Message::parse_all(&packet.payload).into_iter();
                heard.extend(messages.map(|message| Heard {
                    at,
                    link: link.0,
                    labels: labels.clone(),
                    packet: packet.clone(),
                    message,
                }));
            }
        });
        assert!(earlier_fragments.is_empty(), "the last fragment is missing");
        Output(heard)
    }

    /// Returns the Path and the Resv that the switch sends. A circuit gets the label suggested for it.
    #[track_caller]
    pub(crate) fn establish(&mut self, call: Call) -> [Heard; 2] {
        let path = self.send(call.upstream, call.routed_path()).one(Path, call.downstream);
        let label = path.find(SUGGESTED_LABEL).map_or(OUT_LABEL, |suggested| suggested.words[0]);
        [path, self.send(call.downstream, call.resv(label)).one(Resv, call.upstream)]
    }

    /// The error with which a Path from [`UP`] is answered.
    #[track_caller]
    pub(crate) fn refusal(&mut self, path: Message) -> (u8, u16) {
        self.send(UP, path).one(PathErr, UP).error()
    }

    /// The only one.
    #[track_caller]
    pub(crate) fn connection(&self) -> Connection {
        let [connection] = self.switch.connections().try_into().expect("exactly one connection");
        connection
    }

    pub(crate) fn reserved_megabits(&self, towards: Node) -> u64 {
        self.switch.links()[usize::from(towards.link)].reserved.bits_per_second() / 1_000_000
    }

    pub(crate) fn drops(&self, cause: &str) -> u64 {
        self.switch.counts().drops[cause]
    }

    pub(crate) fn events(&self, name: &str) -> u64 {
        self.switch.counts().events[name]
    }

    /// First gives the control thread a moment to hand its sessions back.
    #[track_caller]
    pub(crate) fn assert_nothing_held(&mut self) {
        self.wait(ms(10));
        let switch = &self.switch;
        assert_eq!((switch.connections(), switch.counts().connections), (vec![], 0));
        assert_eq!(switch.labels_and_entries_in_use(), (0, 0));
        assert_eq!(switch.crossconnects(), []);
        assert!(switch.links().iter().all(|link| link.reserved.bits_per_second() == 0), "{:?}", switch.links());
        let ports = switch.fabric_ports();
        assert!(ports.iter().all(|port| port.in_slots_used + port.out_slots_used == 0), "{ports:?}");
        let queues = self.switch.queues();
        assert!(
            queues.iter().all(|it| (it.flows, it.booked.0, it.reserved.bits_per_second()) == (0, 0, 0)),
            "{queues:?}"
        );
    }
}
