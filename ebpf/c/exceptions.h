// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Frames that a worker must look at, and the budgets that limit them.
//
// Such a frame is steered unchanged. The worker reads the same tables, and so finds the same reason.

#pragma once

#include <linux/udp.h>

#include "drops.h"
#include "interfaces.h"
#include "ip.h"

#define LSP_PING_PORT 3503
#define SELF_PING_PORT 8503

// In the order of exceptions.rs.
enum reason {
    TTL_EXPIRED,
    TOO_LONG,
    UNFRAGMENTABLE,
    ROUTER_ALERT,
    ECHO_REQUEST,
    SELF_PING,
    LABELLED_RSVP,
    REASONS,
    NO_REASON
};

// In nanoseconds: what one frame costs, and what a whole burst does.
struct budget {
    __u64 cost;
    __u64 credit;
};

// The loader sets these.
const volatile struct budget budgets[REASONS] = {};

// By reason: the time at which this CPU's frames so far would all have come, at the allowed rate.
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, REASONS);
    __type(key, __u32);
    __type(value, __u64);
} paid_until SEC(".maps");

// The loader sets the number of entries. The values mean nothing.
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 1);
    __type(key, __be32);
    __type(value, __u8);
} own_addresses SEC(".maps");

static __always_inline bool is_within_budget(__u32 reason)
{
    __u64 cost = budgets[reason].cost, credit = budgets[reason].credit;
    __u64 *until = bpf_map_lookup_elem(&paid_until, &reason);
    __u64 now = bpf_ktime_get_ns();

    if (!until || *until >= now + credit)
        return false;
    *until = (*until > now ? *until : now) + cost;
    return true;
}

// Hands up a frame that is for the switch itself. The reason must be a constant, for the verifier's sake.
static __always_inline int hand_up(const struct frame *frame, const struct interface *interface, enum reason reason)
{
    return is_within_budget(reason) ? steer(frame, interface) : drop(EXCEPTION_RATE_LIMITED);
}

// Hands up a frame that cannot go on as it is. Beyond the budget it counts under its own cause, and gets no answer.
static __always_inline int hand_up_fault(const struct frame *frame, const struct interface *interface,
                                         enum reason reason, enum drop_cause cause)
{
    if (is_within_budget(reason))
        return steer(frame, interface);
    count_drop(ANSWERS_WITHHELD);
    return drop(cause);
}

// Whether the source of a packet that is too long must be told so, because the packet may not be fragmented.
static __always_inline bool is_unfragmentable(const struct iphdr *ip)
{
    return ip->version == 6 || (ip->version == 4 && ip->frag_off & bpf_htons(DONT_FRAGMENT));
}

static __always_inline int hand_up_too_long(const struct frame *frame, const struct interface *interface,
                                            bool needs_error)
{
    if (needs_error)
        return hand_up_fault(frame, interface, UNFRAGMENTABLE, OVERSIZE);
    return hand_up_fault(frame, interface, TOO_LONG, OVERSIZE);
}

// The destination port of a UDP datagram that is no fragment, or 0 for any other packet.
static __always_inline __u16 udp_port(const struct iphdr *ip, const void *end)
{
    if (ip->protocol != IPPROTO_UDP || ip->frag_off & bpf_htons(FRAGMENT_BITS) || ip->version != 4)
        return 0;

    __u32 header_length = ip->ihl * 4;
    const struct udphdr *udp = (const void *)ip + header_length;

    return header_length < sizeof(*ip) || (void *)(udp + 1) > end ? 0 : bpf_ntohs(udp->dest);
}

// Linux would drop both kinds of probe as martians: an echo request is addressed to 127/8 (RFC 8029, 4.3), and a
// self-ping comes from an address of the egress (RFC 7746, section 3).
static __always_inline enum reason probe_in(const struct iphdr *ip, const void *end)
{
    __u16 port = udp_port(ip, end);
    __be32 source = ip->saddr;

    if (port == LSP_PING_PORT && bpf_ntohl(ip->daddr) >> 24 == 127)
        return ECHO_REQUEST;
    return port == SELF_PING_PORT && bpf_map_lookup_elem(&own_addresses, &source) ? SELF_PING : NO_REASON;
}

static __always_inline int hand_up_probe(const struct frame *frame, const struct interface *interface,
                                         enum reason probe)
{
    if (probe == ECHO_REQUEST)
        return hand_up(frame, interface, ECHO_REQUEST);
    return hand_up(frame, interface, SELF_PING);
}
