//! Signaling a delay bound, and standard reservations on a link with queues.

use rsvpx_admission::Size;
use rsvpx_control::report::TunnelState;
use rsvpx_datapath::Scheduling;
use rsvpx_te::{Rejection, Request};

use crate::kit::bound::*;
use crate::kit::tunnel::*;
use crate::kit::*;

const DELAY: (u8, u16) = (1, 1);
const RATE: (u8, u16) = (1, 2);
const BURST: (u8, u16) = (1, 0x8001);

fn hop_delay(delay: Duration) -> [u32; 3] {
    [252 << 24 | 12 << 16, 32473, delay.as_micros() as u32]
}

/// A node holds a place, adds its delay to Dtot and Dsum, and records itself. The Resv brings the sum back.
#[test]
fn a_hop_adds_its_promise_and_the_resv_confirms_it() {
    for port in [None, Some(5000)] {
        on_every_path(Setup::queued(), |rig| {
            let flow = Bounded { port, so_far: ms(30), ..BOUNDED };
            let path = rig.send(UP, flow.path()).one(Path, DOWN);
            assert_eq!(
                (path.get(SENDER_TSPEC), path.get(ADSPEC)),
                (flow.traffic(SENDER_TSPEC), guaranteed_adspec(2, 100.0, ms(50)))
            );
            assert_eq!(path.get(RECORD_ROUTE), recorded_route(&[strict(DOWN.gateway()), strict(UP.address)]));
            // b + r * (Dsum + T0).
            assert_eq!((rig.queue().flows, rig.queue().booked), (1, Size(3000 + 4000)));
            let resv = rig.send(DOWN, flow.resv(&path)).one(Resv, UP);
            assert_eq!((resv.get(FLOWSPEC), resv.get(ADSPEC)), (flow.traffic(FLOWSPEC), path.get(ADSPEC)));
            assert_eq!(resv.get(RECORD_ROUTE).words[2..5], hop_delay(ms(20)));
            let connection = rig.connection();
            assert_eq!((connection.delay_us, connection.software), (Some(20_000), !rig.setup.settings.fast_path));
            rig.send(UP, flow.named(flow.call.path_tear())).one(PathTear, DOWN);
            rig.assert_nothing_held();
        });
    }
}

#[test]
fn a_refusal_says_what_is_lacking() {
    on_every_path(Setup::queued(), |rig| {
        let elsewhere = Bounded { call: Call { tail: SIDE.address, ..CALL }, ..BOUNDED };
        let mut broken = BOUNDED.path().get(ADSPEC);
        broken.words[10] |= 1 << 23;
        for (path, error) in [
            (Bounded { so_far: ms(66), ..BOUNDED }.path(), DELAY),
            (Bounded { megabits: 21.0, ..BOUNDED }.path(), RATE),
            (Bounded { burst: 45_000.0, ..BOUNDED }.path(), BURST),
            (elsewhere.path(), DELAY),
            (
                Bounded { port: Some(1), call: Call { tail: SIDE.address, ..CALL }, ..BOUNDED }
                    .path()
                    .with(explicit_route(&[strict(ROUTER_ID), strict(DOWN.address)])),
                DELAY,
            ),
            (BOUNDED.path().with(broken), DELAY),
            (BOUNDED.path().without(ADSPEC), (21, 5)),
            (Bounded { burst: f32::NAN, ..BOUNDED }.path(), (21, 4)),
        ] {
            let refusal = rig.send(UP, path).one(PathErr, UP);
            assert_eq!((refusal.error(), refusal.error_flags()), (error, PATH_STATE_REMOVED));
            rig.assert_nothing_held();
        }
        let routed = Packet { ttl: 63, ..UP.packet(&BOUNDED.path()) };
        assert_eq!(rig.send_packets(UP, &[routed]).one(PathErr, UP).error(), (24, 8));
        rig.grant(Bounded { so_far: ms(65), ..BOUNDED });
    });
}

