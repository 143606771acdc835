//! Timed reservations. Sections and figures are those of the ERVC paper. Times are in milliseconds, and the link has
//! 100 Mbit/s.

use rsvpx_admission::{Extent, Size};
use rsvpx_control::report::TunnelState;
use rsvpx_te::{Request, Schedule};
use rsvpx_wire::Step;

use crate::kit::bound::datagram;
use crate::kit::tunnel::*;
use crate::kit::*;
use crate::tshark::assert_read;

const TIMING: u8 = 124;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Timing {
    is_committed: bool,
    start: u64,
    wait: u64,
    offset: u64,
    megabits: u64,
    least: u64,
    kilobytes: u64,
    duration: u64,
}

fn halves<const N: usize>(longs: [u64; N]) -> Vec<u32> {
    longs.into_iter().flat_map(|long| [(long >> 32) as u32, long as u32]).collect()
}

impl Timing {
    fn object(self) -> Object {
        let longs = [
            self.start,
            self.wait,
            self.offset,
            self.megabits * 1000,
            self.least * 1000,
            self.kilobytes,
            self.duration,
        ];
        private(TIMING, 1, &[vec![self.is_committed.into()], halves(longs.map(|long| long * 1000))].concat())
    }

    fn path(self, tunnel: u16) -> Message {
        Call::mpls(tunnel, self.megabits as f32).routed_path().with(self.object())
    }
}

fn window(start: u64, duration: u64, megabits: u64) -> Timing {
    Timing { start, duration, megabits, least: megabits, ..Timing::default() }
}

fn grant(offset: u64, megabits: u64, duration: u64) -> Object {
    private(252, 3, &halves([offset * 1000, megabits * 1_000_000, duration * 1000]))
}

/// [`DOWN`] is known to be the egress.
fn last_hop() -> Setup {
    Setup::mpls().changed(|it| {
        it.settings.processing_delay = ms(0);
        it.settings.links[1].peer = Some(Step { address: DOWN.address, router_id: TAIL });
    })
}

impl Rig {
    /// Returns the incoming label.
    fn book(&mut self, tunnel: u16, asked: Timing) -> u32 {
        self.send(UP, asked.path(tunnel)).one(Path, DOWN);
        let resv =
            Call::mpls(tunnel, asked.megabits as f32).resv(OUT_LABEL).with(grant(0, asked.megabits, asked.duration));
        self.send(DOWN, resv).one(Resv, UP).label()
    }

    /// From when on, and how many megabits.
    fn bookings(&self) -> Vec<(u64, u64)> {
        self.switch.links()[1]
            .bookings
            .iter()
            .map(|step| (step.in_us / 1000, step.booked.bits_per_second() / 1_000_000))
            .collect()
    }
}

/// Figure 2: half of the link is taken for 14 ms more. A call for all of it is admitted if its round trip is 30 ms, and
/// with an offset of 4 ms if that is 10 ms and its limit 18 ms. An immediate one is refused.
#[test]
fn figure_2() {
    for (round_trip, limit, offset) in [(30, 30, Some(0)), (10, 18, Some(4)), (10, 14, Some(4)), (10, 13, None)] {
        let ten_gigabits = last_hop().changed(|it| it.settings.links[1].bandwidth = request(10_000).bandwidth);
        on_every_path(ten_gigabits, |rig| {
            rig.book(1, window(0, 14, 5000));
            assert_eq!(rig.refusal(Call::mpls(2, 10_000.0).path()), (1, 2));
            let asked = Timing { wait: limit - round_trip, kilobytes: 25_000, ..window(round_trip, 0, 10_000) };
            let heard = rig.send(UP, asked.path(3));
            let Some(offset) = offset else {
                return assert_eq!(heard.one(PathErr, UP).error_flags(), PATH_STATE_REMOVED);
            };
            let start = round_trip + offset;
            assert_eq!(
                heard.one(Path, DOWN).get(TIMING),
                Timing { start, wait: limit - start, offset, ..asked }.object()
            );
            assert!(rig.bookings().ends_with(&[(start, 10_000), (start + 20, 0)]));
        });
    }
}

