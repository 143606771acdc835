//! A worker is held to the table of frames that tests the XDP program.

#[path = "../../../ebpf/tests/forwarding/mod.rs"]
mod table;

use std::mem::offset_of;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::Ipv4Net;
use memmap2::MmapMut;
use rsvpx_admission::Bandwidth;
use rsvpx_ebpf::{BackupWord, FabricEntry, FabricWord, ProtectionTables, Reason};
use rsvpx_ports::{HostPort, Losses};
use rsvpx_wire::{Label, Mac, Vlan};

use self::table::{Case, Cause, Entry, Handling, Outcome, Target};
use crate::counters::Counts;
use crate::services::shared::Mappings;
use crate::{
    Course, Diversions, Foundation, LinkId, LinkSettings, LinkState, LinuxMpls, Network, Pipeline, Segment, Settings,
    Worker,
};

const ARRIVAL: LinkId = LinkId(0);
const ETHERNET_HEADER: usize = 14;
const IPV4: [u8; 2] = [0x08, 0x00];
const MPLS: [u8; 2] = [0x88, 0x47];

/// All that a worker does with one frame.
#[derive(Debug, Default, PartialEq)]
struct Effects {
    sent: Vec<(LinkId, Vec<u8>)>,
    drops: Vec<String>,
    /// The entries that gained a packet, once for each, and the bytes that they gained together.
    counted: Vec<u32>,
    bytes: usize,
}

impl Effects {
    fn dropped(cause: &str) -> Self {
        Self { drops: vec![cause.into()], ..Self::default() }
    }

    /// How many frames were sent, and the drops.
    fn summary(self) -> (usize, Vec<String>) {
        (self.sent.len(), self.drops)
    }

    /// What the table's outcome means for a worker, which counts the frame as `length` bytes.
    fn of(Case { frame: arrived, outcome, counted, .. }: Case, length: usize) -> Self {
        let (sent, dropped) = match outcome {
            Outcome::Sent { .. } | Outcome::Delivered(_) => (vec![outcome], None),
            Outcome::HandedUp(Handling { sent, dropped, .. }) => (sent, dropped),
            Outcome::Passed if !arrived.starts_with(&table::OWN_MAC) || payload(&arrived).0 != MPLS => {
                return Self::dropped("not_rsvp");
            }
            // A frame for an unknown next hop is passed if it is too long to steer.
            Outcome::Passed if length > table::LONGEST_FRAME => return Self::dropped("unresolved_neighbor"),
            Outcome::Steered => return Self::dropped("unresolved_neighbor"),
            // Linux has its own copy.
            Outcome::Passed => return Self::default(),
            Outcome::Dropped(cause) | Outcome::PassedInVain(cause) => {
                return Self::dropped(match cause {
                    Cause::UnknownLabel => "unknown_label",
                    Cause::Oversize => "oversize",
                    Cause::BadLabelStack => "bad_label_stack",
                    Cause::LabelRefused => "label_refused",
                });
            }
        };
        let sent: Vec<_> = sent.into_iter().map(departure).collect();
        // A head end counts each fragment, as it does when Linux has made them.
        let bytes = match payload(&arrived).0 {
            IPV4 if sent.len() > 1 => sent.iter().map(|(_, it)| ETHERNET_HEADER + payload(it).1.len() - 4).sum(),
            _ => counted.len() * length,
        };
        Self { sent, drops: dropped.into_iter().map(Into::into).collect(), counted: counted.into(), bytes }
    }
}

fn departure(outcome: Outcome) -> (LinkId, Vec<u8>) {
    match outcome {
        Outcome::Sent { link, frame } => (LinkId(link), frame),
        Outcome::Delivered(frame) if payload(&frame).0 == MPLS => {
            (LinkId::HOST, [&HostPort::LABELS_FOLLOW, payload(&frame).1].concat())
        }
        Outcome::Delivered(frame) => (LinkId::HOST, payload(&frame).1.to_vec()),
        other => panic!("nothing leaves for {other:?}"),
    }
}

