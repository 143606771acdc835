//! A `cspf` tunnel between whole switches, while a link fails and returns.

use rsvpx_control::report::TunnelState;
use rsvpx_datapath::Method::Cspf;

use super::diamond;
use super::mesh::{call, path};
use crate::kit::{ms, seconds};

#[test]
fn a_tunnel_leaves_a_failed_link_in_no_time_and_returns_without_a_break() {
    for link in [[0, 1], [1, 4]] {
        let mut mesh = diamond(|it| (it.selection.method, it.selection.reoptimize_period) = (Cspf, Some(seconds(1))));
        mesh.wait(seconds(1));
        assert_eq!(path(&mesh.connect(0, call(4, 60, Cspf))), [1, 4]);
        mesh.set_link(link, false);
        assert_eq!(path(&mesh.switches[0].tunnels()[0]), [2, 3, 4], "{link:?}");
        mesh.wait(seconds(1));
        mesh.set_link(link, true);
        for _ in 0..300 {
            mesh.wait(ms(5));
            assert_eq!(mesh.switches[0].tunnels()[0].state, TunnelState::Up);
        }
        let tunnel = mesh.switches[0].tunnels().remove(0);
        assert_eq!((path(&tunnel), tunnel.reoptimizations, mesh.reserved_megabits()), (vec![1, 4], 1, 120), "{link:?}");
    }
}
