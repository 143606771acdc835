//! Unnumbered links in explicit and recorded routes.

use rsvpx_datapath::{PortSettings, Unnumbered};

use crate::kit::*;
use crate::tshark::assert_read;

/// The neighbour on link 2, which has no address but its router ID.
const FAR: Node = Node { address: SIDE.id, ..SIDE };

fn interface(router: Ipv4Addr, id: u32) -> [u32; 3] {
    [4 << 24 | 12 << 16, router.into(), id]
}

fn route(parts: &[&[u32]]) -> Object {
    object(EXPLICIT_ROUTE, 1, &parts.concat())
}

fn setup() -> Setup {
    Setup::mpls().changed(|it| {
        it.settings.links[2].unnumbered = Some(Unnumbered { id: 5, neighbor: FAR.id, remote_id: 6 });
        it.network.addresses.pop();
    })
}

/// A hop names a link by a router ID and that router's number for it. The Path then has an IF_ID hop, and records the
/// link in the same form (RFC 3477, 4.2 and 5.1).
#[test]
fn a_link_is_found_by_either_end() {
    on_every_path(setup(), |rig| {
        let (own, far, tail) = (interface(ROUTER_ID, 5), interface(FAR.id, 6), loose(strict(TAIL)));
        let cases = [
            (route(&[&own, &tail]), route(&[&strict(FAR.id), &tail])),
            (route(&[&strict(ROUTER_ID), &far, &tail]), route(&[&far, &tail])),
        ];
        for (tunnel, (asked, onward)) in (1..).zip(cases) {
            let call = Call { downstream: FAR, ..Call::mpls(tunnel, 1.0) };
            let path = rig.send(UP, call.path().with(asked).with(recorded_route(&[strict(HEAD)]))).one(Path, FAR);
            assert_eq!((path.get(EXPLICIT_ROUTE), &path.get(RECORD_ROUTE).words[..3]), (onward, &own[..]));
            assert_eq!((path.get(RSVP_HOP).words[0], &path.get(RSVP_HOP).words[3..]), (ROUTER_ID.into(), &own[1..]));
            let resv = Packet { destination: ROUTER_ID, ..FAR.packet(&call.resv(OUT_LABEL)) };
            let label = rig.send_packets(FAR, &[resv]).one(Resv, UP).label();
            assert_eq!(labels(&rig.send_labelled(UP, label)), [(FAR.link, OUT_LABEL)]);
        }
        assert_read(&rig.frames, &[Path, Resv], &["Unnumbered Interface-ID"]);
    });
}

/// An IF_INDEX that matches no link is refused with 24/16 (RFC 3477, 4.1), and so is such a hop of the route. A
/// recorded one shows a loop like any other (RFC 3209, 4.4.4).
#[test]
fn an_unknown_interface_or_a_loop_is_refused() {
    on_every_path(setup(), |rig| {
        let from_far = |id| {
            CALL.path()
                .with(FAR.hop_with_interface(FAR.id, id))
                .with(route(&[&interface(ROUTER_ID, 5), &strict(DOWN.address)]))
        };
        let direct = |id| [Packet { destination: ROUTER_ID, ..FAR.packet(&from_far(id)) }];
        assert_eq!(rig.send_packets(FAR, &direct(7)).one(PathErr, FAR).error(), (24, 16));
        assert_eq!(rig.refusal(CALL.path().with(route(&[&interface(ROUTER_ID, 9)]))), (24, 16));
        assert_eq!(rig.refusal(CALL.path().with(object(RECORD_ROUTE, 1, &interface(ROUTER_ID, 5)))), (24, 7));
        rig.send_packets(FAR, &direct(6)).one(Path, DOWN);
    });
}

/// Of several fibres to one node, the route can name one (RFC 3477, 4.2).
#[test]
fn a_circuit_takes_the_port_that_is_named() {
    let second = PortSettings { id: 30, neighbor: DOWN.id, remote_id: 31, slots: 3 };
    on_every_path(Setup::sonet(3).changed(|it| it.settings.ports.push(second)), |rig| {
        let path = CIRCUIT.path().with(route(&[&interface(ROUTER_ID, UP.port()), &interface(DOWN.id, 31)]));
        assert_eq!(rig.send(UP, path).one(Path, DOWN).get(RSVP_HOP).words[4], 30);
    });
}
