//! The unreserved bandwidth that a link advertises for each priority (RFC 3630, 2.5.8).

use std::collections::BTreeMap;

use rsvpx_admission::{BandwidthConstraints, BandwidthModel};

use crate::kit::tunnel::request;
use crate::kit::*;

const SE_STYLE: u8 = 0x04;
const SOFT_PREEMPTION: u8 = 0x40;

fn path_at(call: Call, priority: u8, flags: u8) -> Message {
    let flags = if call.shared { flags | SE_STYLE } else { flags };
    call.path().with(object(SESSION_ATTRIBUTE, 7, &[u32::from_be_bytes([priority, priority, flags, 0]), 0]))
}

fn unreserved_megabits(rig: &Rig) -> [u64; 8] {
    let unreserved = rig.switch.links()[usize::from(DOWN.link)].unreserved.unwrap();
    unreserved.map(|bandwidth| bandwidth.bits_per_second() / 1_000_000)
}

fn refusals(rig: &Rig) -> u64 {
    rig.switch.links()[usize::from(DOWN.link)].refusals
}

#[test]
fn a_booking_counts_at_its_holding_priority_and_below() {
    on_every_path(Setup::mpls(), |rig| {
        rig.send(UP, path_at(Call::mpls(1, 60.0), 3, 0)).one(Path, DOWN);
        assert_eq!(unreserved_megabits(rig), [100, 100, 100, 40, 40, 40, 40, 40]);
        // Nothing can preempt a Path that names no priority.
        rig.send(UP, Call::mpls(2, 10.0).path().without(SESSION_ATTRIBUTE)).one(Path, DOWN);
        assert_eq!((unreserved_megabits(rig), refusals(rig)), ([90, 90, 90, 30, 30, 30, 30, 30], 0));
        rig.send(UP, path_at(Call::mpls(3, 31.0), 7, 0)).one(PathErr, UP);
        assert_eq!((unreserved_megabits(rig), refusals(rig)), ([90, 90, 90, 30, 30, 30, 30, 30], 1));
    });
}

#[test]
fn a_softly_preempted_lsp_holds_nothing() {
    on_every_path(Setup::mpls(), |rig| {
        let victim = Call { shared: true, ..Call::mpls(1, 80.0) };
        rig.send(UP, path_at(victim, 6, SOFT_PREEMPTION)).one(Path, DOWN);
        rig.send(DOWN, victim.resv(OUT_LABEL)).one(Resv, UP);
        rig.send(UP, path_at(Call::mpls(2, 30.0), 2, 0));
        let expected = [100, 100, 70, 70, 70, 70, 70, 70];
        assert_eq!((rig.switch.connections().len(), unreserved_megabits(rig)), (2, expected));
        rig.send(UP, victim.path_tear());
        assert_eq!(unreserved_megabits(rig), expected);
    });
}

#[test]
fn the_limit_of_class_type_0_is_not_overstated() {
    let mut constraints = BandwidthConstraints { model: BandwidthModel::MaximumAllocation, ..Default::default() };
    constraints.limits[0] = Some(request(50).bandwidth);
    on_every_path(Setup::mpls().changed(|it| it.settings.links[1].constraints = constraints), |rig| {
        rig.send(UP, path_at(Call::mpls(1, 20.0), 6, 0)).one(Path, DOWN);
        assert_eq!(unreserved_megabits(rig), [50, 50, 50, 50, 50, 50, 30, 30]);
    });
}

/// The priority and the megabits of each LSP, by tunnel and LSP ID.
type Lsps = BTreeMap<(u16, u16), (u8, u64)>;

fn is_shared(tunnel: u16) -> bool {
    tunnel.is_multiple_of(2)
}

/// The link's bandwidth, less all that a new LSP of this set-up priority could not preempt.
fn modelled(lsps: &Lsps, setup: u8) -> u64 {
    let kept_by = |tunnel: u16| -> u64 {
        let own = || lsps.range((tunnel, 0)..=(tunnel, u16::MAX)).map(|(_, &lsp)| lsp);
        match is_shared(tunnel) {
            true if own().any(|(holding, _)| holding <= setup) => own().map(|(_, rate)| rate).max().unwrap(),
            true => 0,
            false => own().filter(|&(holding, _)| holding <= setup).map(|(_, rate)| rate).sum(),
        }
    };
    LINK_MEGABITS - (0..8).map(kept_by).sum::<u64>()
}

#[test]
fn a_new_session_is_admitted_exactly_if_it_fits_what_is_advertised() {
    let (mut refused, mut preempted) = (0, 0);
    for seed in 0..12 {
        let (mut random, mut lsps) = (fastrand::Rng::with_seed(seed), Lsps::new());
        let (fast_path, workers) = [(true, 1), (true, 2), (false, 1)][seed as usize % 3];
        let setup = Setup::mpls().changed(|it| (it.settings.fast_path, it.settings.workers) = (fast_path, workers));
        let rig = &mut Rig::new(setup);
        for _ in 0..150 {
            let (tunnel, lsp, priority, rate) =
                (random.u16(0..8), random.u16(1..3), random.u8(0..8), random.u64(1..40));
            let call = Call { lsp, shared: is_shared(tunnel), ..Call::mpls(tunnel, rate as f32) };
            if random.u8(0..4) == 0 {
                rig.send(UP, call.path_tear());
                lsps.remove(&(tunnel, lsp));
            } else {
                let fits = rate <= unreserved_megabits(rig)[usize::from(priority)];
                let errors = rig.send(UP, path_at(call, priority, 0)).of_kind(PathErr).0;
                let (own, victims): (Vec<_>, Vec<_>) = errors.iter().partition(|error| error.error() == (1, 2));
                if lsps.keys().all(|name| name.0 != tunnel) {
                    assert_eq!(own.is_empty(), fits, "seed {seed}: {rate} at {priority} beside {lsps:?}");
                }
                if own.is_empty() {
                    lsps.insert((tunnel, lsp), (priority, rate));
                }
                for victim in &victims {
                    let name = (victim.get(SESSION).words[1] as u16, victim.get(SENDER_TEMPLATE).words[1] as u16);
                    lsps.remove(&name).unwrap();
                }
                (refused, preempted) = (refused + own.len(), preempted + victims.len());
            }
            let expected = std::array::from_fn(|setup| modelled(&lsps, setup as u8));
            assert_eq!(unreserved_megabits(rig), expected, "seed {seed}: {lsps:?}");
        }
    }
    assert!(refused > 100 && preempted > 50, "the calls are to contend: {refused} refused, {preempted} preempted");
}
