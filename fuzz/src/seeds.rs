//! Inputs to start from: what the middle switch hears while real ones beside it make calls.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_control::MemorySwitch;
use rsvpx_datapath::LinkId;
use rsvpx_te::TunnelSelector;
use rsvpx_wire::*;

use crate::network::{self, LAMBDA, MIDDLE, SONET, address, router_id};
use crate::script::{CONNECT, FRAME, TICK, TO_THE_FAR_SIDE, TO_THE_SWITCH, WAIT, framed, request};

pub struct Seeds {
    pub scripts: Vec<Vec<u8>>,
    pub messages: Vec<Vec<u8>>,
}

struct Recording {
    switches: [MemorySwitch; 3],
    /// Each with its sender.
    under_way: VecDeque<(usize, LinkId, Vec<u8>)>,
    script: Vec<u8>,
    messages: Vec<Vec<u8>>,
}

pub fn seeds() -> Seeds {
    let services = (0..7).chain([0x40, 0x43, 0x44, 0x80]);
    let choices: Vec<u8> = services.chain((1..7).map(|method| method << 3)).chain([6 << 3 | 1, 6 << 3 | 2]).collect();
    let packets = (0..SONET).flat_map(|kind| choices.iter().map(move |&choice| Recording::of_calls(kind, choice)));
    let (mut scripts, mut messages) = (Vec::new(), BTreeSet::new());
    for recording in packets.chain([SONET, LAMBDA].map(Recording::of_a_circuit)).chain([Recording::of_backups()]) {
        scripts.push(recording.script);
        messages.extend(recording.messages);
    }
    Seeds { scripts, messages: messages.into_iter().collect() }
}

impl Recording {
    fn new(kind: usize) -> Self {
        let switches = [0, 1, 2].map(|node| network::start(kind, node, 1).0);
        Self { switches, under_way: VecDeque::new(), script: vec![kind as u8], messages: Vec::new() }
    }

    /// Through the switch, from it, and to it.
    fn of_calls(kind: usize, choice: u8) -> Self {
        let mut it = Self::new(kind);
        for (from, to) in [(0, 2), (MIDDLE, 2), (0, MIDDLE)] {
            if from == MIDDLE {
                it.note(CONNECT | 1, &[choice]);
            }
            it.step(from, |switch, sent| switch.connect(request(choice, to), Box::new(drop), sent));
            [1, 1, 1, 30].into_iter().for_each(|ticks| it.wait(ticks));
        }
        it.step(0, |switch, sent| switch.disconnect(&TunnelSelector::All, Box::new(drop), sent));
        it
    }

    fn of_a_circuit(kind: usize) -> Self {
        let mut it = Self::new(kind);
        for message_type in [MessageType::Path, MessageType::PathTear] {
            let frame = framed(&circuit_message(kind, message_type), 0, address(0, MIDDLE), false);
            it.step(0, |_, sent| sent(Duration::ZERO, LinkId(0), &frame));
            it.wait(2);
        }
        it
    }

    /// A protected LSP, its detour and its backup come from three previous hops, and end one after another.
    fn of_backups() -> Self {
        let mut it = Self::new(0);
        for message_type in [MessageType::Path, MessageType::PathTear] {
            for role in [LspRole::Protected, LspRole::Detour, LspRole::Backup] {
                let frame = framed(&protection_message(role, message_type), 0, address(0, MIDDLE), false);
                it.step(0, |_, sent| sent(Duration::ZERO, LinkId(0), &frame));
                it.wait(1);
            }
        }
        it
    }

    fn note(&mut self, kind: u8, bytes: &[u8]) {
        self.script.extend([&[kind], &(bytes.len() as u16).to_be_bytes()[..], bytes].concat());
    }

    fn wait(&mut self, ticks: u8) {
        self.note(WAIT, &[ticks]);
        (0..3).for_each(|node| {
            self.step(node, |switch, sent| switch.advance_to(switch.now() + TICK * ticks.into(), sent))
        });
    }

