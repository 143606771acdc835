//! Runs the program in the kernel on given frames, without attaching it.

mod forwarding;
mod steering;
#[path = "../../../tests/forwarding/mod.rs"]
mod table;
mod takeover;

use std::ops::Range;
use std::os::fd::AsFd;

use aya::{TestRun, TestRunOptions};
use nix::sys::socket::setsockopt;
use nix::{setsockopt_impl, sockopt_impl};
use rsvpx_testkit::privileged;
use socket2::{Domain, Socket, Type};

use super::{Program, lock};
use crate::LinkSteering;
use crate::interfaces::InterfaceSlot;

/// A test run takes place on queue 0 of the loopback interface.
const INTERFACE: u32 = 1;

const XDP_DROP: u32 = 1;
const XDP_PASS: u32 = 2;
const XDP_REDIRECT: u32 = 4;

/// `None` if privileged tests are skipped.
fn load(labels: Range<u32>, steering: LinkSteering) -> Option<(Program, InterfaceSlot)> {
    if privileged::skipped() {
        return None;
    }
    let program = Program::load(labels).unwrap();
    let slot = program.interfaces().add(INTERFACE, steering).unwrap();
    Some((program, slot))
}

sockopt_impl!(ReceiveRing, SetOnly, libc::SOL_XDP, libc::XDP_RX_RING, u32);

/// A test run delivers nothing, so the socket need not be bound. Linux 7.3 wants it to have a receive ring, though.
fn steer(program: &Program, slot: InterfaceSlot, queue: u32) -> Socket {
    let socket = Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None).unwrap();
    setsockopt(&socket, ReceiveRing, &1).unwrap();
    program.interfaces().steer(slot, queue, socket.as_fd()).unwrap();
    socket
}

/// The action, and the frame as the program left it.
fn run(program: &Program, frame: &[u8]) -> (u32, Vec<u8>) {
    let mut after = vec![0; 16 << 10];
    let options = TestRunOptions { data_in: Some(frame), data_out: Some(&mut after), ..TestRunOptions::new() };
    let result = lock(&program.object).entry_point().test_run(options).unwrap();
    after.truncate(result.data_size_out as usize);
    (result.return_value, after)
}