#[test]
fn a_path_err_or_the_timer_frees_what_no_resv_has_confirmed() {
    on_every_path(Setup::queued(), |rig| {
        rig.send(UP, BOUNDED.path()).one(Path, DOWN);
        rig.send(DOWN, CALL.path_err(0, RATE)).exactly([(PathErr, UP), (PathTear, DOWN)]);
        rig.assert_nothing_held();

        rig.send(UP, BOUNDED.path()).one(Path, DOWN);
        rig.wait(seconds(29));
        rig.send(UP, BOUNDED.path()).nothing();
        assert_eq!(rig.queue().flows, 1);
        rig.wait(seconds(2)).of_kind(PathTear).one(PathTear, DOWN);
        rig.assert_nothing_held();

        rig.grant(BOUNDED);
        rig.wait(seconds(60)).of_kind(PathTear).nothing();
        rig.send(DOWN, CALL.resv_tear()).one(ResvTear, UP);
        rig.wait(seconds(31)).of_kind(PathTear).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

#[test]
fn a_changed_path_is_admitted_again_and_a_refused_change_leaves_the_promise() {
    on_every_path(Setup::queued(), |rig| {
        rig.grant(BOUNDED);
        let larger = Bounded { megabits: 15.0, burst: 1500.0, ..BOUNDED };
        let path = rig.send(UP, larger.path()).one(Path, DOWN);
        rig.send(DOWN, CALL.path_err(0, RATE)).one(PathErr, UP);
        assert_eq!((rig.queue().flows, rig.queue().booked), (2, Size(3250 + 5250)));
        rig.send(DOWN, larger.resv(&path)).one(Resv, UP);
        // It would not fit beside the old one.
        let smaller = Bounded { megabits: 10.0, ..larger };
        let path = rig.send(UP, smaller.path()).one(Path, DOWN);
        rig.send(DOWN, smaller.resv(&path)).one(Resv, UP);
        let refusal = rig.send(UP, Bounded { burst: 50_000.0, ..BOUNDED }.path()).one(PathErr, UP);
        assert_eq!((refusal.error(), refusal.error_flags()), (BURST, 0));
        assert_eq!((rig.queue().flows, rig.queue().booked), (1, Size(5250)));
        rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

/// The egress returns the final ADSPEC, and for a plain flow the route, with itself at the end.
#[test]
fn the_egress_answers_with_the_contract() {
    on_every_path(Setup::queued(), |rig| {
        let flow = Bounded { call: CALL.ending_here(), port: Some(5000), so_far: ms(85), ..BOUNDED };
        let resv = rig.send(UP, flow.path()).one(Resv, UP);
        assert_eq!(resv.classes()[3..8], [EXPLICIT_ROUTE, ADSPEC, STYLE, FLOWSPEC, FILTER_SPEC]);
        assert_eq!(resv.get(EXPLICIT_ROUTE), explicit_route(&[strict(UP.address), strict(ROUTER_ID)]));
        assert_eq!((resv.get(ADSPEC), resv.get(FLOWSPEC)), (flow.path().get(ADSPEC), flow.traffic(FLOWSPEC)));
        assert_eq!(rig.refusal(Bounded { port: Some(1), so_far: ms(86), ..flow }.path()), DELAY);
    });
}

/// RFC 2212: a standard Path learns the link's D, and the Resv is admitted. A refusal is a ResvErr.
#[test]
fn standard_reservations_take_a_place_with_their_resv() {
    on_every_path(Setup::queued(), |rig| {
        let flow = Bounded { port: Some(5000), ..BOUNDED };
        let path = rig.send(UP, flow.path().with(token_bucket(SENDER_TSPEC, 1.0))).one(Path, DOWN);
        assert_eq!((path.get(ADSPEC), rig.queue().flows), (guaranteed_adspec(2, 100.0, ms(20)), 0));
        let resv = |flowspec| flow.resv(&path).without(ADSPEC).with(flowspec);
        let too_much = Bounded { megabits: 21.0, ..flow }.traffic(FLOWSPEC);
        assert_eq!(rig.send(DOWN, resv(too_much)).one(ResvErr, DOWN).error(), RATE);
        for (flowspec, rate) in [(flow.traffic(FLOWSPEC), 1_000_000), (token_bucket(FLOWSPEC, 2.0), 2_000_000)] {
            rig.send(DOWN, resv(flowspec)).one(Resv, UP);
            assert_eq!((rig.queue().flows, rig.queue().reserved.bits_per_second()), (1, rate));
        }
        let later = Bounded { so_far: ms(30), ..flow }.path().with(token_bucket(SENDER_TSPEC, 1.0));
        rig.send(UP, later).one(Path, DOWN);
        assert_eq!(rig.queue().booked, Size(1000 + 8000), "bursts grow with Dsum");
        rig.send(DOWN, flow.named(CALL.resv_tear())).one(ResvTear, UP);
        assert_eq!(rig.queue().flows, 0);
        rig.establish(Call::mpls(2, 50.0));
        assert_eq!(rig.queue().flows, 0, "an LSP of Controlled-Load service is best effort");
    });
}

/// A message of 12,500 bytes takes 1 ms, and may find a frame of 1,778 bytes in its way.
#[test]
fn a_deadline_link_counts_pending_channels_and_shares_the_slack() {
    on_every_path(Setup::scheduled(Scheduling::Deadline), |rig| {
        let flow = |tunnel| Bounded { megabits: 5.0, burst: 12_500.0, ..BOUNDED.numbered(tunnel) };
        let channel = |tunnel| flow(tunnel).path().with(object(252, 1, &[32473, 20_000, 15_000]));
        let [first, second] = [1, 2].map(|tunnel| rig.send(UP, channel(tunnel)).one(Path, DOWN));
        assert_eq!([&first, &second].map(|path| path.get(ADSPEC).words[14]), [3143, 4143]);
        let resv = rig.send(DOWN, flow(1).resv(&first)).one(Resv, UP);
        assert_eq!(resv.get(RECORD_ROUTE).words[2..5], hop_delay(Duration::from_micros(3143 + (15_000 - 3143) / 2)));
        assert!(rig.switch.connections().iter().all(|connection| connection.software));

        // The slack that it has taken is not there any more.
        let slower = flow(1).resv(&first).with(guaranteed_adspec(2, 100.0, ms(14)));
        assert_eq!(rig.send(DOWN, slower).of_kind(PathErr).one(PathErr, UP).error(), DELAY);
        rig.send(UP, flow(2).call.path_tear());
        rig.wait(ms(50));
        rig.assert_nothing_held();
    });
}

#[test]
fn a_head_end_reports_what_each_hop_has_promised() {
    on_every_path(Setup::queued(), |rig| {
        let asked = Request { max_delay: Some(ms(85)), ..request(1) };
        let (output, answer) = rig.connect(asked.clone());
        let path = output.one(Path, DOWN);
        let (tspec, call) = (path.get(SENDER_TSPEC).words, Call { shared: false, ..Call::of(&path) });
        assert_eq!((f32::from_bits(tspec[4]), tspec[9], tspec[10]), (3000.0, tspec[3], 61_000));
        let record = [&strict(DOWN.address)[..], &hop_delay(ms(30)), &strict(TAIL)].concat();
        let resv = Bounded { call, ..BOUNDED }.resv(&path).with(guaranteed_adspec(2, 100.0, ms(50)));
        rig.send(DOWN, resv.with(object(RECORD_ROUTE, 1, &record))).nothing();
        let tunnel = answer.tunnel();
        assert_eq!((tunnel.granted_delay_us, tunnel.own_delay_us), (Some(50_000), Some(20_000)));
        assert_eq!(tunnel.route.iter().map(|hop| hop.delay_us).collect::<Vec<_>>(), [Some(30_000), None]);

        let (call, answer) = rig.dial(asked.clone());
        rig.send(DOWN, call.resv(OUT_LABEL)).one(PathTear, DOWN);
        let tunnel = answer.tunnel();
        assert!(tunnel.state == TunnelState::Failed && tunnel.failure.unwrap().reason.contains("not confirmed"));

        assert_eq!(
            rig.rejection(Request { burst: Some(Size(15_000)), ..asked.clone() }),
            Rejection::BoundBelowBurst(ms(120))
        );
        assert_eq!(rig.rejection(Request { interval: Some(ms(10)), ..asked }), Rejection::RateOrInterval);
    });
}

#[test]
fn a_route_can_move_a_flow_to_a_deadline_link() {
    let setup =
        Setup::queued().changed(|it| it.settings.links[usize::from(SIDE.link)].scheduling = Scheduling::Deadline);
    on_every_path(setup, |rig| {
        rig.grant(BOUNDED);
        rig.change_network(|it| it.add_route("203.0.113.9/32", SIDE.address));
        rig.wait(seconds(3)).exactly([(ResvTear, UP), (PathTear, DOWN), (Path, SIDE)]);
    });
}