/// Section 3.2: a node grants what is left, holds it until D + I/M, and trims to the outcome. At the end it is free by
/// itself.
#[test]
fn a_hold_allows_for_later_hops_until_it_is_trimmed() {
    on_every_path(Setup::mpls(), |rig| {
        rig.establish(Call::mpls(9, 40.0));
        let asked = Timing { wait: 50, least: 10, kilobytes: 1000, ..window(100, 0, 80) };
        assert_eq!(rig.send(UP, asked.path(1)).one(Path, DOWN).get(TIMING), Timing { megabits: 60, ..asked }.object());
        assert_eq!(rig.bookings(), [(0, 0), (100, 60), (950, 0)]);
        assert_eq!(rig.send(DOWN, CALL.resv(OUT_LABEL).with(grant(51, 10, 800))).one(ResvErr, DOWN).error(), (21, 3));
        let resv = rig.send(DOWN, CALL.resv(OUT_LABEL).with(grant(20, 40, 200))).one(Resv, UP);
        assert_eq!((resv.get(252), rig.bookings()), (grant(20, 40, 200), vec![(0, 0), (120, 40), (320, 0)]));
        assert_eq!(rig.reserved_megabits(DOWN), 80);
        assert_eq!(rig.refusal(Call::mpls(8, 21.0).path()), (1, 2));
        rig.wait(ms(322)).nothing();
        rig.send(UP, Call::mpls(9, 40.0).path_tear());
        rig.assert_nothing_held();
        assert_read(&rig.frames, &[Path, Resv, PathErr, ResvErr, PathTear], &["VENDOR PRIVATE"]);
    });
}

/// Section 3.2: a refusal further on, or a release, frees the window early.
#[test]
fn a_refusal_or_a_teardown_frees_the_window() {
    for (node, message) in [(DOWN, CALL.path_err(PATH_STATE_REMOVED, (1, 2))), (UP, CALL.path_tear())] {
        on_every_path(Setup::mpls(), |rig| {
            rig.send(UP, window(5000, 5000, 100).path(1)).one(Path, DOWN);
            rig.send(node, message.clone());
            rig.assert_nothing_held();
        });
    }
}

#[test]
fn the_fabric_and_the_policer_open_and_close_with_the_window() {
    on_every_path(Setup::queued(), |rig| {
        let label = rig.book(1, window(100, 200, 8));
        let mut passed = |pause: u64| {
            rig.wait(ms(pause));
            rig.offer(&vec![datagram(Some(label), 1, 1000); 30], ms(5)).len()
        };
        // A bucket of 10 ms, T0 and two of the longest packets.
        assert_eq!([90, 5, 190, 10].map(&mut passed), [0, 15, 15, 0]);
        rig.assert_nothing_held();
    });
}

/// Section 3.3: a commit that is lost is made good by a refresh. Until then the whole hold stands.
#[test]
fn a_refresh_makes_a_lost_commit_good() {
    let mut egress = Rig::new(Setup::mpls());
    let asked = Timing { wait: 9000, ..window(100_000, 1000, 10) };
    let path = |asked: Timing| CALL.ending_here().path().with(asked.object());
    let lost = egress.send(UP, path(asked)).one(Resv, UP);
    let refresh = egress.send(UP, path(Timing { start: 98_000, ..asked })).one(Resv, UP);
    assert_eq!((lost.get(252), refresh.get(252)), (grant(0, 10, 1000), grant(0, 10, 1000)));

    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, asked.path(1)).one(Path, DOWN);
        assert_eq!(rig.wait(seconds(3)).one(Path, DOWN).get(TIMING).words[3] / 100_000, 979);
        rig.wait(seconds(43));
        rig.send(UP, Timing { start: 54_000, ..asked }.path(1)).nothing();
        assert_eq!(rig.bookings(), [(0, 0), (54_000, 10), (64_000, 0)]);
        rig.send(DOWN, CALL.resv(OUT_LABEL).with(refresh.get(252))).one(Resv, UP);
        assert_eq!(rig.bookings(), [(0, 0), (54_000, 10), (55_000, 0)]);
    });
}

/// Appendix A: the ends have dropped a call before the middle gives its capacity to another.
#[test]
fn the_ends_give_up_before_the_middle() {
    on_every_path(Setup::mpls(), |rig| {
        rig.book(1, window(0, 3_600_000, 100));
        let heard = rig.wait(seconds(100));
        rig.send(UP, Timing { is_committed: true, ..window(0, 3_500_000, 100) }.path(1));
        assert!(heard.of_kind(PathErr).0.is_empty());
        let heard = rig.wait(seconds(58));
        heard.of_kind(PathErr).one(PathErr, UP);
        heard.of_kind(PathTear).one(PathTear, DOWN);
        assert_eq!([58, 2].map(|time| (rig.wait(seconds(time)), rig.reserved_megabits(DOWN)).1), [100, 0]);
    });
}

