// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Labelled frames: swap, penultimate-hop pop and egress pop.

#pragma once

#include "drops.h"
#include "exceptions.h"
#include "interfaces.h"
#include "ip.h"
#include "label_gates.h"
#include "next_hops.h"

#define MAX_LABELS_EXAMINED 4
#define MAX_LABELS_SKIPPED 8

// Counts the frame for the labels at the top that ended here. This waits until the frame is sure not to be dropped.
static __always_inline void count_popped(const struct frame *frame, __u32 popped)
{
    const __be32 *stack = frame->payload;

    for (__u32 depth = 0; depth < popped && depth < MAX_LABELS_EXAMINED; depth++) {
        if ((void *)(stack + depth + 1) > frame->end)
            return;

        __u32 label = LABEL_OF(bpf_ntohl(stack[depth]));
        struct fabric_entry *entry = bpf_map_lookup_elem(&fabric, &label);

        if (entry && label >= MPLS_LABEL_FIRST_UNRESERVED)
            count_frame(entry, frame);
    }
}

// Lowers the TTL of what lies under `top`, and describes that. Returns false if it is cut short or of no known kind.
static __always_inline bool uncover(const struct frame *frame, __be32 *top, __u8 ttl, struct payload *payload)
{
    __be32 *below = top + 1;

    payload->offset = offset_in(frame, below);
    if (IS_BOTTOM(bpf_ntohl(*top))) {
        payload->ethertype = uncover_ip(below, frame->end, ttl, &payload->priority);
        return payload->ethertype != 0;
    }
    if ((void *)(below + 1) > frame->end)
        return false;

    __u32 shim = bpf_ntohl(*below);

    *below = bpf_htonl(WITH_TTL(shim, lesser_ttl(ttl, TTL_OF(shim))));
    payload->ethertype = ETH_P_MPLS_UC;
    payload->priority = TRAFFIC_CLASS_OF(shim);
    return true;
}

// Whether the labels of a frame lie on a packet that may not be fragmented. A deep stack is not followed to its end.
static __always_inline bool carries_unfragmentable(const struct frame *frame)
{
    const __be32 *stack = frame->payload;

#pragma unroll
    for (__u32 depth = 0; depth < MAX_LABELS_SKIPPED; depth++) {
        const struct iphdr *ip = (const void *)(stack + depth + 1);

        if ((void *)(ip + 1) > frame->end)
            return false;
        if (IS_BOTTOM(bpf_ntohl(stack[depth])))
            return is_unfragmentable(ip);
    }
    return false;
}

// Sends the frame on by the cross-connect of the label at `depth`.
static __always_inline int forward(const struct frame *frame, const struct interface *interface, __u32 depth,
                                   __u8 incoming_ttl, struct cross_connect cross_connect)
{
    __be32 *top = (__be32 *)frame->payload + depth;
    __u8 ttl = incoming_ttl - 1;
    struct payload payload;

    if (incoming_ttl <= 1)
        return hand_up_fault(frame, interface, TTL_EXPIRED, LABEL_TTL_EXPIRED);
    cross_connect.hop = reach_next_hop(frame, interface, cross_connect.word);
    if (!cross_connect.hop)
        return steer_traffic(frame, interface);

    // A frame that is too long must reach the worker unchanged.
    if (frame->length - offset_in(frame, top) - LABEL_SIZE + length_of_labels(&cross_connect) > cross_connect.hop->mtu)
        return hand_up_too_long(frame, interface, carries_unfragmentable(frame));

    if (cross_connect.label == MPLS_LABEL_IMPLNULL) {
        if (!uncover(frame, top, ttl, &payload))
            return drop(BAD_LABEL_STACK);
        count_popped(frame, depth);
        if (cross_connect.bypass_label != MPLS_LABEL_IMPLNULL)
            push_label(top + 1, cross_connect.bypass_label, ttl, &payload);
    } else {
        __u32 shim = bpf_ntohl(*top);

        *top = bpf_htonl(WITH_TTL(WITH_LABEL(shim, cross_connect.label), ttl));
        payload = (struct payload){ offset_in(frame, top), ETH_P_MPLS_UC, TRAFFIC_CLASS_OF(shim) };
        count_popped(frame, depth);
        if (cross_connect.bypass_label != MPLS_LABEL_IMPLNULL)
            push_label(top, cross_connect.bypass_label, ttl, &payload);
    }
    return send_by(&cross_connect, frame, interface, &payload);
}

// Passes the frame to Linux, with `payload` right after its Ethernet header.
static __always_inline int pass_from(const struct frame *frame, const void *payload, __u16 ethertype)
{
    struct link_header header = same_header(frame, ethertype);

    return replace_header(frame->context, offset_in(frame, payload), &header) ? XDP_PASS : drop(BAD_LABEL_STACK);
}

