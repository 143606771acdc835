//! The targets without a fuzzer.

use std::collections::BTreeSet;

use rsvpx_fuzz::{compare_walks, data_path, data_path_seeds, parser, seeds, switch};
use rsvpx_wire::{Envelope, Header, Mac, Vlan};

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

/// The previous hop asks for an indefinite Restart Time (RFC 3473, 9.1) after each event of a seed, and falls silent.
#[test]
fn state_that_waits_for_a_restart_goes_in_the_end() {
    let header = [0x10, 20, 0, 0, 1, 0, 0, 32];
    let request = [0, 12, 22, 1, 0, 0, 0, 7, 0, 0, 0, 0];
    let restart_cap = [0, 12, 131, 1, 255, 255, 255, 255, 255, 255, 255, 255];
    let hello_on_the_first_link = [&[0, 0, 32][..], &header, &request, &restart_cap].concat();
    let script = seeds().scripts.into_iter().find(|script| script[0] == 1).unwrap();
    let (mut end, mut calls) = (1, 0);
    while let Some(&[_, high, low]) = script.get(end..end + 3) {
        end += 3 + usize::from(u16::from_be_bytes([high, low]));
        calls += switch(&[&script[..end], &hello_on_the_first_link].concat()).events["established"];
    }
    assert!(calls > 0);
}

#[test]
fn the_seeds_of_the_data_path_reach_each_of_its_answers() {
    let counts: Vec<_> = data_path_seeds().iter().map(|seed| data_path(seed)).collect();
    for event in ["echo_replies", "icmp_errors_sent", "fragmented", "self_pings_returned"] {
        assert!(counts.iter().any(|counts| counts.events[event] > 0), "{event}");
    }
}

#[test]
fn damaged_packets_do_no_harm_to_the_data_path() {
    let (seeds, mut random) = (data_path_seeds(), fastrand::Rng::with_seed(3));
    let mut replies = 0;
    for _ in 0..20_000 {
        let mut input = random.choice(&seeds).unwrap().clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..input.len().min(160));
            input[at] = if random.bool() { random.u8(..) } else { input[at] ^ 1 << random.u8(..8) };
        }
        input.truncate(random.usize(..8 * input.len()));
        replies = replies.max(data_path(&input).events["echo_replies"]);
    }
    assert!(replies > 1000, "{replies}");
}

/// The parser's target compares each shortcut with the general code.
#[test]
fn the_shortcuts_agree_with_the_general_code_on_damaged_seeds() {
    let (messages, mut random) = (seeds().messages, fastrand::Rng::with_seed(2));
    let (mac, address) = (Mac([2; 6]), [198, 18, 0, 1].into());
    let mut usual = 0;
    for _ in 0..50_000 {
        let mut message = random.choice(&messages).unwrap().clone();
        let at = random.usize(..message.len());
        message[at] = if random.bool() { random.u8(..) } else { message[at] ^ 4 };
        parser(&message);
        usual += usize::from(Header::parse(&message).is_ok_and(compare_walks));

        let envelope = Envelope {
            destination_mac: mac,
            source_mac: mac,
            vlan: Vlan::UNTAGGED,
            source: address,
            destination: address,
            ttl: random.u8(..),
            router_alert: random.bool(),
        };
        let mut frame = [vec![0; envelope.length()], message].concat();
        envelope.write(&mut frame, random.u16(..));
        frame[random.usize(..2 * envelope.length()).min(envelope.length())] ^= 1 << random.u8(..8);
        parser(&frame);
    }
    assert!(usual > 5000, "{usual}");
}