/// Appendix B: a restarted node refuses new calls, and learns the running and the future ones from their refreshes.
#[test]
fn a_restarted_switch_relearns_its_calls() {
    let mut upstream = Rig::new(last_hop());
    upstream.book(1, window(0, 100_000, 100));
    upstream.book(2, window(100_000, 500_000, 100));
    let refreshes = upstream.wait(seconds(46)).of_kind(Path).0;
    on_every_path(Setup::mpls().changed(|it| it.settings.relearns_timed_calls = true), |rig| {
        assert_eq!(rig.refusal(window(900_000, 10, 1).path(3)), (1, 0x8002));
        for tunnel in [1, 2] {
            let refresh = refreshes.iter().find(|it| it.get(SESSION).words[1] == u32::from(tunnel)).unwrap();
            rig.wait(refresh.at.saturating_sub(rig.switch.now()));
            let start = (seconds(100 * u64::from(tunnel - 1))).saturating_sub(refresh.at);
            assert!((u64::from(refresh.get(TIMING).words[3])).abs_diff(start.as_micros() as u64) <= 1);
            rig.send(UP, Call::mpls(tunnel, 100.0).routed_path().with(refresh.get(TIMING)))
                .of_kind(Path)
                .0
                .pop()
                .unwrap();
        }
        assert_eq!((rig.switch.connections().len(), rig.reserved_megabits(DOWN)), (2, 100));
        rig.wait(seconds(158) - rig.switch.now());
        assert_eq!(rig.refusal(window(0, 10, 1).path(3)), (1, 2));
        rig.send(UP, window(900_000, 10, 1).path(3)).one(Path, DOWN);
    });
}

/// RFC 2205, 3.10: another vendor's object of this class is unknown. A window is only for an LSP without a delay bound.
#[test]
fn what_is_not_a_sound_timed_call_is_refused() {
    on_every_path(Setup::mpls(), |rig| {
        let mut foreign = window(0, 1, 1).object();
        foreign.words[0] = 9;
        assert_eq!(rig.refusal(CALL.path().with(foreign)), (13, 0x7c01));
        assert_eq!(rig.refusal(window(0, 1, 1).path(1).followed_by([object(99, 1, &[0])])), (13, 0x6301));
        assert_eq!(rig.refusal(window(0, 1, 1).path(1).without(LABEL_REQUEST)), (21, 2));
        for bad in [window(0, 0, 1), window(0, 1, 0), Timing { least: 2, ..window(0, 1, 1) }, window(1 << 50, 1, 1)] {
            assert_eq!(rig.refusal(bad.path(1)), (21, 4));
        }
        rig.assert_nothing_held();
    });
}

fn transfer(start: Option<Duration>) -> Request {
    let schedule = Schedule {
        extent: Extent::Size(Size(125_000)),
        start,
        wait: ms(50),
        least_bandwidth: Some(request(1).bandwidth),
    };
    Request { schedule: Some(schedule), ..carrier() }
}

#[test]
fn a_head_end_sends_only_inside_its_window() {
    on_every_path(Setup::mpls(), |rig| {
        let (call, answer) = rig.dial(transfer(Some(ms(30))));
        rig.wait(ms(10));
        rig.send(DOWN, call.resv(OUT_LABEL).with(grant(4, 5, 200))).nothing();
        let tunnel = answer.tunnel();
        assert_eq!(
            (tunnel.starts_in_us, tunnel.duration_us, tunnel.offset_us),
            (Some(24_000), Some(200_000), Some(4000))
        );
        assert_eq!(tunnel.bandwidth, request(5).bandwidth);
        let ways = [23, 1, 199, 1].map(|time| (rig.wait(ms(time)).nothing(), rig.way_of_prefix()).1);
        assert_eq!(ways, [None, Some((1, OUT_LABEL)), Some((1, OUT_LABEL)), None]);
        assert_eq!(rig.switch.tunnels(), []);
        rig.assert_nothing_held();
    });
}

#[test]
fn an_answer_after_the_start_fails_or_moves_the_start() {
    on_every_path(Setup::mpls(), |rig| {
        let late_answer = |rig: &mut Rig, start, round_trip| {
            let (call, answer) = rig.dial(transfer(start));
            rig.wait(ms(round_trip));
            (rig.send(DOWN, call.resv(OUT_LABEL).with(grant(0, 10, 100))), answer)
        };
        let (heard, answer) = late_answer(rig, Some(ms(30)), 40);
        heard.one(PathTear, DOWN);
        assert_eq!(answer.tunnel().state, TunnelState::Failed);
        // Even the latest window is over by then.
        let (heard, answer) = late_answer(rig, None, 1500);
        let again = heard.of_kind(Path).one(Path, DOWN);
        rig.send(DOWN, Call::of(&again).resv(OUT_LABEL).with(grant(0, 10, 100)));
        assert_eq!(answer.tunnel().starts_in_us, Some(3_000_000));
    });
}