// Gives Linux the stack from the label at `depth` on, which is outside the switch's range.
static __always_inline int leave_to_linux(const struct frame *frame, const struct label_gate *gate, __u32 depth,
                                          __u32 shim, __u8 ttl)
{
    __be32 *top = (__be32 *)frame->payload + depth;

    if (LABEL_OF(shim) < gate->linux_labels)
        count_popped(frame, depth);
    else
        count_drop(UNKNOWN_LABEL);
    if (depth == 0)
        return XDP_PASS;
    *top = bpf_htonl(WITH_TTL(shim, ttl));
    return pass_from(frame, top, ETH_P_MPLS_UC);
}

// Gives Linux the IP packet under the whole stack. Linux takes this hop off the TTL if it forwards the packet.
static __always_inline int deliver(const struct frame *frame, __u32 labels, __u8 ttl)
{
    void *packet = (__be32 *)frame->payload + labels;
    __u8 precedence;
    __u16 ethertype = uncover_ip(packet, frame->end, ttl, &precedence);

    if (!ethertype)
        return drop(BAD_LABEL_STACK);
    count_popped(frame, labels);
    return pass_from(frame, packet, ethertype);
}

// Every label of the frame ends here. The packet under them is the switch's own, or else Linux's.
static __always_inline int end_stack(const struct frame *frame, const struct interface *interface, __u32 labels,
                                     __u8 ttl, bool is_alerted)
{
    const struct iphdr *ip = (void *)((__be32 *)frame->payload + labels);
    bool is_ipv4 = (void *)(ip + 1) <= frame->end && ip->version == 4;

    // Linux's own MPLS would pop explicit null from a frame that is passed as it is, and act on the message too.
    if (ttl != 0 && is_ipv4 && ip->protocol == IPPROTO_RSVP)
        return is_within_budget(LABELLED_RSVP) ? steer_rsvp(frame, interface) : drop(EXCEPTION_RATE_LIMITED);
    if (is_alerted)
        return hand_up(frame, interface, ROUTER_ALERT);
    if (ttl == 0)
        return hand_up_fault(frame, interface, TTL_EXPIRED, LABEL_TTL_EXPIRED);

    enum reason probe = is_ipv4 ? probe_in(ip, frame->end) : NO_REASON;

    return probe == NO_REASON ? deliver(frame, labels, ttl) : hand_up_probe(frame, interface, probe);
}

// An LSP traceroute must learn where its label is unknown (RFC 8029, 4.4).
static __always_inline int refuse_label(const struct frame *frame, const struct interface *interface, __u8 ttl,
                                        bool is_alerted)
{
    if (is_alerted)
        return hand_up(frame, interface, ROUTER_ALERT);
    return ttl <= 1 ? hand_up_fault(frame, interface, TTL_EXPIRED, UNKNOWN_LABEL) : drop(UNKNOWN_LABEL);
}

static __always_inline int switch_labels(const struct frame *frame, const struct interface *interface)
{
    const __be32 *stack = frame->payload;
    const struct label_gate *gate = find_label_gate(interface);
    bool is_alerted = false;
    __u8 ttl = 0;

    if (!gate)
        return drop(LABEL_REFUSED);
#pragma unroll
    for (__u32 depth = 0; depth < MAX_LABELS_EXAMINED; depth++) {
        if ((void *)(stack + depth + 1) > frame->end)
            break;

        __u32 shim = bpf_ntohl(stack[depth]);
        __u32 label = LABEL_OF(shim);

        ttl = depth == 0 ? TTL_OF(shim) : lesser_ttl(ttl, TTL_OF(shim));
        if (is_linuxs_label(label))
            return is_alerted ? hand_up(frame, interface, ROUTER_ALERT) : leave_to_linux(frame, gate, depth, shim, ttl);
        if (depth == 0 && !is_open(gate, frame->vlan))
            return drop(LABEL_REFUSED);
        if (label >= MPLS_LABEL_FIRST_UNRESERVED) {
            struct fabric_entry *entry = bpf_map_lookup_elem(&fabric, &label);

            if (!entry)
                return drop(UNKNOWN_LABEL);

            __u64 word = read_word(entry);

            if (!is_for_labelled_frames(word))
                return refuse_label(frame, interface, ttl, is_alerted);
            // The usual frame has a copy of `forward` to itself, in which the depth is a constant.
            if (word & ONWARD && depth == 0)
                return forward(frame, interface, 0, ttl, cross_connect_of(label, entry, word));
            if (word & ONWARD && is_alerted)
                return hand_up(frame, interface, ROUTER_ALERT);
            if (word & ONWARD)
                return forward(frame, interface, depth, ttl, cross_connect_of(label, entry, word));
        } else if (label == MPLS_LABEL_RTALERT) {
            is_alerted = true;
        } else if (label != MPLS_LABEL_IPV4NULL && label != MPLS_LABEL_IPV6NULL) {
            return refuse_label(frame, interface, ttl, is_alerted);
        }

        if (IS_BOTTOM(shim))
            return end_stack(frame, interface, depth + 1, ttl, is_alerted);
    }
    return drop(BAD_LABEL_STACK);
}
