//! Random calls on a constrained link, beside a model that adds every sum up afresh from the RFCs' definitions.

use std::collections::BTreeMap;

use super::*;

const STEPS: usize = 150;

#[derive(Clone, Copy, Debug)]
struct Lsp {
    class: u8,
    /// In megabits: what the Path asks for, and what a Resv does.
    asked: u64,
    granted: Option<u64>,
}

#[derive(Clone, Debug)]
struct Model {
    kind: BandwidthModel,
    limits: Vec<(usize, u64)>,
    /// By tunnel and LSP ID.
    lsps: BTreeMap<(u16, u16), Lsp>,
}

/// The senders of these tunnels share their bandwidth.
fn is_shared(tunnel: u16) -> bool {
    tunnel.is_multiple_of(2)
}

/// Each tunnel keeps one priority. A third of them may preempt.
fn priorities(tunnel: u16) -> [u8; 2] {
    [if tunnel.is_multiple_of(3) { 2 } else { 7 }; 2]
}

impl Model {
    fn total(&self, counts: impl Fn(&Lsp) -> bool) -> u64 {
        let of_tunnel = |tunnel: u16| {
            let lsps = self.lsps.iter().filter(|(name, lsp)| name.0 == tunnel && counts(lsp));
            let rates = lsps.map(|(_, lsp)| lsp.asked.max(lsp.granted.unwrap_or(0)));
            if is_shared(tunnel) { rates.max().unwrap_or(0) } else { rates.sum() }
        };
        (0..10).map(of_tunnel).sum()
    }

    fn under_each_constraint(&self) -> Vec<u64> {
        let last = |first: u8| if self.kind == RussianDolls { 7 } else { first };
        let under = |first: u8| (first..=last(first)).map(|class| self.total(|lsp| lsp.class == class)).sum();
        self.limits.iter().map(|&(number, _)| under(number as u8)).collect()
    }

    fn is_within_limits(&self) -> bool {
        self.total(|_| true) <= LINK_MEGABITS
            && self.under_each_constraint().iter().zip(&self.limits).all(|(reserved, (_, limit))| reserved <= limit)
    }

    fn with(&self, name: (u16, u16), lsp: Lsp) -> Self {
        let mut changed = self.clone();
        changed.lsps.insert(name, lsp);
        changed
    }

    /// Sharers of several class types are the one case in which the switch may see less to preempt than there is.
    fn has_mixed_sharers(&self) -> bool {
        let differ = |(one, lsp): (&(u16, u16), &Lsp)| {
            self.lsps.iter().any(|(other, its)| one.0 == other.0 && is_shared(one.0) && lsp.class != its.class)
        };
        self.lsps.iter().any(differ)
    }

    /// Returns how many LSPs the Path has preempted.
    fn take_path(&mut self, rig: &mut Rig, call: Call, class: u8, asked: u64) -> usize {
        let name = (call.tunnel, call.lsp);
        let known = self.lsps.get(&name).copied();
        let mut wanted = self.with(name, Lsp { class, asked, granted: known.and_then(|it| it.granted) });
        let may_preempt = known.is_none() && priorities(call.tunnel)[0] < 7;
        let mut at_best = wanted.clone();
        at_best.lsps.retain(|name, _| !may_preempt || priorities(name.0)[1] < 7);

        let heard = rig.send(UP, path_at(call, class, priorities(call.tunnel)));
        let is_refused = heard.of_kind(PathErr).0.iter().any(|error| error.error() == NO_BANDWIDTH);
        let victims = heard.of_kind(PathTear).0;
        if !self.has_mixed_sharers() || !may_preempt {
            assert_eq!(is_refused, !at_best.is_within_limits(), "{call:?} in class type {class}, beside {self:?}");
        }
        assert!(victims.is_empty() || !is_refused && !wanted.is_within_limits(), "preempted in vain, beside {self:?}");
        for victim in victims.iter().map(|tear| Call::of(tear)) {
            assert_eq!(priorities(victim.tunnel)[1], 7);
            wanted.lsps.remove(&(victim.tunnel, victim.lsp));
        }
        if !is_refused {
            *self = wanted;
        }
        victims.len()
    }

    fn take_resv(&mut self, rig: &mut Rig, call: Call, granted: u64) {
        let Some(&lsp) = self.lsps.get(&(call.tunnel, call.lsp)) else { return };
        let wanted = self.with((call.tunnel, call.lsp), Lsp { granted: Some(granted), ..lsp });
        let is_refused = !rig.send(DOWN, call.resv(OUT_LABEL)).of_kind(ResvErr).0.is_empty();
        assert_eq!(is_refused, !wanted.is_within_limits(), "a Resv of {call:?}, beside {self:?}");
        if !is_refused {
            *self = wanted;
        }
    }
}

#[test]
fn admission_and_preemption_agree_with_the_model() {
    let mut victims = 0;
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (kind, limits) = match seed % 2 {
            0 => (RussianDolls, vec![(1, random.u64(40..80)), (random.usize(2..4), random.u64(10..40))]),
            _ => (MaximumAllocation, (random.usize(0..2)..3).map(|number| (number, random.u64(10..70))).collect()),
        };
        let (fast_path, workers) = [(true, 1), (true, 2), (false, 1)][seed as usize % 3];
        let setup = constrained(kind, &limits);
        let rig =
            &mut Rig::new(setup.changed(|it| (it.settings.fast_path, it.settings.workers) = (fast_path, workers)));
        let mut model = Model { kind, limits, lsps: BTreeMap::new() };
        for _ in 0..STEPS {
            let (tunnel, lsp, rate) = (random.u16(0..10), random.u16(1..3), random.u64(0..30));
            let call = Call { lsp, shared: is_shared(tunnel), ..Call::mpls(tunnel, rate as f32) };
            match random.u8(0..10) {
                0..4 => victims += model.take_path(rig, call, (tunnel % 4) as u8, rate),
                4 => victims += model.take_path(rig, call, random.u8(0..4), rate),
                5..7 => model.take_resv(rig, call, rate),
                7 => {
                    rig.send(DOWN, call.resv_tear());
                    model.lsps.entry((tunnel, lsp)).and_modify(|it| it.granted = None);
                }
                _ => {
                    rig.send(UP, call.path_tear());
                    model.lsps.remove(&(tunnel, lsp));
                }
            }
            assert!(model.is_within_limits(), "seed {seed}: {model:?}");
            let expected = (model.total(|_| true), model.under_each_constraint());
            assert_eq!((rig.reserved_megabits(DOWN), reserved(rig)), expected, "seed {seed}: {model:?}");
        }
    }
    assert!(victims > 50, "the calls are to contend, but only {victims} were preempted");
}
