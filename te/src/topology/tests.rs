//! The two-way check, the limits, and the two sources together.

use super::test_network::{TestNetwork, id};
use super::*;
use crate::test_kit::megabits;

/// For each router, whether each of its links is two-way.
fn two_way(routers: impl IntoIterator<Item = TeRouter>) -> Vec<Vec<bool>> {
    routers.into_iter().map(|router| router.links.iter().map(|link| link.is_two_way).collect()).collect()
}

fn as_update(router: &TeRouter) -> TeRouter {
    TeRouter { source: Source::Rsvpx, ..router.clone() }
}

#[test]
fn each_of_two_parallel_links_needs_its_own_way_back() {
    let mut network = TestNetwork::of(&[[0, 1], [0, 1]]);
    network.routers[1].links.pop();
    assert_eq!(two_way(network.graph().describe()), [vec![true, false], vec![true]]);
    // An advert without local addresses still names the far end's interface.
    network.link(1, 0).local_address = None;
    assert_eq!(two_way(network.graph().describe()), [vec![true, false], vec![true]]);
}

#[test]
fn a_router_that_has_left_a_lan_is_reached_from_none_of_the_others() {
    let mut network = TestNetwork::default();
    network.join(&[0, 1, 2]);
    network.routers[2].links.clear();
    assert_eq!(two_way(network.graph().describe()), [vec![true, false], vec![true, false], vec![]]);
}

#[test]
fn the_igps_database_is_the_same_in_any_order_and_keeps_its_limit() {
    let mut routers = TestNetwork::of(&[[0, 1], [0, 2], [1, 2]]).routers;
    let whole = IgpDatabase::new(routers.clone());
    routers.reverse();
    routers.iter_mut().for_each(|router| router.links.reverse());
    assert_eq!(whole.fingerprint, IgpDatabase::new(routers).fingerprint);

    let too_many = IgpDatabase::new(TestNetwork::of(&[[0, IgpDatabase::MAX_ROUTERS + 1]]).routers);
    assert_eq!(too_many.graph.router_count(), IgpDatabase::MAX_ROUTERS);
}

#[test]
fn updates_add_what_the_igp_lacks_and_change_nothing_that_it_has() {
    let (mut database, mut network) = (Database::default(), TestNetwork::of(&[[0, 1]]));
    database.replace_igp(IgpDatabase::new(network.routers.clone()));
    network.join(&[1, 2]);
    for rate in [100, 30] {
        network.routers.iter_mut().flat_map(|it| &mut it.links).for_each(|it| it.unreserved = [megabits(rate); 8]);
        network.routers.iter().for_each(|router| _ = database.update(as_update(router)));
        let routers = database.snapshot().list().routers;
        assert_eq!(routers.iter().map(|it| it.source).collect::<Vec<_>>(), [Source::Igp, Source::Igp, Source::Rsvpx]);
        let of_one: Vec<_> = routers[1].links.iter().map(|it| (it.to, it.unreserved[7], it.is_two_way)).collect();
        assert_eq!(of_one, [(id(0), megabits(100), true), (id(2), megabits(rate), true)]);
    }
    database.remove_update(id(2));
    assert_eq!(two_way(database.snapshot().list().routers), [vec![true], vec![true, false]]);
}

#[test]
fn only_a_change_that_may_open_a_path_is_an_improvement() {
    let (mut database, mut network) = (Database::default(), TestNetwork::of(&[[0, 1]]));
    let improvements = [100, 100, 40, 60].map(|rate| {
        network.link(0, 1).unreserved = [megabits(rate); 8];
        database.update(as_update(&network.routers[0]));
        database.take_improvement()
    });
    assert_eq!(improvements, [true, false, false, true]);
    let improvements = [(); 2].map(|()| {
        database.replace_igp(IgpDatabase::new(network.routers.clone()));
        database.take_improvement()
    });
    assert_eq!(improvements, [true, false]);
}
