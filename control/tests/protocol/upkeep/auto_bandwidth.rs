//! A tunnel whose bandwidth follows its traffic.

use rsvpx_admission::Bandwidth;
use rsvpx_te::topology::TeLink;
use rsvpx_te::{AutoBandwidth, Change, Rejection, Request};

use super::network::*;
use crate::kit::*;

fn kilobits(rate: u64) -> Bandwidth {
    Bandwidth::from_bits_per_second(rate * 1000)
}

/// A sample takes a second.
fn auto() -> AutoBandwidth {
    AutoBandwidth { min: kilobits(100), max: kilobits(800), interval: seconds(5), threshold: 0.1 }
}

fn following(auto: AutoBandwidth) -> Request {
    Request { bandwidth: Bandwidth::ZERO, auto_bandwidth: Some(auto), ..cspf() }
}

/// Sends each of these rates, in kbit/s, for a second. Returns what the last second has brought.
#[track_caller]
fn carry(rig: &mut Rig, rates: &[u64]) -> Output {
    let mut output = Output(Vec::new());
    for rate in rates {
        output.of_kind(Path).nothing();
        // With its Ethernet header, each packet has 10 kbit.
        (0..rate / 10).for_each(|_| assert!(rig.way_of_packet(1236).is_some()));
        output = rig.wait(seconds(1));
    }
    output
}

/// The tunnel of a file, after an interval at 400 kbit/s.
fn adjusted_rig() -> (Rig, Call) {
    let mut rig = rig();
    let first = rig.keep(following(auto())).path_along(SHORT);
    rig.accept(first);
    assert_eq!(rig.tunnel().bandwidth, auto().min);
    let second = carry(&mut rig, &[50, 400, 200, 0, 50]).path_along(SHORT);
    rig.assert_carried_by(first);
    rig.accept(second);
    (rig, second)
}

#[test]
fn the_bandwidth_follows_the_highest_rate_within_the_range() {
    let (mut rig, _) = adjusted_rig();
    assert_eq!(rig.tunnel().bandwidth, kilobits(400));
    // The new LSP's counter starts at zero, and the change is below the threshold.
    carry(&mut rig, &[430, 370]).nothing();
    assert_eq!(rig.tunnel().auto_bandwidth.unwrap().measured, Some(kilobits(430)));
    carry(&mut rig, &[0; 3]).nothing();
    for (rate, expected) in [(900, auto().max), (0, auto().min)] {
        let call = carry(&mut rig, &[rate, 0, 0, 0, 0]).path_along(SHORT);
        rig.accept(call);
        assert_eq!(rig.tunnel().bandwidth, expected);
    }
    assert_eq!(rig.tunnel().auto_bandwidth.unwrap().adjustments, 3);
}

#[test]
fn a_refused_adjustment_leaves_the_lsp_and_says_so() {
    let (mut rig, old) = adjusted_rig();
    let new = carry(&mut rig, &[800; 5]).path_along(SHORT);
    rig.refuse(new, TAIL, NO_BANDWIDTH).one(PathTear, DOWN);
    rig.assert_carried_by(old);
    let tunnel = rig.tunnel();
    assert_eq!((tunnel.bandwidth, tunnel.auto_bandwidth.unwrap().adjustments), (kilobits(400), 1));
    assert!(tunnel.failure.unwrap().reason.contains("auto-bandwidth asked for 800"));
    carry(&mut rig, &[800; 5]).path_along(SHORT);
}

#[test]
fn an_operators_bandwidth_is_within_the_range_and_holds_for_an_interval() {
    let (mut rig, Call { tunnel, .. }) = adjusted_rig();
    let to = |rate| Change { bandwidth: Some(kilobits(rate)), ..Change::default() };
    let rejection = Rejection::OutsideAutoRange(tunnel, auto().min, auto().max);
    assert_eq!(rig.modify(tunnel, to(900)).1.outcome(), Err(rejection));
    carry(&mut rig, &[400; 3]);
    let ordered = rig.modify(tunnel, to(700)).0.path_along(SHORT);
    rig.accept(ordered);
    carry(&mut rig, &[400; 5]).path_along(SHORT);
}

#[test]
fn a_reload_keeps_the_adjusted_bandwidth_as_far_as_the_file_allows() {
    let (mut rig, call) = adjusted_rig();
    for auto in [auto(), AutoBandwidth { min: kilobits(50), ..auto() }] {
        rig.keep(following(auto)).nothing();
        assert_eq!((rig.tunnel().lsp_id, rig.tunnel().auto_bandwidth.unwrap().min), (Some(call.lsp), auto.min));
    }
    for (request, expected) in [
        (following(AutoBandwidth { max: kilobits(300), ..auto() }), 300),
        (Request { bandwidth: kilobits(600), ..following(auto()) }, 600),
        (Request { bandwidth: kilobits(200), ..cspf() }, 200),
    ] {
        let changed = rig.keep(request).path_along(SHORT);
        rig.accept(changed);
        assert_eq!((rig.tunnel().id, rig.tunnel().bandwidth), (call.tunnel, kilobits(expected)));
    }
    assert_eq!(rig.tunnel().auto_bandwidth, None);
}

#[test]
fn a_reload_whose_bandwidth_is_refused_can_be_repeated() {
    let (mut rig, _) = adjusted_rig();
    let wider = Request { bandwidth: kilobits(600), ..following(auto()) };
    let refused = rig.keep(wider.clone()).path_along(SHORT);
    rig.refuse(refused, TAIL, NO_BANDWIDTH);
    let granted = rig.keep(wider.clone()).path_along(SHORT);
    rig.keep(wider).nothing();
    rig.accept(granted);
    assert_eq!(rig.tunnel().bandwidth, kilobits(600));
}

#[test]
fn a_tunnel_that_stays_down_asks_for_its_least_bandwidth() {
    let (mut rig, call) = adjusted_rig();
    rig.advertise(|_, link| Some(TeLink { reservable: kilobits(200), unreserved: [kilobits(200); 8], ..link }));
    rig.refuse(call, DOWN.id, (2, 5));
    rig.wait(seconds(5)).of_kind(Path).nothing();
    let smaller = rig.await_successor(call, seconds(15)).path_along(SHORT);
    rig.accept(smaller);
    assert_eq!(rig.tunnel().bandwidth, auto().min);
}

#[test]
fn bad_settings_are_rejected() {
    for (request, expected) in [
        (following(AutoBandwidth { min: kilobits(900), ..auto() }), Rejection::BadAutoRange),
        (following(AutoBandwidth { interval: Duration::ZERO, ..auto() }), Rejection::BadAutoInterval),
        (following(AutoBandwidth { threshold: f64::NAN, ..auto() }), Rejection::BadAutoThreshold),
        (
            Request { bandwidth: kilobits(500), max_delay: Some(seconds(1)), ..following(auto()) },
            Rejection::CannotFollowTraffic,
        ),
    ] {
        assert_eq!(request.check(), Err(expected));
    }
}
