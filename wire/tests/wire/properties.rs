//! No input panics a parser, and what is emitted parses back.

use std::hint::black_box;
use std::net::Ipv4Addr;

use proptest::array::uniform4;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use rsvpx_wire::*;
use strum::VariantArray;

use crate::{sealed, written};

fn only_object(bytes: &[u8]) -> Object<'_> {
    Object::first(bytes).filter(|object| object.bytes() == bytes).unwrap()
}

fn address() -> impl Strategy<Value = Ipv4Addr> {
    any::<u32>().prop_map(Ipv4Addr::from)
}

fn envelope() -> impl Strategy<Value = Envelope> {
    let vlan = prop_oneof![Just(0), 1..4095u16];
    (any::<[u8; 6]>(), vlan, address(), address(), any::<(u8, bool)>()).prop_map(
        |(mac, vlan, source, destination, (ttl, router_alert))| Envelope {
            destination_mac: Mac::BROADCAST,
            source_mac: Mac(mac),
            vlan: Vlan(vlan),
            source,
            destination,
            ttl,
            router_alert,
        },
    )
}

/// Random bytes would fail the first length check, so these start sound, and most bytes that change become small.
fn damaged_objects() -> impl Strategy<Value = Vec<u8>> {
    let node = Ipv4Addr::new(192, 0, 2, 1);
    let sound = written(|out| {
        MessageId::new(1, 2, true).emit(out);
        Session::tunnel(node, 1, node).emit(out);
        Hop { address: node, handle: 1, tlvs: &InterfaceId { node, id: 1 }.to_tlv() }.emit(out);
        Route::default().emit_explicit(&[RouteHop::strict(node); 2], out);
        SessionAttribute { setup_priority: 7, holding_priority: 7, flags: 0, name: b"name" }.emit(out);
        Traffic::Packets(TokenBucket::default()).emit(Class::Flowspec, out);
        Sender::lsp(node, 1).emit(Class::FilterSpec, out);
        Route::default().emit_recorded(Record { label: Some((Label(16), false)), ..Record::of(node) }, out);
        Adspec::emit_initial(out);
        out.object(Class::MessageIdList, 1, [1, 2, 3]);
    });
    vec((any::<Index>(), prop_oneof![3 => 0..28u8, 1 => any::<u8>()]), 0..12).prop_map(move |changes| {
        let mut bytes = sound.clone();
        changes.into_iter().for_each(|(position, value)| *position.get_mut(&mut bytes) = value);
        bytes
    })
}

/// Every reader gets every object, whatever its class.
fn read_object(object: Object<'_>) {
    black_box((Session::parse(object), Sender::parse(object), ErrorSpec::parse(object), Style::parse(object)));
    black_box((Label::parse(object, true), LabelRequest::parse(object), SessionAttribute::parse(object)));
    black_box((Traffic::parse(object), Traffic::is_known_service(object), Adspec::parse(object).map(Adspec::mtu)));
    black_box((MessageId::parse(object), MessageId::listed(object).count(), object.address()));
    black_box(Hop::parse(object).map(|hop| (hop.is_well_formed(), hop.interface())));
    black_box((
        Route::parse(object).map(|route| route.addresses().count()),
        Route::resume(object, 4).subobjects().count(),
    ));
    let link = PathProperties { bandwidth: 1e6, mtu: 1500, delay: Some(DelayTerms { total: 1, since_reshaping: 2 }) };
    assert_eq!(written(|out| Adspec::emit_composed(object, link, out)).len(), object.bytes().len());
}

