//! Which frames a packet socket takes.

use std::net::Ipv4Addr;
use std::ops::Range;

use libc::{
    BPF_ABS, BPF_ALU, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_LDX, BPF_MSH,
    BPF_RET, BPF_RSH, BPF_W,
};
use rsvpx_wire::{Label, PROTOCOL_RSVP};
use socket2::SockFilter;

/// A filter has an instruction for each source, and can jump over at most 255.
pub(super) const MAX_SELF_PING_SOURCES: usize = 250;

/// What a socket takes besides RSVP.
#[derive(Clone)]
pub(super) struct Intake {
    pub(super) arp: bool,
    /// The socket takes an MPLS unicast frame to the interface's own address if the top label is in this range or is
    /// reserved. It also takes the probes whose last label the hop before has popped: echo requests and self-pings.
    /// With `None` the socket takes none of these.
    pub(super) labels: Option<Range<u32>>,
    /// The socket also takes such a labelled frame if the XDP program has cleared its destination.
    pub(super) is_behind_xdp: bool,
}

pub(super) const EVERY_LABEL: Range<u32> = 0..Label::LAST_MPLS.0 + 1;

/// The socket's filter, in classic BPF. The filter sees a frame after Linux has taken out the first VLAN tag.
pub(super) fn filter(intake: &Intake, self_ping_sources: &[Ipv4Addr]) -> Vec<SockFilter> {
    const ETHERTYPE: i32 = 12;
    const TOP_LABEL: i32 = 14;
    const IP_HEADER: i32 = 14;
    const IP_FRAGMENT: i32 = IP_HEADER + 6;
    const IP_PROTOCOL: i32 = IP_HEADER + 9;
    const IP_SOURCE: i32 = IP_HEADER + 12;
    const IP_DESTINATION: i32 = IP_HEADER + 16;
    const FRAGMENT_BITS: u32 = 0x3fff;
    const LSP_PING_PORT: i32 = 3503;
    const SELF_PING_PORT: i32 = 8503;
    const WHOLE_FRAME: u32 = u32::MAX;
    let load = |size, offset: i32| SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, offset as u32);
    let skip = |value: i32, if_equal, otherwise| {
        SockFilter::new((BPF_JMP | BPF_JEQ | BPF_K) as u16, if_equal, otherwise, value as u32)
    };
    let skip_from = |least: u32, if_at_least, otherwise| {
        SockFilter::new((BPF_JMP | BPF_JGE | BPF_K) as u16, if_at_least, otherwise, least)
    };
    let labels = intake.labels.clone().unwrap_or_default();
    let keep = |length| SockFilter::new((BPF_RET | BPF_K) as u16, 0, 0, length);
    let keep_if_switch = || keep(if intake.labels.is_some() { WHOLE_FRAME } else { 0 });
    let mut program = vec![
        load(BPF_W, libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TAG_PRESENT),
        skip(0, 3, 0),
        load(BPF_W, libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TPID),
        skip(libc::ETH_P_8021Q, 1, 0),
        keep(0),
        // From here on, the frame is untagged or had an 802.1Q tag.
        load(BPF_H, ETHERTYPE),
        skip(libc::ETH_P_ARP, 0, 1),
        keep(if intake.arp { WHOLE_FRAME } else { 0 }),
        skip(libc::ETH_P_MPLS_UC, 0, 13),
        load(BPF_W, libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE),
        skip(libc::PACKET_HOST.into(), 4, if intake.is_behind_xdp { 0 } else { 10 }),
        // These four look for a destination that is all zeroes.
        load(BPF_W, 0),
        skip(0, 0, 8),
        load(BPF_H, 4),
        skip(0, 0, 6),
        load(BPF_W, TOP_LABEL),
        SockFilter::new((BPF_ALU | BPF_RSH | BPF_K) as u16, 0, 0, 12),
        skip_from(Label::FIRST_UNRESERVED.0, 0, 2),
        skip_from(labels.start, 0, 2),
        skip_from(labels.end, 1, 0),
        keep_if_switch(),
        keep(0),
        skip(libc::ETH_P_IP, 0, 15),
        load(BPF_B, IP_PROTOCOL),
        skip(PROTOCOL_RSVP.into(), 0, 1),
        keep(WHOLE_FRAME),
        skip(libc::IPPROTO_UDP, 0, 11),
        load(BPF_W, libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE),
        skip(libc::PACKET_HOST.into(), 0, 9),
        load(BPF_H, IP_FRAGMENT),
        SockFilter::new((BPF_JMP | BPF_JSET | BPF_K) as u16, 7, 0, FRAGMENT_BITS),
        // These two load the length of the IP header, and the destination port behind that header.
        SockFilter::new((BPF_LDX | BPF_B | BPF_MSH) as u16, 0, 0, IP_HEADER as u32),
        SockFilter::new((BPF_LD | BPF_H | BPF_IND) as u16, 0, 0, IP_HEADER as u32 + 2),
        skip(SELF_PING_PORT, 5, 0),
        skip(LSP_PING_PORT, 0, 3),
        load(BPF_B, IP_DESTINATION),
        skip(127, 0, 1),
        keep_if_switch(),
        keep(0),
        // From here on, the frame is UDP to the port of self-ping.
        load(BPF_W, IP_SOURCE),
    ];
    let distances = (1..=self_ping_sources.len() as u8).rev();
    program.extend(self_ping_sources.iter().zip(distances).map(|(it, to_end)| skip(it.to_bits() as i32, to_end, 0)));
    program.extend([keep(0), keep_if_switch()]);
    program
}
