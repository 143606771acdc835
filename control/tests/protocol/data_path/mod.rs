//! What the switch says about its data path, and the RSVP that reaches it under a label.

mod labelled_rsvp;
mod lsp_ping;
mod routers;

use rsvpx_datapath::{EgressLabel, LinkId};

use crate::kit::*;

/// The switch has a route back to [`HEAD`].
fn setup(egress_label: EgressLabel) -> Setup {
    Setup::mpls().changed(|it| {
        it.settings.egress_label = egress_label;
        it.add_route("198.51.100.0/24", UP.address);
    })
}

/// A frame from [`UP`] with an IP packet under these labels, each with its TTL.
fn under(labels: &[(u32, u8)], packet: &[u8]) -> Vec<u8> {
    let entry = |(position, &(label, ttl)): (usize, &(u32, u8))| {
        (label << 12 | u32::from(position + 1 == labels.len()) << 8 | u32::from(ttl)).to_be_bytes()
    };
    let stack: Vec<u8> = labels.iter().enumerate().flat_map(entry).collect();
    let ethertype = if labels.is_empty() { [0x08, 0x00] } else { [0x88, 0x47] };
    [&switch_mac(UP.link)[..], &UP.mac(), &ethertype, &stack, packet].concat()
}

/// All that the switch sends for a frame from [`UP`] on this receive queue. It must go back to that neighbour.
fn answers(rig: &mut Rig, queue: usize, frame: &[u8]) -> Vec<Vec<u8>> {
    let mut sent = Vec::new();
    rig.switch.receive(LinkId(UP.link), queue, &[frame], |_, link, frame| {
        assert_eq!((link.0, &frame[..6]), (UP.link, &UP.mac()[..]));
        sent.push(frame.to_vec());
    });
    sent
}

/// Sets up an LSP that ends at the switch, and returns its label.
fn end_here(rig: &mut Rig, call: Call) -> u32 {
    rig.send(UP, call.path()).one(Resv, UP).label()
}