/// With its ethertype.
fn payload(frame: &[u8]) -> ([u8; 2], &[u8]) {
    let (ethertype, payload) = frame[if frame[12..14] == [0x81, 0] { 16 } else { 12 }..].split_first_chunk().unwrap();
    (*ethertype, payload)
}

/// The packet of an IPv4 frame as Linux routes it into the switch: without padding, and with the hop counted.
fn routed_by_linux(frame: &[u8]) -> Vec<u8> {
    let packet = payload(frame).1;
    let mut packet = packet[..u16::from_be_bytes([packet[2], packet[3]]).into()].to_vec();
    packet[8] -= 1;
    packet[10..12].fill(0);
    let sum: u32 = packet[..20].chunks(2).map(|pair| u32::from(pair[0]) * 256 + u32::from(pair[1])).sum();
    packet[10..12].copy_from_slice(&(((0xffff - sum % 0xffff) % 0xffff) as u16).to_be_bytes());
    packet
}

fn network() -> Network {
    let state = |mac, mtu| LinkState { mac: Mac(mac), mtu, up: true, ifindex: 0, outages: 0 };
    let mut network = Network { links: vec![state(table::OWN_MAC, 1500)], ..Network::default() };
    for vlan in table::OPEN_VLANS {
        let address = Ipv4Net::new(Ipv4Addr::new(192, 168, vlan as u8, 1), 24).unwrap();
        network.addresses.push((Segment { link: ARRIVAL, vlan: Vlan(vlan) }, address));
    }
    for hop in table::NEXT_HOPS {
        let segment = Segment { link: LinkId(hop.link), vlan: Vlan(hop.vlan) };
        network.links.push(state(hop.source_mac, hop.mtu));
        network.addresses.push((segment, Ipv4Net::new(Ipv4Addr::from_bits(hop.address.to_bits() - 1), 24).unwrap()));
        network.macs.push((segment, hop.address, Mac(hop.destination_mac)));
    }
    network
}

/// The table's entries, in memory such as the XDP program shares.
fn fabric() -> MmapMut {
    let mut memory = MmapMut::map_anon(table::LABELS.end as usize * size_of::<FabricEntry>()).unwrap();
    for &(incoming, Entry { onward, circuit, ingress, link, label, next_hop }) in table::ENTRIES {
        let word = FabricWord { onward, circuit, ingress, link, label, next_hop }.to_word().to_ne_bytes();
        let at = incoming as usize * size_of::<FabricEntry>() + offset_of!(FabricEntry, word);
        memory[at..at + word.len()].copy_from_slice(&word);
    }
    for &(incoming, table::Backup { next_hop, bypass, merge_label, is_in_use }) in table::BACKUPS {
        let word = BackupWord { next_hop, bypass, merge_label, is_in_use }.to_word().to_ne_bytes();
        let at = incoming as usize * size_of::<FabricEntry>() + offset_of!(FabricEntry, backup);
        memory[at..at + word.len()].copy_from_slice(&word);
    }
    memory
}

/// The table's shared next hops and bypasses, in such memory too.
fn protection() -> MmapMut {
    let mut memory = MmapMut::map_anon(size_of::<ProtectionTables>()).unwrap();
    // The switch keeps the name of a next hop beside its flag.
    let failed = 1 << 31 | ProtectionTables::FAILED;
    memory[usize::from(table::FAILED_NEXT_HOP) * 8..][..8].copy_from_slice(&failed.to_ne_bytes());
    for (bypass, entry) in table::BYPASSES {
        let at = offset_of!(ProtectionTables, bypasses) + usize::from(bypass) * 4;
        memory[at..at + 4].copy_from_slice(&entry.to_ne_bytes());
    }
    memory
}

struct TestedWorker(Worker);

