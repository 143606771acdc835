//! Emitting a parsed object gives the bytes that were captured.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};

use pcap_file::pcap::PcapReader;
use rsvpx_wire::*;

use crate::written;

const FOLDER: &str = "../../shared/captures";

/// `None` for the forms that rsvpx passes on or only reads, and never writes itself.
fn emitted_again(message: &Message<'_>, object: Object<'_>) -> Option<Vec<u8>> {
    let class = object.class()?;
    let bytes = written(|out| match (class, object.c_type()) {
        (Class::Session, _) => Session::parse(object).unwrap().emit(out),
        (Class::RsvpHop, _) => Hop::parse(object).unwrap().emit(out),
        (Class::TimeValues, _) => emit_time_values(message.refresh_period().unwrap(), out),
        (Class::ErrorSpec, _) => ErrorSpec::parse(object).unwrap().emit(out),
        (Class::Style, _) => Style::parse(object).unwrap().emit(out),
        (Class::SenderTemplate | Class::FilterSpec, _) => Sender::parse(object).unwrap().emit(class, out),
        (Class::SenderTspec | Class::Flowspec, _) if !is_guaranteed(object) => {
            Traffic::parse(object).unwrap().emit(class, out);
        }
        (Class::Label | Class::SuggestedLabel, c_type) => {
            Label::parse(object, c_type == 2).unwrap().emit(class, c_type == 2, out);
        }
        (Class::LabelRequest, _) => LabelRequest::parse(object).unwrap().emit(out),
        (Class::ExplicitRoute, _) => {
            let hops = Route::parse(object).unwrap().subobjects().map(|subobject| match subobject {
                Subobject::Hop(hop) => hop,
                other => panic!("no capture has {other:?} in an explicit route"),
            });
            Route::default().emit_explicit(&hops.collect::<Vec<_>>(), out);
        }
        (Class::MessageId, _) => MessageId::parse(object).unwrap().emit(out),
        // freeRtr pads a name that already ends on a word boundary.
        (Class::SessionAttribute, 7) if !object.body().ends_with(&[0; 4]) => {
            SessionAttribute::parse(object).unwrap().emit(out);
        }
        _ => {}
    });
    (!bytes.is_empty()).then_some(bytes)
}

fn is_guaranteed(traffic: Object<'_>) -> bool {
    traffic.c_type() == 2 && traffic.body()[4] == 2
}

#[test]
fn captured_objects_are_emitted_as_they_came() {
    let Ok(folder) = fs::read_dir(FOLDER) else {
        // The test harness would hide `eprintln!`.
        _ = writeln!(io::stderr(), "skipped the real captures: {FOLDER} is absent");
        return;
    };
    let mut classes = HashSet::new();
    for path in folder.map(|entry| entry.unwrap().path()).filter(|path| path.to_string_lossy().ends_with("cap")) {
        for packet in PcapReader::new(File::open(&path).unwrap()).unwrap().into_iter().map(Result::unwrap) {
            let header = match Datagram::parse(packet.data()) {
                Err(Malformed::NotRsvp) => continue,
                datagram => Header::parse_whole(datagram.unwrap().payload).unwrap(),
            };
            // Not `parse`: one capture has a wrong checksum.
            let message = Message::from_objects(header.kind(), header.body()).unwrap();
            for object in message.objects() {
                let Some(bytes) = emitted_again(&message, object) else { continue };
                assert_eq!(bytes, object.bytes(), "{:?} in {}", object.class(), path.display());
                classes.insert(object.class_number());
            }
        }
    }
    assert_eq!(classes.len(), 15, "the captures cover every class that is emitted here");
}
