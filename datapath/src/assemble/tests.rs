//! The assembler alone: a message's objects go in, and frames come out.

use std::sync::Arc;

use rsvpx_wire::{Datagram, Header, Mac, Message, MessageId, MessageType, SubMessages};

use super::{Assembler, Numbering, Outgoing};
use crate::Network;
use crate::tables::routing::Routing;
use crate::test_kit::*;

fn assembler(network: &Network) -> Assembler {
    Assembler::new(foundation(&settings()).shared().clone(), Arc::new(Routing::new(&settings(), network)), 0)
}

fn send(assembler: &mut Assembler, numbering: Numbering) {
    let path = Sample::path_tear(1);
    assembler.send(Outgoing::to_neighbor(MessageType::PathTear, nhop()), numbering, |out, _| {
        out.bytes(&path.bytes[Header::LENGTH..])
    });
}

/// Ends a turn at this time, and returns the RSVP payload of each frame.
fn finish_at(assembler: &mut Assembler, milliseconds: u64) -> Vec<Vec<u8>> {
    assembler.set_clock(at(milliseconds));
    assembler.finish_turn();
    let mut payloads = Vec::new();
    assembler.outbox.drain(|_, frame, _| payloads.push(Datagram::parse(frame).unwrap().payload.to_vec()));
    payloads
}

fn hear(assembler: &mut Assembler, takes_bundles: bool, id: MessageId) {
    assembler.heard(nhop(), Mac::derived_from(nhop().address()), takes_bundles, Some(id));
}

#[test]
fn a_trigger_is_sent_three_times_unless_it_is_acknowledged() {
    for (is_acknowledged, expected) in [(false, [1, 0, 1, 0]), (true, [0; 4])] {
        let mut assembler = assembler(&network());
        hear(&mut assembler, false, MessageId::new(1, 1, false));
        send(&mut assembler, Numbering::Trigger(None));
        let first = finish_at(&mut assembler, 0);
        if is_acknowledged {
            let id = Header::parse(&first[0]).and_then(Message::parse).unwrap().message_id().unwrap();
            assembler.shared.message_ids.acknowledge(id);
        }
        assert_eq!([500, 1499, 1500, 60_000].map(|time| finish_at(&mut assembler, time).len()), expected);
    }
}

#[test]
fn an_acknowledgement_waits_20_ms_for_a_message_to_ride_in() {
    let mut assembler = assembler(&network());
    hear(&mut assembler, false, MessageId::new(1, 7, true));
    assert_eq!((finish_at(&mut assembler, 19).len(), assembler.next_deadline()), (0, at(20)));
    let payloads = finish_at(&mut assembler, 20);
    let ack = Header::parse(&payloads[0]).and_then(Message::parse).unwrap();
    assert_eq!((ack.kind(), Vec::from_iter(ack.acknowledgements().map(|it| it.id))), (MessageType::Ack, vec![7]));
}

#[test]
fn the_messages_of_one_turn_share_a_bundle() {
    let mut assembler = assembler(&network());
    hear(&mut assembler, true, MessageId::new(1, 1, false));
    (0..3).for_each(|_| send(&mut assembler, Numbering::None));
    let [bundle] = &finish_at(&mut assembler, 0)[..] else { panic!("there must be one frame") };
    assert_eq!(SubMessages::parse(Header::parse(bundle).unwrap()).unwrap().count(), 3);
}

#[test]
fn a_frame_waits_for_its_neighbours_mac() {
    let mut assembler = assembler(&Network { derive_macs: false, ..network() });
    send(&mut assembler, Numbering::None);
    assert_eq!(finish_at(&mut assembler, 0).len(), 0);
    assert_eq!(assembler.shared.wanted_macs.pop(), Some((nhop().segment(), nhop().address())));
    assembler.follow(Arc::new(Routing::new(&settings(), &network())));
    assert_eq!(finish_at(&mut assembler, 1).len(), 1);
}
