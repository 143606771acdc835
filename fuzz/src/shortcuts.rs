//! Each shortcut of the parser must find what the general code finds.

use rsvpx_wire::*;
use strum::VariantArray;

pub(crate) fn compare_datagrams(frame: &[u8]) {
    if let Some(usual) = Datagram::usual(frame) {
        assert_eq!(format!("{:?}", Datagram::parse(frame)), format!("{:?}", Ok::<_, Malformed>(usual)));
    }
}

pub(crate) fn compare_headers(payload: &[u8]) {
    let general = Header::parse_whole(payload).ok();
    assert_eq!(format!("{:?}", Header::sound_whole(payload)), format!("{general:?}"));
    let Some(header) = general else { return };
    assert!(!header.is_long_and_sound() || header.verify_checksum().is_ok());
}

/// Returns whether the message has the usual order.
pub fn compare_walks(header: Header<'_>) -> bool {
    let usual = |&dialect| Message::usual(header.kind(), dialect, header.body());
    let Some(usual) = Dialect::VARIANTS.iter().find_map(usual) else { return false };
    let general = Message::in_any_order(header.kind(), header.body()).expect("a usual message is sound");
    for &class in Class::VARIANTS {
        let [one, other] = [&usual, &general].map(|it| (it.has(class), it.has_several(class), it.object(class)));
        assert_eq!(one, other, "{class:?}");
    }
    let [one, other] = [&usual, &general].map(|it| (it.state(), it.has_unknown(), it.rejection()));
    assert_eq!(one, other);
    assert!(usual.passed_on().eq(general.passed_on()));
    assert!(usual.acknowledgements().eq(general.acknowledgements()) && usual.nacks().eq(general.nacks()));
    assert_eq!(header.usual_session(), general.session());
    if let Some(Runs { main, trailing }) = usual.runs() {
        // The runs hold the same objects as those that are gathered for a Path in any order, and no others.
        let mut room = Vec::new();
        let gathered = Runs::gather(&general, |_| true, &mut room).main;
        assert_eq!(sorted_objects(&[main, trailing].concat()), sorted_objects(gathered));
    }
    true
}

fn sorted_objects(bytes: &[u8]) -> Vec<&[u8]> {
    let mut objects = Vec::from_iter(Objects::new(bytes).map(Object::bytes));
    objects.sort();
    objects
}
