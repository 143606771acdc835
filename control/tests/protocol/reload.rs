//! New settings for a switch that runs. Those about keys are with the other tests of INTEGRITY.

use rsvpx_control::ReloadError;
use rsvpx_te::{Rejection, Request};

use crate::kit::tunnel::*;
use crate::kit::*;

#[test]
fn a_link_keeps_its_calls_whatever_its_new_bandwidth() {
    on_every_path(Setup::mpls(), |rig| {
        let resize = |rig: &mut Rig, megabits: u64| {
            rig.reload(vec![], |it| it.settings.links[1].bandwidth = (megabits * 1_000_000).into()).unwrap()
        };
        rig.establish(Call::mpls(1, 80.0));
        resize(rig, 50).nothing();
        assert_eq!((rig.refusal(Call::mpls(2, 1.0).path()), rig.reserved_megabits(DOWN)), ((1, 2), 80));

        rig.send(UP, Call::mpls(1, 80.0).path_tear());
        assert_eq!(rig.refusal(Call::mpls(2, 51.0).path()), (1, 2));
        resize(rig, 200).nothing();
        rig.establish(Call::mpls(2, 200.0));
    });
}

#[test]
fn kept_tunnels_follow_the_list() {
    on_every_path(Setup::mpls(), |rig| {
        let reload = |rig: &mut Rig, tunnels: &[Request]| rig.reload(tunnels.to_vec(), |_| {}).unwrap();
        let first = Call::of(&reload(rig, &[carrier()]).one(Path, DOWN));
        rig.send(DOWN, first.resv(OUT_LABEL));
        reload(rig, &[carrier()]).nothing();

        let wider = Request { bandwidth: 95_000_000.into(), ..carrier() };
        let second = Call::of(&reload(rig, &[wider]).one(Path, DOWN));
        assert_eq!((second.tunnel, rig.way_of_prefix()), (first.tunnel, Some((DOWN.link, OUT_LABEL))));
        rig.send(DOWN, second.resv(OUT_LABEL + 1));
        rig.wait(seconds(1)).one(PathTear, DOWN);
        assert_eq!(rig.way_of_prefix(), Some((DOWN.link, OUT_LABEL + 1)));

        reload(rig, &[]).one(PathTear, DOWN);
        rig.assert_nothing_held();
    });
}

#[test]
fn a_reload_that_fails_changes_nothing() {
    let mut rig = Rig::new(Setup::mpls());
    let id = rig.bring_up(carrier()).tunnel;
    let shut = |it: &mut Setup| it.settings.links[1].bandwidth = 0.into();

    let taken = rig.reload(vec![request(1), carrier()], shut).unwrap_err();
    assert_eq!(taken, ReloadError::Tunnel(carrier().destination, Rejection::PrefixTaken(PREFIX.parse().unwrap(), id)));
    let fixed = rig.reload(vec![request(1)], |it| {
        shut(it);
        (it.settings.router_id, it.settings.max_connections) = (HEAD, 5);
    });
    assert_eq!(fixed.unwrap_err().to_string(), "only a restart can change router_id, max_connections");

    rig.establish(CALL);
    rig.reload(vec![], |_| {}).unwrap().nothing();
    assert_eq!(rig.tunnel().id, id, "a client's tunnel is not the file's");
}

#[test]
fn an_overbooked_link_gives_nothing_to_a_priority_or_to_a_call_in_the_same_batch() {
    on_every_path(Setup::mpls(), |rig| {
        let at =
            |priority: u32, call: Call| call.path().with(object(SESSION_ATTRIBUTE, 7, &[priority * 0x0101_0000, 0]));
        (1..=2).for_each(|tunnel| _ = rig.send(UP, at(7, Call::mpls(tunnel, 45.0))).one(Path, DOWN));
        rig.reload(vec![], |it| it.settings.links[1].bandwidth = 30_000_000.into()).unwrap();

        assert_eq!(rig.refusal(at(0, Call::mpls(3, 40.0))), (1, 2));
        rig.send_packets(UP, &[Call::mpls(1, 45.0).path_tear(), Call::mpls(4, 20.0).path()].map(|it| UP.packet(&it)));
        assert_eq!(rig.reserved_megabits(DOWN), 45);
    });
}

#[test]
fn a_change_under_way_is_kept_or_withdrawn_and_the_tunnel_stands() {
    let mut rig = Rig::new(Setup::mpls());
    let reload = |rig: &mut Rig, megabits| rig.reload(vec![request(megabits)], |_| {}).unwrap();
    let first = Call::of(&reload(&mut rig, 10).one(Path, DOWN));
    rig.send(DOWN, first.resv(OUT_LABEL));
    let second = Call::of(reload(&mut rig, 50).0.last().unwrap());

    reload(&mut rig, 50).nothing();
    assert_eq!(reload(&mut rig, 10).one(PathTear, DOWN).get(SENDER_TEMPLATE), second.sender(SENDER_TEMPLATE));
    assert_eq!((rig.tunnel().lsp_id, rig.reserved_megabits(DOWN)), (Some(first.lsp), 10));
}