impl TestedWorker {
    fn new() -> Self {
        let network = network();
        let link = |number| LinkSettings::unscheduled(format!("eth{number}"), Bandwidth::UNLIMITED);
        let links = (0..network.links.len()).map(link).collect();
        let settings = Settings { links, label_range: Some(table::LABELS), ..Settings::new(table::OWN_ADDRESS.into()) };
        let mappings = Mappings { fabric: Some(fabric()), protection: Some(protection()), ..Mappings::default() };
        let foundation = Foundation::with_mappings(&settings, &network, mappings).unwrap();
        let courses = table::PREFIXES.iter().filter_map(|&(prefix, target)| {
            let course = match target {
                Target::Lsp { entry, mtu } => Course::Lsp { entry: Label(entry), mtu, scheduled: false },
                Target::Linux => Course::Linux,
                Target::Worker { .. } => return None,
            };
            Some((prefix.parse().unwrap(), course))
        });
        foundation.shared().diversions.store(Arc::new(Diversions::new(courses.collect(), false)));
        Self(Worker::all(&foundation).unwrap().swap_remove(0))
    }

    fn beside_linux(&self, labels: u32, pops_null_over_labels: bool) {
        self.0.core().shared().label_gates.set_linux_mpls(ARRIVAL, LinuxMpls { labels, pops_null_over_labels });
    }

    /// Explicit null beside Linux's own MPLS has a test of its own.
    fn beside_linux_unless_null(&self, frame: &[u8]) {
        let is_explicit_null = matches!(payload(frame), (MPLS, [0, 0, 0x00..=0x0f | 0x20..=0x2f, ..]));
        self.beside_linux(if is_explicit_null { 0 } else { table::LINUX_LABELS }, false);
    }

    fn take(&mut self, link: LinkId, frame: &[u8]) -> Effects {
        let (thread, mut effects, mut counts) = (&mut self.0, Effects::default(), Counts::default());
        let before: Vec<_> =
            table::ENTRIES.iter().map(|&(label, _)| thread.core().shared().fabric.traffic(Label(label))).collect();
        thread.receive(link, &[frame]);
        thread.drain(|link, frame| {
            effects.sent.push((link, frame.to_vec()));
            true
        });
        std::mem::take(&mut *thread.core_mut().parts().counters).add_to(&mut counts, false);
        effects.drops = counts.drops.into_iter().flat_map(|(cause, count)| vec![cause; count as usize]).collect();
        for (&(label, _), before) in table::ENTRIES.iter().zip(before) {
            let after = thread.core().shared().fabric.traffic(Label(label));
            effects.counted.extend((before.packets..after.packets).map(|_| label));
            effects.bytes += (after.bytes - before.bytes) as usize;
        }
        effects
    }
}

/// Where a worker gets the frame of a case, and as what. `None` if it is no traffic for a worker.
fn arrival(case: &Case) -> Option<(LinkId, Vec<u8>)> {
    match (payload(&case.frame).0, &case.outcome) {
        (IPV4, Outcome::HandedUp(_) | Outcome::Dropped(_)) => Some((ARRIVAL, case.frame.clone())),
        (IPV4, Outcome::Sent { .. }) => Some((LinkId::HOST, routed_by_linux(&case.frame))),
        (IPV4, _) => None,
        _ => Some((ARRIVAL, case.frame.clone())),
    }
}

#[test]
fn each_frame_meets_its_fate() {
    let mut worker = TestedWorker::new();
    for case in table::cases() {
        let Some((link, frame)) = arrival(&case) else { continue };
        let (description, length) =
            (case.description, frame.len() + if link == LinkId::HOST { ETHERNET_HEADER } else { 0 });
        worker.beside_linux_unless_null(&case.frame);
        assert_eq!(worker.take(link, &frame), Effects::of(case, length), "{description}");
    }
}

fn frame_of(description: &str) -> Vec<u8> {
    table::cases().find(|case| case.description == description).unwrap().frame
}

