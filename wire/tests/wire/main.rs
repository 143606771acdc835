//! The wire formats, judged by properties, by tshark and by what real routers sent.

mod captures;
mod properties;
mod shortcuts;
mod tshark;

use rsvpx_wire::{Header, MessageType, Writer};

fn written(emit: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut buffer = vec![0; 4096];
    let mut out = Writer::new(&mut buffer);
    emit(&mut out);
    let length = out.finish().unwrap();
    buffer.truncate(length);
    buffer
}

fn sealed(kind: MessageType, objects: &[u8]) -> Vec<u8> {
    let mut message = [&[0; Header::LENGTH], objects].concat();
    Header::seal(&mut message, kind, 255, false);
    message
}
