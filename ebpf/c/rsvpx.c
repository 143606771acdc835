// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Steers RSVP to the AF_XDP socket of the queue it arrived on, and leaves all else to Linux.

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// The loader sets these, so the verifier sees constants and removes what they switch off.
const volatile __u8 steer_arp = 0;
const volatile __u32 longest_frame = 0;

// One entry for each receive queue. The loader sets their number.
struct {
    __uint(type, BPF_MAP_TYPE_XSKMAP);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} sockets SEC(".maps");

struct vlan_tag {
    __be16 control;
    __be16 ethertype;
};

// What follows the Ethernet header and its tag.
struct packet {
    __u16 ethertype;
    void *start;
    void *end;
};

static __always_inline bool parse_ethernet(struct xdp_md *context, struct packet *packet)
{
    struct ethhdr *ethernet = (void *)(long)context->data;

    packet->start = ethernet + 1;
    packet->end = (void *)(long)context->data_end;
    if (packet->start > packet->end)
        return false;
    packet->ethertype = bpf_ntohs(ethernet->h_proto);

    if (packet->ethertype == ETH_P_8021Q) {
        struct vlan_tag *tag = packet->start;

        packet->start = tag + 1;
        if (packet->start > packet->end)
            return false;
        packet->ethertype = bpf_ntohs(tag->ethertype);
    }
    return true;
}

// Options and fragmentation do not move the protocol field. The switch checks the rest of the
// header, because it can count what is wrong with it.
static __always_inline bool is_rsvp(const struct packet *packet)
{
    struct iphdr *ip = packet->start;

    return (void *)(ip + 1) <= packet->end && ip->protocol == IPPROTO_RSVP;
}

static __always_inline int steer(struct xdp_md *context)
{
    if (context->data_end - context->data > longest_frame)
        return XDP_PASS;
    // The last argument is the verdict for a queue without a socket.
    return bpf_redirect_map(&sockets, context->rx_queue_index, XDP_PASS);
}

SEC("xdp")
int rsvpx(struct xdp_md *context)
{
    struct packet packet;

    if (!parse_ethernet(context, &packet))
        return XDP_PASS;

    switch (packet.ethertype) {
    case ETH_P_IP:
        return is_rsvp(&packet) ? steer(context) : XDP_PASS;
    case ETH_P_ARP:
        return steer_arp ? steer(context) : XDP_PASS;
    default:
        return XDP_PASS;
    }
}

char licence[] SEC("license") = "Dual MIT/GPL";
