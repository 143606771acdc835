//! Every reader of the wire crate, on any bytes.

use std::hint::black_box;

use rsvpx_wire::*;

use crate::shortcuts::{compare_datagrams, compare_headers, compare_walks};

/// Reads the input as a frame and as a message. Returns whether it is a sound message, but for its length and checksum.
pub fn parser(input: &[u8]) -> bool {
    compare_datagrams(input);
    _ = Datagram::parse(input).map(|datagram| read_payload(datagram.payload));
    read_payload(&with_sound_header(input))
}

/// A fuzzer would seldom hit on the length and the checksum. A checksum of zero means that there is none.
pub(crate) fn with_sound_header(bytes: &[u8]) -> Vec<u8> {
    let mut message = bytes[..bytes.len().min(Envelope::MAX_PAYLOAD) & !3].to_vec();
    let length = (message.len() as u16).to_be_bytes();
    if let Some(header) = message.first_chunk_mut::<{ Header::LENGTH }>() {
        header[2..4].fill(0);
        header[6..].copy_from_slice(&length);
    }
    message
}

pub(crate) fn read_payload(payload: &[u8]) -> bool {
    compare_headers(payload);
    match Header::parse_whole(payload) {
        Ok(header) if header.kind() == MessageType::Bundle => {
            SubMessages::parse(header).is_ok_and(|mut all| all.all(|it| it.is_ok_and(read_message)))
        }
        header => header.is_ok_and(read_message),
    }
}

fn read_message(header: Header<'_>) -> bool {
    black_box((header.peek_session(), header.peek(Class::Integrity), header.peek(Class::RsvpHop)));
    compare_walks(header);
    let Ok(it) = Message::parse(header) else { return false };
    let own = Enterprise::default();
    assert!(it.objects().flat_map(Object::bytes).eq(header.body()), "the objects are the whole body");
    black_box((
        it.session(),
        it.sender(),
        it.label_request(),
        it.attribute(),
        it.error(),
        it.message_id(),
        it.notify_node(),
    ));
    black_box((
        it.refresh_period(),
        it.rejection(),
        it.state(),
        it.lone_flow_descriptor(),
        it.hop().map(|hop| hop.interface()),
    ));
    black_box((
        it.nacks().count(),
        it.acknowledgements().count(),
        it.flow_descriptors().count(),
        it.passed_on().count(),
    ));
    black_box((Hello::of(&it), AdminStatus::of(&it), LabelSet::of(&it).map(|set| set.contains(Label(1)))));
    black_box((Detour::all_of(&it).count(), it.asks_for_protection(), ProtectionRequest::of(&it)));
    black_box(it.recorded_route().map(|route| route.recorded_nodes().count()));
    black_box((Timing::of(&it, own), Steering::of(&it, own), Deferral::of(&it, own)));
    if let Some((attribute, object)) = it.attribute().zip(it.object(Class::SessionAttribute)) {
        assert_eq!(SessionAttribute::holding_and_flags_of(object), [attribute.holding_priority, attribute.flags]);
    }
    if let Ok(stored) = Message::from_objects(it.kind(), it.state()) {
        assert_eq!(it.runs(), stored.runs(), "a refresh goes on as its trigger did");
    }
    for (advert, _) in it.mandatory_private().filter_map(|object| Advert::parse(object, own)) {
        black_box(it.passed_on().filter_map(|object| TeAttributes::parse_list(object, advert, own)).flatten().last());
    }
    it.objects().for_each(read_object);
    true
}

/// As every class, whichever it says it is.
fn read_object(it: Object<'_>) {
    let own = Enterprise::default();
    black_box((
        Session::parse(it),
        Sender::parse(it),
        Style::parse(it),
        Traffic::parse(it),
        ErrorSpec::parse(it),
        Integrity::parse(it),
    ));
    black_box((
        Label::parse(it, true),
        Label::parse(it, false),
        Affinities::parse(it),
        Route::parse_recorded(it).map(|route| (route.subobjects().count(), route.without_repeated_nodes().count())),
    ));
    black_box(Adspec::parse(it).map(|adspec| (adspec.mtu(), adspec.hops(), adspec.error_terms())));
    black_box((
        Grant::parse(it, own),
        Probe::parse(it, own),
        Search::parse(it, own),
        Echo::parse(it, own),
        RealTimeChannel::parse(it, own),
    ));
    black_box((
        Advert::parse(it, own).map(|(_, links)| links.count()),
        Tuple::parse_vector(it, own).map(|(_, tuples)| tuples.count()),
    ));
}
