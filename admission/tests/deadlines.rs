//! The examples of Shin, Chou and Kweon, "Distributed Route Selection for Establishing Real-Time Channels" (2000).

use std::collections::BTreeMap;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, Channel, ChannelId, DeadlineTable, Shortfall, Size, slack_per_hop};

/// The two nodes as digits, and Mbit/s.
const LINKS: [(u32, u64); 6] = [(12, 100), (13, 50), (24, 50), (34, 20), (35, 10), (45, 50)];

/// Table 3, in order: the ID, the message in kbit, p and D in milliseconds, and the nodes of the path.
#[rustfmt::skip]
const REQUESTS: [(u32, u64, f64, f64, &str); 21] = [
    (11, 50, 50.0, 100.0, "1245"), (12, 30, 20.0, 33.3, "134"), (31, 20, 40.0, 40.0, "345"),
    (21, 100, 50.0, 100.0, "245"), (51, 60, 20.0, 30.0, "543"), (41, 40, 25.0, 20.0, "421"),
    (42, 80, 50.0, 50.0, "431"), (22, 100, 40.0, 40.0, "213"), (13, 50, 20.0, 20.0, "135"),
    (52, 50, 20.0, 20.0, "531"), (32, 100, 40.0, 40.0, "342"), (14, 80, 25.0, 20.0, "124"),
    (33, 100, 20.0, 20.0, "31"), (15, 100, 20.0, 20.0, "13"), (16, 100, 20.0, 20.0, "1245"),
    (53, 100, 20.0, 20.0, "5421"), (17, 200, 10.0, 10.0, "12"), (23, 200, 10.0, 10.0, "21"),
    (24, 100, 10.0, 10.0, "213"), (34, 100, 10.0, 10.0, "312"), (54, 60, 20.0, 20.0, "543"),
];

/// The ID, and C, p and d.
type Row = (u32, [f64; 3]);

/// Table 2, by link.
#[rustfmt::skip]
const TABLES: [(u32, &[Row]); 12] = [
    (12, &[(34, [1.0, 10.0, 4.5]), (16, [1.0, 20.0, 6.0]), (14, [0.8, 25.0, 9.6]), (17, [2.0, 10.0, 10.0]), (11, [0.5, 50.0, 33.0])]),
    (21, &[(24, [1.0, 10.0, 4.5]), (53, [1.0, 20.0, 6.0]), (41, [0.4, 25.0, 9.8]), (23, [2.0, 10.0, 10.0]), (22, [1.0, 40.0, 19.5])]),
    (13, &[(24, [2.0, 10.0, 5.5]), (13, [1.0, 20.0, 8.0]), (12, [0.6, 20.0, 16.2]), (15, [2.0, 20.0, 20.0]), (22, [2.0, 40.0, 20.5])]),
    (31, &[(34, [2.0, 10.0, 5.5]), (52, [1.0, 20.0, 8.0]), (33, [2.0, 20.0, 20.0]), (42, [1.6, 50.0, 23.8])]),
    (34, &[(12, [1.5, 20.0, 17.1]), (31, [1.0, 40.0, 20.3]), (32, [5.0, 40.0, 21.5])]),
    (43, &[(54, [3.0, 20.0, 10.9]), (51, [3.0, 20.0, 15.9]), (42, [4.0, 50.0, 26.2])]),
    (24, &[(16, [2.0, 20.0, 7.0]), (14, [1.6, 25.0, 10.4]), (11, [1.0, 50.0, 33.5]), (21, [2.0, 50.0, 50.0])]),
    (42, &[(53, [2.0, 20.0, 7.0]), (41, [0.8, 25.0, 10.2]), (32, [2.0, 40.0, 18.5])]),
    (35, &[(13, [5.0, 20.0, 12.0])]),
    (53, &[(52, [5.0, 20.0, 12.0])]),
    (45, &[(16, [2.0, 20.0, 7.0]), (31, [0.4, 40.0, 19.7]), (11, [1.0, 50.0, 33.5]), (21, [2.0, 50.0, 50.0])]),
    (54, &[(53, [2.0, 20.0, 7.0]), (54, [1.2, 20.0, 9.1]), (51, [1.2, 20.0, 14.1])]),
];