    /// With all that follows from it.
    fn step(&mut self, node: usize, action: impl FnOnce(&mut MemorySwitch, &mut dyn FnMut(Duration, LinkId, &[u8]))) {
        action(&mut self.switches[node], &mut |_, link, frame| self.under_way.push_back((node, link, frame.into())));
        while let Some((from, link, frame)) = self.under_way.pop_front() {
            let (to, LinkId(link)) = network::other_side(from, link);
            if to == MIDDLE {
                match Datagram::parse(&frame) {
                    Ok(datagram) => {
                        self.note(
                            if datagram.router_alert { TO_THE_FAR_SIDE } else { TO_THE_SWITCH } | link,
                            datagram.payload,
                        );
                        self.messages.push(datagram.payload.into());
                    }
                    Err(_) => self.note(FRAME | link, &frame),
                }
            }
            self.switches[to].receive(LinkId(link), 0, &[&frame], |_, link, frame| {
                self.under_way.push_back((to, link, frame.into()))
            });
        }
    }
}

fn circuit_message(kind: usize, message_type: MessageType) -> Vec<u8> {
    let (request, traffic) = match kind {
        SONET => (
            LabelRequest::Generalized { encoding: 5, switching: 100, payload: 31 },
            Traffic::Sonet(SonetTraffic::STS_1),
        ),
        _ => (
            LabelRequest::Generalized { encoding: 8, switching: 150, payload: 0 },
            Traffic::Packets(TokenBucket::default()),
        ),
    };
    message_of_tunnel(message_type, |out| {
        Hop { address: address(0, 0), handle: 1, tlvs: &InterfaceId { node: router_id(0), id: 1 }.to_tlv() }.emit(out);
        if message_type == MessageType::Path {
            emit_time_values(Duration::from_secs(30), out);
            request.emit(out);
        }
        Sender::lsp(router_id(0), 1).emit(Class::SenderTemplate, out);
        traffic.emit(Class::SenderTspec, out);
    })
}

#[derive(Clone, Copy, PartialEq)]
enum LspRole {
    Protected,
    Detour,
    Backup,
}

fn protection_message(role: LspRole, message_type: MessageType) -> Vec<u8> {
    let phop = Ipv4Addr::from_bits(address(0, 0).to_bits() + 16 * role as u32);
    message_of_tunnel(message_type, |out| {
        Hop { address: phop, handle: 1, tlvs: &[] }.emit(out);
        if message_type == MessageType::Path {
            emit_time_values(Duration::from_secs(30), out);
            LabelRequest::Mpls { l3pid: LabelRequest::L3PID_IPV4 }.emit(out);
            let flags = if role == LspRole::Protected { SessionAttribute::LOCAL_PROTECTION } else { 0 };
            SessionAttribute { setup_priority: 7, holding_priority: 7, flags, name: b"" }.emit(out);
        }
        if role == LspRole::Detour {
            Detour::emit_all(&[Detour { plr: phop, avoided_node: router_id(0) }], out);
        }
        Sender::lsp(if role == LspRole::Backup { phop } else { router_id(0) }, 1).emit(Class::SenderTemplate, out);
        Traffic::Packets(TokenBucket::default()).emit(Class::SenderTspec, out);
    })
}

/// A message of the tunnel from the first switch to the last. `objects` writes all that follows the SESSION.
fn message_of_tunnel(message_type: MessageType, objects: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut bytes = vec![0; 512];
    let mut out = Writer::new(&mut bytes[Header::LENGTH..]);
    Session::tunnel(router_id(2), 1, router_id(0)).emit(&mut out);
    objects(&mut out);
    let length = Header::LENGTH + out.finish().expect("it fits");
    bytes.truncate(length);
    Header::seal(&mut bytes, message_type, 255, false);
    bytes
}
