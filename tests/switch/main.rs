//! `rsvpx run`, `show` and `replay`, through the binary. tshark judges the frames.

mod bed;
mod calls;
mod captures;
mod doctor;
mod frr;
mod label_space;
mod labelled;
mod lifecycle;
mod messages;
mod nics;
mod observing;
mod peer;
mod replay;
mod restart;
mod service;
mod socket;
mod sonet;
mod tshark;
mod workers;