#[test]
fn explicit_null_is_not_delivered_twice_beside_linuxs_own_mpls() {
    let mut worker = TestedWorker::new();
    worker.beside_linux(table::LINUX_LABELS, false);
    assert_eq!(worker.take(ARRIVAL, &frame_of("IPv4 explicit null")), Effects::default());
    assert_eq!(worker.take(ARRIVAL, &frame_of("explicit null, then a swap")).counted, [100]);
    assert_eq!(worker.take(ARRIVAL, &frame_of("a message under explicit null")), Effects::dropped("truncated"));

    // Linux drops its copy of these two.
    let mut last_hop = frame_of("IPv4 explicit null");
    last_hop[ETHERNET_HEADER + 3] = 1;
    assert_eq!(worker.take(ARRIVAL, &last_hop).sent[0].0, LinkId::HOST);
    let expired = worker.take(ARRIVAL, &frame_of("explicit null with TTL 0"));
    assert_eq!(expired.summary(), (1, vec!["label_ttl_expired".into()]));

    let mut over_linuxs_label = frame_of("an end, then Linux's label");
    over_linuxs_label[ETHERNET_HEADER..][..3].fill(0);
    assert_eq!(worker.take(ARRIVAL, &over_linuxs_label).sent[0].0, LinkId::HOST);
    worker.beside_linux(table::LINUX_LABELS, true);
    assert_eq!(worker.take(ARRIVAL, &over_linuxs_label), Effects::default());
}

impl TestedWorker {
    /// Makes this the only prefix that the switch takes from Linux.
    fn divert(&self, prefix: &str, course: Course) {
        let courses = [(prefix.parse().unwrap(), course)].into_iter().collect();
        self.0.core().shared().diversions.store(Arc::new(Diversions::new(courses, false)));
    }

    /// The link and the ethertype of each frame that leaves for this one.
    fn ways(&mut self, frame: &[u8]) -> Vec<(u8, [u8; 2])> {
        self.take(ARRIVAL, frame).sent.iter().map(|(link, frame)| (link.0, payload(frame).0)).collect()
    }
}

/// The table's source with a route is on link 1, and this tunnel leaves by link 3.
const TUNNEL: Course = Course::Lsp { entry: Label(307), mtu: 9000, scheduled: false };
const ROUTED: &str = "198.18.1.2/32";

#[test]
fn a_self_ping_from_another_host_is_ordinary_traffic() {
    let (mut worker, frame) = (TestedWorker::new(), frame_of("a self-ping that Linux can forward"));
    worker.divert(ROUTED, Course::Scheduler { mtu: 1500 });
    assert_eq!(worker.ways(&frame), [(1, IPV4)]);
    worker.divert(ROUTED, TUNNEL);
    assert_eq!(worker.ways(&frame), [(3, MPLS)]);
}

#[test]
fn answers_take_a_tunnel_before_a_route_while_it_is_up() {
    let mut worker = TestedWorker::new();
    for description in ["an echo request after a pop", "a swap with TTL 1", "a self-ping after a pop"] {
        worker.divert(ROUTED, TUNNEL);
        assert_eq!(worker.ways(&frame_of(description)), [(3, MPLS)], "{description}");
        worker.divert(ROUTED, Course::Lsp { entry: Label(399), mtu: 1496, scheduled: false });
        assert_eq!(worker.ways(&frame_of(description)), [(1, IPV4)], "{description}");
    }
}

#[test]
fn a_reply_with_router_alert_takes_no_tunnel() {
    let (mut worker, mut request) = (TestedWorker::new(), frame_of("an echo request after a pop"));
    let udp = &mut request[ETHERNET_HEADER + 24..];
    udp[6..8].fill(0);
    udp[8 + 5] = 3;
    worker.divert(ROUTED, TUNNEL);
    assert_eq!(worker.ways(&request), [(1, IPV4)]);
}

