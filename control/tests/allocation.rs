//! Once warm, the fast path allocates nothing. The counting allocator needs a binary of its own.

#[expect(dead_code, reason = "only the messages and the topology are needed here")]
#[path = "protocol/kit/mod.rs"]
mod kit;

use kit::*;
use rsvpx_control::MemorySwitch;
use rsvpx_control::report::Counts;
use rsvpx_datapath::LinkId;

const CALLS: u16 = 64;

/// The frames of whole calls, built before anything is counted.
struct Script(Vec<(Node, Vec<Vec<u8>>)>);

impl Script {
    /// Set-up, refreshes and both teardowns. `dress` numbers a message if the test wants that.
    fn new(signal: Signal, bundled: bool, dress: impl Fn(Message, u32) -> Message) -> Self {
        let calls = || (0..CALLS).map(|tunnel| Call { shared: true, ..Call::new(tunnel, signal) });
        let record = || recorded_route(&[strict(HEAD)]);
        let path = |call: Call| call.routed_path().with(adspec(1, 10.0, 0, 1500)).with(record());
        let label = |call: Call| match u32::from(call.tunnel) {
            // Above the lowest slots, which the switch has suggested to other calls.
            tunnel if call.is_circuit() => time_slot(tunnel / 3 + 30, tunnel % 3 + 1),
            tunnel => OUT_LABEL + tunnel,
        };
        let frames = |node: Node, id: u32, message: &dyn Fn(Call) -> Message| {
            let messages: Vec<_> = calls().map(|call| dress(message(call), id)).collect();
            let packets: Vec<_> = if bundled {
                let bundle_of = |some: &[Message]| bundle(&some.iter().map(Message::bytes).collect::<Vec<_>>());
                messages.chunks(4).map(|some| node.direct(bundle_of(some))).collect()
            } else {
                messages.iter().map(|message| node.packet(message)).collect()
            };
            (node, packets.iter().map(Packet::frame).collect())
        };
        Self(vec![
            frames(UP, 1, &path),
            frames(DOWN, 1, &|call| call.resv(label(call)).with(record())),
            frames(UP, 1, &path),
            frames(UP, 2, &|call| call.ending_here().path()),
            frames(DOWN, 2, &Call::resv_tear),
            frames(UP, 3, &Call::path_tear),
            frames(UP, 4, &|call| call.ending_here().path_tear()),
        ])
    }

    /// How often the switch allocates while it goes through the script, with its timers running between the steps.
    fn allocations(&self, switch: &mut MemorySwitch) -> u64 {
        let batches: Vec<(_, Vec<_>)> =
            self.0.iter().map(|(node, frames)| (node, frames.iter().map(Vec::as_slice).collect())).collect();
        let count = allocation_counter::measure(|| {
            for (queue, (node, frames)) in batches.iter().enumerate() {
                switch.receive(LinkId(node.link), queue, frames, |_, _, _| {});
                switch.advance_to(switch.now() + seconds(46), |_, _, _| {});
            }
        });
        count.count_total
    }
}

#[track_caller]
fn assert_no_allocation(setup: Setup, script: &Script) -> Counts {
    let [_, counts] = [1, 2].map(|workers| {
        let mut switch = Rig::new(setup.clone().changed(|it| it.settings.workers = workers)).switch;
        script.allocations(&mut switch);
        assert_eq!([(); 3].map(|()| script.allocations(&mut switch)), [0; 3], "with {workers} workers");
        let counts = switch.counts();
        assert_eq!((counts.events["established"], counts.software_messages), (4 * 2 * u64::from(CALLS), 0));
        assert!(counts.sent["Path"] + counts.sent["Srefresh"] > counts.received["Path"], "the refresh timers have run");
        counts
    });
    assert!(counts.events["handed_to_owner"] > 0);
    counts
}

#[test]
fn mpls_calls_allocate_nothing() {
    assert_no_allocation(Setup::mpls(), &Script::new(Signal::Megabits(1.0), false, |message, _| message));
}

#[test]
fn calls_with_a_class_type_allocate_nothing_on_a_constrained_link() {
    let setup = Setup::mpls().changed(|it| it.settings.links[1].constraints.limits[1] = Some(80_000_000.into()));
    let with_class_type = |it: Message, _| if it.kind == Path { it.with(object(66, 1, &[1])) } else { it };
    assert_no_allocation(setup, &Script::new(Signal::Megabits(1.0), false, with_class_type));
}

#[test]
fn sonet_calls_with_identifiers_allocate_nothing() {
    let counts = assert_no_allocation(Setup::sonet(192), &Script::new(Signal::Sts1, false, Message::numbered));
    assert!(counts.events["retransmissions"] > 0 && counts.sent["Ack"] > 0);
}

#[test]
fn bundled_calls_allocate_nothing() {
    let script = Script::new(Signal::Megabits(1.0), true, |message, id| message.numbered(id).capable());
    let counts = assert_no_allocation(Setup::mpls(), &script);
    assert!(counts.received["Bundle"] > 0 && counts.sent["Bundle"] > 0);
}

#[test]
fn calls_with_many_opaque_objects_allocate_nothing() {
    let opaque = [object(204, 1, &[0; 150]), object(205, 1, &[0; 5]), object(180, 1, &[0])];
    assert_no_allocation(
        Setup::mpls(),
        &Script::new(Signal::Megabits(1.0), false, |message, _| message.followed_by(opaque.clone())),
    );
}

#[test]
fn the_counter_sees_the_control_thread_allocate() {
    let script = Script::new(Signal::Megabits(1.0), false, |message, _| {
        if message.kind == Resv { message.with(CALL.resv_conf().get(RESV_CONFIRM)) } else { message }
    });
    let mut switch = Rig::new(Setup::mpls()).switch;
    script.allocations(&mut switch);
    assert!(script.allocations(&mut switch) > 0);
}
