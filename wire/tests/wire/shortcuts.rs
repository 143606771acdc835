//! The parser takes shortcuts for the usual orders of objects and the usual routes. Each must agree with a plain walk.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, Header, Message, MessageType, Object, Objects, Route};

fn object(class: u8, c_type: u8, body: &[u8]) -> Vec<u8> {
    [&(body.len() as u16 + 4).to_be_bytes()[..], &[class, c_type], body].concat()
}

/// A Path in the recommended order, with identifiers in front, and with other objects strewn in.
fn random_path(random: &mut fastrand::Rng) -> Vec<u8> {
    let filled = |random: &mut fastrand::Rng, (class, c_type, length): (u8, u8, usize)| {
        // The reserved bits of a usual SENDER_TEMPLATE are zero.
        let byte = |at| if class == 11 && matches!(at, 4 | 5) { 0 } else { random.u8(..) };
        object(class, c_type, &Vec::from_iter((0..length).map(byte)))
    };
    let acks = Vec::from_iter((0..random.usize(..4)).map(|_| (24, random.u8(1..=2), 8)));
    let id = Some((23, 1, 8)).filter(|_| random.bool());
    let usual =
        [(1, 7, 12), (3, 1, 8), (5, 1, 4), (20, 1, 8), (19, 1, 4), (207, 7, 8), (11, 7, 8), (12, 2, 32), (21, 1, 8)];
    let integrity = Some((4, 1, 32)).filter(|_| random.u8(..4) == 0);
    let mut shapes = Vec::from_iter(integrity.into_iter().chain(acks).chain(id).chain(usual));
    for _ in 0..random.usize(..4) {
        let stray =
            [(204, 1, 16), (205, 1, 20), (180, 1, 0), (14, 1, 4), (252, 2, 12), (99, 1, 4), (24, 1, 8), (129, 2, 4)];
        shapes.insert(random.usize(..=shapes.len()), stray[random.usize(..stray.len())]);
    }
    let mut bytes = vec![0; Header::LENGTH];
    shapes.into_iter().for_each(|shape| bytes.extend(filled(random, shape)));
    Header::write(&mut bytes, MessageType::Path, 1, false);
    bytes
}

#[test]
fn a_message_has_the_objects_that_a_plain_walk_finds() {
    let (mut random, mut sound) = (fastrand::Rng::with_seed(5), 0);
    for _ in 0..20_000 {
        let mut bytes = random_path(&mut random);
        if random.u8(..4) == 0 {
            let at = random.usize(Header::LENGTH..bytes.len());
            bytes[at] = random.u8(..);
        }
        let header = Header::parse(&bytes).unwrap();
        let Ok(message) = Message::parse(header) else { continue };
        let all = Vec::from_iter(Objects::new(&bytes[Header::LENGTH..]));
        assert_eq!(all.iter().map(|it| it.bytes().len()).sum::<usize>(), bytes.len() - Header::LENGTH, "{bytes:x?}");
        assert!(message.passed_on().eq(all.iter().copied().filter(|it| it.is_passed_on())), "{bytes:x?}");
        assert_eq!(header.peek_session(), message.session(), "{bytes:x?}");
        let of_class = |class: Class| all.iter().copied().filter(move |it| it.class() == Some(class));
        for class in
            [Class::MessageIdAck, Class::MessageId, Class::SessionAttribute, Class::SenderTemplate, Class::PolicyData]
        {
            let expected = (of_class(class).next(), of_class(class).count() > 1);
            assert_eq!((message.object(class), message.has_several(class)), expected, "{bytes:x?}");
        }
        assert_eq!(
            message.acknowledgements().count(),
            of_class(Class::MessageIdAck).filter(|it| it.c_type() == 1).count()
        );
        // A refresh is made from the state alone, and must go on in the same order as its trigger.
        if let Ok(stored) = Message::from_objects(MessageType::Path, message.state()) {
            assert_eq!(message.runs(), stored.runs(), "{bytes:x?}");
        }
        let must_be_known = all.iter().any(|it| it.class().is_none() && it.class_number() < 128);
        assert!(!must_be_known || message.rejection().is_some(), "{bytes:x?}");
        sound += 1;
    }
    assert!(sound > 15_000);
}

/// RFC 3209, 4.3.3: each subobject is at least 4 bytes long and a multiple of 4, and an IPv4 prefix has 8.
fn is_sound_route(mut rest: &[u8]) -> bool {
    while let [kind, length, ..] = *rest {
        let Some((first, later)) = rest.split_at_checked(length.into()) else { return false };
        if length < 4 || length % 4 != 0 || kind & 0x7f == 1 && (length != 8 || first[6] > 32) {
            return false;
        }
        rest = later;
    }
    true
}

#[test]
fn a_route_is_judged_and_searched_as_by_a_plain_walk() {
    let (mut random, mut found) = (fastrand::Rng::with_seed(6), 0);
    for _ in 0..20_000 {
        let mut body = Vec::new();
        for _ in 0..random.usize(1..6) {
            let (kind, length) = [(1, 8), (0x81, 8), (3, 8), (4, 12), (32, 4), (1, 12)][random.usize(..6)];
            body.extend(&[kind, length, 0, 0, 0, random.u8(..4), random.u8(28..34), 0, 0, 0, 0, 0][..length.into()]);
        }
        let bytes = object(21, 1, &body);
        let route = Route::parse(Object::first(&bytes).unwrap());
        assert_eq!(route.is_some(), is_sound_route(&body), "{body:x?}");
        if let Some(route) = route {
            let is_wanted = |address: Ipv4Addr| address.octets().contains(&2);
            assert_eq!(route.any_address(is_wanted), route.addresses().any(is_wanted), "{body:x?}");
            found += usize::from(route.any_address(is_wanted));
        }
    }
    assert!(found > 1000);
}
