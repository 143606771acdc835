//! The targets without a fuzzer.

use std::collections::BTreeSet;

use rsvpx_fuzz::{parser, seeds, switch};

#[test]
fn the_seeds_make_calls_at_every_kind_of_switch() {
    let seeds = seeds();
    let working = seeds.scripts.iter().filter(|script| switch(script).events["established"] > 0);
    assert_eq!(working.map(|script| script[0]).collect::<BTreeSet<_>>(), (0..6).collect());
    assert!(seeds.messages.iter().all(|message| parser(message)));
}

#[test]
fn damaged_seeds_do_no_harm() {
    let (scripts, mut random) = (seeds().scripts, fastrand::Rng::with_seed(1));
    let mut drops = 0;
    for _ in 0..300 {
        let mut script = random.choice(&scripts).unwrap().clone();
        for _ in 0..4 {
            let at = random.usize(..script.len());
            script[at] = random.u8(..);
        }
        drops += switch(&script).drops.values().sum::<u64>();
    }
    assert!(drops > 100, "{drops}");
}
