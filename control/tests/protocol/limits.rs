//! What one neighbour may do. These are local policy (RFC 2205, 2.7).

use crate::kit::*;

fn paths(from: Node, tunnels: std::ops::Range<u16>) -> Vec<Packet> {
    tunnels.map(|tunnel| from.packet(&Call { upstream: from, ..Call::mpls(tunnel, 0.0) }.path())).collect()
}

/// A neighbour beyond its rate loses its Paths first, and no other neighbour loses anything.
#[test]
fn a_flood_is_cut_to_the_neighbours_rate() {
    on_every_path(Setup::mpls().changed(|it| it.settings.security.max_rate = Some(100)), |rig| {
        assert_eq!(rig.send_packets(UP, &paths(UP, 0..200)).0.len(), 50);
        rig.send(UP, CALL.path_tear()).one(PathTear, DOWN);
        assert_eq!(rig.send_packets(SIDE, &paths(SIDE, 200..210)).0.len(), 10);
        rig.wait(ms(210));
        assert_eq!((rig.send_packets(UP, &paths(UP, 300..400)).0.len(), rig.drops("rate_limited")), (20, 230));
    });
}

/// A neighbour with as many connections as it may have gets a policy control failure (RFC 2205, appendix B).
#[test]
fn a_neighbour_has_only_so_many_connections() {
    on_every_path(Setup::mpls().changed(|it| it.settings.security.max_connections = Some(3)), |rig| {
        assert_eq!(rig.send_packets(UP, &paths(UP, 1..4)).of_kind(Path).0.len(), 3);
        assert_eq!(rig.refusal(Call::mpls(4, 0.0).path()), (2, 3));
        rig.send(SIDE, Call { upstream: SIDE, ..CALL }.path());
        rig.send(UP, CALL.path_tear());
        rig.send(UP, Call::mpls(4, 0.0).path()).one(Path, DOWN);
    });
}

/// A neighbour that is not on the list gets no answer, and leaves no trace.
#[test]
fn only_listed_neighbours_are_heard() {
    on_every_path(
        Setup::mpls().changed(|it| it.settings.security.allowed_neighbors = Some(vec!["10.0.0.0/23".parse().unwrap()])),
        |rig| {
            rig.establish(CALL);
            rig.send_packets(SIDE, &paths(SIDE, 1..3)).nothing();
            assert_eq!((rig.drops("not_allowed"), rig.switch.neighbors().len()), (2, 2));
        },
    );
}