#[test]
fn answers_to_a_sweep_of_a_subnet_ask_for_few_macs() {
    let (mut worker, request) = (TestedWorker::new(), frame_of("an echo request after a pop"));
    let from = |host: u8| {
        let mut frame = request.clone();
        let (header, udp) = frame[ETHERNET_HEADER..].split_at_mut(24);
        // The identification makes up for the source in the header's checksum.
        header[15] = host;
        let identification = 0xffff - (u16::from(host) - 2 - 7);
        header[4..6].copy_from_slice(&identification.to_be_bytes());
        udp[6..8].fill(0);
        frame
    };
    let mut sweep = |hosts: std::ops::Range<u8>, time| {
        worker.0.begin(Duration::from_secs(time));
        for host in hosts {
            assert_eq!(worker.take(ARRIVAL, &from(host)), Effects::dropped("unresolved_neighbor"));
        }
        std::iter::from_fn(|| worker.0.core().shared().wanted_macs.pop()).count()
    };
    assert_eq!([sweep(10..100, 0), sweep(100..190, 1)], [20, 10]);
    assert_eq!(worker.ways(&request), [(1, IPV4)], "a neighbour that ARP has found needs no budget");
}

#[test]
fn a_head_end_fits_what_linux_has_not() {
    let (mut worker, frame) = (TestedWorker::new(), frame_of("a push over the next hop's MTU"));
    assert_eq!(worker.take(LinkId::HOST, &routed_by_linux(&frame)), worker.take(ARRIVAL, &frame));

    // The same with Don't Fragment, from a source that has a route.
    let (mut frame, source) = (frame, table::NEXT_HOPS[0].address.octets());
    frame[ETHERNET_HEADER + 6] = 0x40;
    frame[ETHERNET_HEADER + 12..][..4].copy_from_slice(&source);
    let packet = routed_by_linux(&frame);
    let Effects { sent, drops, .. } = worker.take(LinkId::HOST, &packet);
    assert_eq!((sent.len(), drops), (1, vec!["oversize".into()]));
    let (header, icmp) = payload(&sent[0].1).1.split_at(20);
    assert_eq!((header[9], &header[16..]), (1, &source[..]));
    assert_eq!((&icmp[..2], &icmp[4..8], &icmp[8..]), (&[3, 4][..], &996_u32.to_be_bytes()[..], &packet[..128]));
}

#[test]
fn a_flood_uses_up_only_the_budget_of_its_reason() {
    let handed_up = || {
        table::cases().filter_map(|case| match case.outcome {
            Outcome::HandedUp(Handling { reason, .. }) => Some((Reason::ALL[reason as usize], case)),
            _ => None,
        })
    };
    for flooded in Reason::ALL {
        let (mut worker, budget) = (TestedWorker::new(), flooded.budget());
        let flood = handed_up().find(|&(reason, _)| reason == flooded).unwrap().1.frame;
        for _ in 1..budget.burst {
            worker.0.receive(ARRIVAL, &[&flood]);
        }
        worker.take(ARRIVAL, &[]);
        let within = worker.take(ARRIVAL, &flood).summary();

        for (reason, case) in handed_up() {
            worker.beside_linux_unless_null(&case.frame);
            let (description, effects) = (case.description, worker.take(ARRIVAL, &case.frame));
            let length = case.frame.len();
            let expected = match reason {
                _ if reason != flooded => Effects::of(case, length),
                Reason::TtlExpired if description.contains("absent entry") => Effects::dropped("unknown_label"),
                Reason::TtlExpired => Effects::dropped("label_ttl_expired"),
                Reason::TooLong | Reason::Unfragmentable => Effects::dropped("oversize"),
                _ => Effects::dropped("exception_rate_limited"),
            };
            assert_eq!(effects, expected, "{description}, after a flood of {flooded:?}");
        }

        worker.0.begin(Duration::from_secs(1) / budget.per_second);
        assert_eq!(worker.take(ARRIVAL, &flood).summary(), within, "one more frame has been earned");
        assert_ne!(worker.take(ARRIVAL, &flood).summary(), within);
    }
}