fn ms(milliseconds: f64) -> Duration {
    Duration::from_micros((milliseconds * 1000.0).round() as u64)
}

fn channel(kilobits: u64, interval: f64) -> Channel {
    Channel { message: Size(kilobits * 125), interval: ms(interval) }
}

/// The paper's messages can be interrupted, so no packet blocks them.
fn table(megabits: u64) -> DeadlineTable {
    DeadlineTable::new(Bandwidth::from_bits_per_second(megabits * 1_000_000), Size(0))
}

struct Network(BTreeMap<u32, DeadlineTable>);

impl Network {
    fn empty() -> Self {
        Self(
            LINKS
                .into_iter()
                .flat_map(|(link, rate)| [link, link % 10 * 10 + link / 10].map(|way| (way, table(rate))))
                .collect(),
        )
    }

    fn of_example_2() -> Self {
        let mut network = Self::empty();
        for (id, kilobits, interval, bound, path) in REQUESTS {
            network.establish(id, channel(kilobits, interval), bound, path).unwrap();
        }
        network
    }

    /// Returns the sum of the response times, and the slack of each hop.
    fn establish(&mut self, id: u32, channel: Channel, bound: f64, path: &str) -> Result<[Duration; 2], Shortfall> {
        let (id, mut spent, mut hops) = (ChannelId(id), Duration::ZERO, Vec::new());
        for link in (0..path.len() - 1).map(|at| path[at..at + 2].parse().unwrap()) {
            let response = self.0.get_mut(&link).unwrap().admit(id, channel, Duration::ZERO, ms(bound) - spent)?;
            spent += response;
            hops.push((link, response));
        }
        let slack = slack_per_hop(ms(bound), spent, hops.len() as u32);
        hops.into_iter().for_each(|(link, response)| _ = self.0.get_mut(&link).unwrap().relax(id, response + slack));
        Ok([spent, slack])
    }
}

#[test]
fn example_1() {
    assert_eq!(Network::empty().establish(11, channel(50, 50.0), 100.0, "1245"), Ok([ms(2.5), ms(32.5)]));
}

#[test]
fn table_3_gives_table_2() {
    let network = Network::of_example_2();
    for (link, rows) in TABLES {
        let expected: Vec<_> = rows.iter().map(|&(id, times)| (ChannelId(id), times.map(ms))).collect();
        assert_eq!(network.0[&link].channels().collect::<Vec<_>>(), expected, "link {link}");
    }
}

#[test]
fn the_response_times_of_example_2() {
    let (network, new) = (Network::of_example_2(), channel(200, 20.0));
    for (link, time) in [(12, 2.0), (13, 6.0), (24, 4.0), (34, 10.0), (43, 16.0), (45, 4.0)] {
        assert_eq!(network.0[&link].response_time(new), Ok(ms(time)), "link {link}");
    }
    assert_eq!(network.0[&35].response_time(new), Err(Shortfall::Rate));
    let outcomes = |bound| {
        ["1245", "1345", "135", "12435"].map(|path| Network::of_example_2().establish(18, new, bound, path).ok())
    };
    assert_eq!(outcomes(19.0), [Some([ms(10.0), ms(3.0)]), None, None, None]);
    assert_eq!(outcomes(10.0)[0], Some([ms(10.0), ms(0.0)]));
    assert_eq!(outcomes(9.0), [None; 4]);
}

/// None of them has had its slack, so each is pending.
#[test]
fn eleven_channels_of_3_in_33_fit_a_link() {
    let mut link = table(100);
    let admitted: Vec<_> =
        (0..20).map_while(|id| link.admit(ChannelId(id), channel(300, 33.0), Duration::ZERO, ms(33.0)).ok()).collect();
    assert_eq!(admitted, (1..=11).map(|place| ms(3.0) * place).collect::<Vec<_>>());
}

#[test]
fn a_real_link_adds_its_largest_packet() {
    let link = DeadlineTable::new(Bandwidth::from_bits_per_second(100_000_000), Size(1500));
    assert_eq!(link.response_time(channel(100, 20.0)), Ok(ms(1.12)));
}
