// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Labelled frames: swap, penultimate-hop pop and egress pop.

#pragma once

#include "drops.h"
#include "interfaces.h"
#include "ip.h"
#include "label_gates.h"
#include "next_hops.h"

#define MAX_LABELS_EXAMINED 4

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

// Gives the TTL to what lies under `top`, and describes that. Returns false if it is cut short or of no known kind.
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

    *below = bpf_htonl(WITH_TTL(shim, ttl));
    payload->ethertype = ETH_P_MPLS_UC;
    payload->priority = TRAFFIC_CLASS_OF(shim);
    return true;
}

// Sends the frame on by the cross-connect of the label at `depth`.
static __always_inline int forward(const struct frame *frame, const struct interface *interface, __u32 depth,
                                   __u8 incoming_ttl, struct cross_connect cross_connect)
{
    __be32 *top = (__be32 *)frame->payload + depth;
    __u32 label = OUTGOING_LABEL_OF(cross_connect.word);
    __u8 ttl = incoming_ttl - 1;
    struct payload payload;

    if (incoming_ttl <= 1)
        return drop(LABEL_TTL_EXPIRED);
    cross_connect.hop = reach_next_hop(frame, interface, cross_connect.word);
    if (!cross_connect.hop)
        return steer_traffic(frame, interface);

    if (label == MPLS_LABEL_IMPLNULL) {
        if (!uncover(frame, top, ttl, &payload))
            return drop(BAD_LABEL_STACK);
    } else {
        __u32 shim = bpf_ntohl(*top);

        *top = bpf_htonl(WITH_TTL(WITH_LABEL(shim, label), ttl));
        payload = (struct payload){ offset_in(frame, top), ETH_P_MPLS_UC, TRAFFIC_CLASS_OF(shim) };
    }
    if (frame->length - payload.offset > cross_connect.hop->mtu)
        return drop(OVERSIZE);

    count_popped(frame, depth);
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

static __always_inline int switch_labels(const struct frame *frame, const struct interface *interface)
{
    const __be32 *stack = frame->payload;
    const struct label_gate *gate = find_label_gate(interface);
    __u8 ttl = 0;

    if (!gate)
        return drop(LABEL_REFUSED);
#pragma unroll
    for (__u32 depth = 0; depth < MAX_LABELS_EXAMINED; depth++) {
        if ((void *)(stack + depth + 1) > frame->end)
            break;

        __u32 shim = bpf_ntohl(stack[depth]);
        __u32 label = LABEL_OF(shim);

        if (depth == 0)
            ttl = TTL_OF(shim);
        if (is_linuxs_label(label))
            return leave_to_linux(frame, gate, depth, shim, ttl);
        if (depth == 0 && !is_open(gate, frame->vlan))
            return drop(LABEL_REFUSED);
        if (label >= MPLS_LABEL_FIRST_UNRESERVED) {
            struct fabric_entry *entry = bpf_map_lookup_elem(&fabric, &label);

            if (!entry)
                return drop(UNKNOWN_LABEL);

            __u64 word = read_word(entry);

            if (!is_for_labelled_frames(word))
                return drop(UNKNOWN_LABEL);
            if (word & ONWARD)
                return forward(frame, interface, depth, ttl, (struct cross_connect){ label, entry, word, NULL });
        } else if (label != MPLS_LABEL_IPV4NULL && label != MPLS_LABEL_IPV6NULL) {
            return drop(UNKNOWN_LABEL);
        }

        if (ttl == 0)
            return drop(LABEL_TTL_EXPIRED);
        if (IS_BOTTOM(shim))
            return deliver(frame, depth + 1, ttl);
    }
    return drop(BAD_LABEL_STACK);
}