#[test]
fn a_frame_that_cannot_leave_does_not_count_as_forwarded() {
    let (TestedWorker(mut thread), frame) = (TestedWorker::new(), frame_of("a swap, spelt out"));
    thread.receive(ARRIVAL, &[&frame[..]; 3]);
    // The port refuses the first frame, and takes the others. The kernel then refuses one of those.
    let mut receipts = Vec::new();
    thread.drain_with_receipts(|_, _, receipt| {
        receipts.extend(receipt);
        receipts.len() > 1
    });
    thread.note_losses(Losses { frames: 1, receipts: vec![receipts[2]] });

    let (forwarded, mut counts) = (thread.core().shared().fabric.traffic(Label(100)), Counts::default());
    thread.core().add_counts_to(&mut counts);
    assert_eq!((forwarded.packets, forwarded.bytes), (1, frame.len() as u64));
    assert_eq!([counts.drops["transmit_queue_full"], counts.drops["transmit_failed"]], [1, 1]);
}

/// Linux may still route a prefix into the switch when its LSP is gone.
#[test]
fn a_packet_from_linux_without_an_lsp_is_dropped() {
    let mut worker = TestedWorker::new();
    for (description, cause) in [
        ("no prefix", "no_route"),
        ("a prefix with an unknown next hop", "unresolved_neighbor"),
        ("a prefix with a circuit's entry", "no_route"),
        ("a prefix with an absent entry", "no_route"),
        ("a prefix with an entry beyond the table", "no_route"),
        ("a prefix with an entry that is no head end's", "no_route"),
    ] {
        assert_eq!(
            worker.take(LinkId::HOST, &routed_by_linux(&frame_of(description))),
            Effects::dropped(cause),
            "{description}"
        );
    }
}

#[test]
fn a_damaged_frame_is_sent_or_dropped_once() {
    let (mut worker, mut random) = (TestedWorker::new(), fastrand::Rng::with_seed(3032));
    let cases: Vec<_> = table::cases().collect();
    let on_a_link = cases.iter().map(|case| (ARRIVAL, case.frame.clone()));
    let sound: Vec<_> = cases.iter().filter_map(arrival).chain(on_a_link).collect();
    let mut forwarded = 0;
    for number in 0..20_000 {
        worker.0.begin(Duration::from_millis(number));
        let (link, mut frame) = random.choice(&sound).unwrap().clone();
        for _ in 0..random.usize(..4) {
            let at = random.usize(..frame.len().min(48));
            frame[at] = if random.bool() { random.u8(..) } else { frame[at] ^ 1 << random.u8(..8) };
        }
        match random.u8(..8) {
            0 => frame.truncate(random.usize(..64)),
            1 => frame.resize(random.usize(..2 * table::LONGEST_FRAME), random.u8(..)),
            _ => {}
        }
        let effects = worker.take(link, &frame);
        // What Linux sends that is not IPv4 is nobody's loss.
        let is_ignored = link == LinkId::HOST && !(frame.len() >= 20 && matches!(frame[0], 0x45..=0x4f));
        // Nor is an echo request that asks for no reply.
        let has_port = |port: u16| frame.windows(2).take(64).any(|pair| pair == port.to_be_bytes());
        let is_settled = !effects.sent.is_empty() || !effects.drops.is_empty();
        assert!(is_settled != is_ignored || has_port(3503), "{effects:x?} for {frame:02x?}");
        assert!(effects.drops.len() <= 1, "{effects:x?} for {frame:02x?}");
        let is_lost = |cause: &String| ["oversize", "unknown_label", "label_ttl_expired"].contains(&cause.as_str());
        assert!(!effects.drops.iter().any(is_lost) || effects.counted.is_empty(), "{effects:x?} for {frame:02x?}");
        forwarded += effects.sent.len();
    }
    assert!(forwarded > 2000, "only {forwarded} frames went all the way");
}