fn read_message(message: &Message<'_>) {
    black_box((message.session(), message.sender(), message.hop(), message.refresh_period(), message.error()));
    black_box((message.label_request(), message.attribute(), message.message_id(), message.state()));
    black_box((message.acknowledgements().count(), message.passed_on().count(), message.flow_descriptors().count()));
    for &class in Class::VARIANTS {
        assert_eq!(message.object(class), message.objects().find(|object| object.class() == Some(class)));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn damaged_objects_panic_no_reader(objects in damaged_objects(), kind in select(MessageType::VARIANTS)) {
        Objects::new(&objects).for_each(read_object);
        let bytes = sealed(kind, &objects);
        let header = Header::parse_whole(&bytes).unwrap();
        black_box((header.peek_session(), SubMessages::parse(header).map(Iterator::count).ok()));
        if let Ok(message) = Message::parse(header) {
            prop_assert_eq!(message.objects().map(|object| object.bytes().len()).sum::<usize>(), objects.len());
            read_message(&message);
        }
    }

    #[test]
    fn objects_of_any_length_panic_no_reader(c_type in 0..8u8, words in vec(uniform4(0..9u8), 0..12)) {
        let bytes = [&[0, 4 + 4 * words.len() as u8, 0, c_type], words.as_flattened()].concat();
        read_object(only_object(&bytes));
    }

    #[test]
    fn a_frame_parses_back_unless_its_ip_header_is_damaged_or_it_is_cut(
        envelope in envelope(), payload in vec(any::<u8>(), 0..64), position: Index, flip in 1..=255u8,
    ) {
        let mut frame = [vec![0; envelope.length()], payload.clone()].concat();
        envelope.write(&mut frame, 7);
        let padded = [&frame[..], &[0xee; 9]].concat();
        let parsed = Datagram::parse(&padded).unwrap();
        prop_assert_eq!((parsed.source_mac, parsed.vlan), (envelope.source_mac, envelope.vlan));
        prop_assert_eq!((parsed.source, parsed.destination), (envelope.source, envelope.destination));
        prop_assert_eq!((parsed.payload, parsed.ttl, parsed.is_fragment), (&payload[..], envelope.ttl, false));
        black_box(Header::parse(parsed.payload).ok());

        prop_assert!(Datagram::parse(&frame[..position.index(frame.len())]).is_err());
        frame[envelope.length() - 1 - position.index(envelope.ip_length())] ^= flip;
        prop_assert!(Datagram::parse(&frame).is_err());
    }

    #[test]
    fn the_checksum_catches_any_changed_byte(objects in damaged_objects(), position: Index, flip in 1..=255u8) {
        let mut bytes = sealed(MessageType::Hello, &objects);
        prop_assert_eq!(Header::parse(&bytes).unwrap().verify_checksum(), Ok(()));
        *position.get_mut(&mut bytes[Header::LENGTH..]) ^= flip;
        prop_assert!(Header::parse(&bytes).unwrap().verify_checksum().is_err());
    }

    #[test]
    fn identities_parse_back(node in address(), other in address(), id: u16, number: u32, flag: bool) {
        let session = Session::tunnel(node, id, other);
        prop_assert_eq!(Session::parse(only_object(&written(|out| session.emit(out)))), Some(session));
        prop_assert_eq!((session.destination(), session.id(), session.extended_id()), (node, id, other));

        let sender = Sender::lsp(node, id);
        prop_assert_eq!(Sender::parse(only_object(&written(|out| sender.emit(Class::FilterSpec, out)))), Some(sender));

        let message_id = MessageId::new(other.into(), number, flag);
        prop_assert_eq!(MessageId::parse(only_object(&written(|out| message_id.emit(out)))), Some(message_id));

        let interface = InterfaceId { node: other, id: number };
        let bytes = written(|out| Hop { address: node, handle: number, tlvs: &interface.to_tlv() }.emit(out));
        let hop = Hop::parse(only_object(&bytes)).filter(Hop::is_well_formed).unwrap();
        prop_assert_eq!((hop.address, hop.handle, hop.interface()), (node, number, Some(interface)));
    }

    #[test]
    fn requests_and_errors_parse_back(
        node in address(), [a, b, c]: [u8; 3], value: u16, rate in 0.0..1e12f32, name in vec(any::<u8>(), 0..256),
    ) {
        let error = ErrorSpec { node, flags: a, error: ErrorCode { code: b, value } };
        prop_assert_eq!(ErrorSpec::parse(only_object(&written(|out| error.emit(out)))), Some(error));

        let attribute = SessionAttribute { setup_priority: a, holding_priority: b, flags: c, name: &name };
        let bytes = written(|out| attribute.emit(out));
        prop_assert_eq!(SessionAttribute::parse(only_object(&bytes)), Some(attribute));

        let generalized = LabelRequest::Generalized { encoding: a, switching: b, payload: value };
        for request in [LabelRequest::Mpls { l3pid: value }, generalized] {
            prop_assert_eq!(LabelRequest::parse(only_object(&written(|out| request.emit(out)))), Some(request));
        }

        let bucket = TokenBucket { rate, peak: f32::INFINITY, max_packet_size: value.into(), ..Default::default() };
        let signal = SonetTraffic { signal_type: a, concatenation: b, multiplier: value, ..SonetTraffic::STS_3C };
        for traffic in [Traffic::Packets(bucket), Traffic::Sonet(signal)] {
            let bytes = written(|out| traffic.emit(Class::Flowspec, out));
            prop_assert_eq!(Traffic::parse(only_object(&bytes)), Some(traffic));
        }
    }

    #[test]
    fn routes_parse_back(hops in vec((address(), 0..=32u8, any::<bool>()), 1..20), top in address(), label: u32) {
        let hop = |(address, prefix_length, loose)| RouteHop { address, prefix_length, loose };
        let hops: Vec<RouteHop> = hops.into_iter().map(hop).collect();
        let explicit = written(|out| Route::default().emit_explicit(&hops, out));
        let route = Route::parse(only_object(&explicit)).unwrap();
        let recorded = written(|out| route.emit_recorded(Record { label: Some((Label(label), false)), ..Record::of(top) }, out));
        let on_top = [Subobject::Hop(RouteHop::strict(top)), Subobject::Label(Label(label))];
        let expected = on_top.into_iter().chain(hops.into_iter().map(Subobject::Hop));
        prop_assert!(Route::parse(only_object(&recorded)).unwrap().subobjects().eq(expected));
    }

    #[test]
    fn a_bundle_gives_back_its_messages(
        envelope in envelope(), offered in vec(damaged_objects(), 2..12), mtu in 576..2000usize,
    ) {
        let mut bundler = Bundler::default();
        let mut messages: Vec<Vec<u8>> = offered.iter().map(|objects| sealed(MessageType::Path, objects)).collect();
        messages.retain(|message| bundler.push(&envelope, message, mtu));
        let direct = Envelope { router_alert: false, ..envelope };
        let (frame, is_bundle) = bundler.take(&direct, 1).unwrap();
        let payload = Datagram::parse(frame).unwrap().payload;
        prop_assert!(is_bundle && direct.ip_length() + payload.len() <= mtu);
        let inner = SubMessages::parse(Header::parse_whole(payload).unwrap()).unwrap();
        prop_assert_eq!(inner.map(|header| header.unwrap().bytes()).collect::<Vec<_>>(), messages);
    }

    #[test]
    fn a_writer_reports_a_buffer_that_is_too_small(room in 0..100usize) {
        let mut buffer = vec![0; room];
        let mut out = Writer::new(&mut buffer);
        Adspec::emit_initial(&mut out);
        Style::SharedExplicit.emit(&mut out);
        prop_assert_eq!(out.finish(), (room >= 56).then_some(56));
    }
}
