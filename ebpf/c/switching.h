// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Labelled frames: swap, penultimate-hop pop and egress pop.

#pragma once

#include "drops.h"
#include "interfaces.h"
#include "ip.h"
#include "label.h"
#include "next_hops.h"

#define MAX_LABELS_EXAMINED 4

// Counts the frame for the labels at the top that ended here. This waits until the frame is sure not to be dropped.
static __always_inline void count_popped(const struct frame *frame, __u32 popped)
{
    const __be32 *stack = frame->payload;

#pragma unroll
    for (__u32 depth = 0; depth < MAX_LABELS_EXAMINED; depth++) {
        if (depth == popped || (void *)(stack + depth + 1) > frame->end)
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

// Sends the frame on by the label at `depth`, whose entry this is.
static __always_inline int forward(const struct frame *frame, const struct interface *interface, __u32 depth,
                                   __u8 incoming_ttl, struct fabric_entry *entry, __u64 word)
{
    __be32 *top = (__be32 *)frame->payload + depth;
    __u32 label = OUTGOING_LABEL_OF(word);
    __u8 ttl = incoming_ttl - 1;
    struct payload payload;

    if (incoming_ttl <= 1)
        return drop(LABEL_TTL_EXPIRED);
    const struct next_hop *hop = find_next_hop(word);
    if (!hop)
        return fits_socket(frame, interface) ? steer(frame, interface) : drop(OVERSIZE);

    if (label == MPLS_LABEL_IMPLNULL) {
        if (!uncover(frame, top, ttl, &payload))
            return drop(BAD_LABEL_STACK);
    } else {
        __u32 shim = bpf_ntohl(*top);

        *top = bpf_htonl(WITH_TTL(WITH_LABEL(shim, label), ttl));
        payload = (struct payload){ offset_in(frame, top), ETH_P_MPLS_UC, TRAFFIC_CLASS_OF(shim) };
    }
    if (frame->length - payload.offset > hop->mtu)
        return drop(OVERSIZE);

    count_popped(frame, depth);
    count_frame(entry, frame);
    return send_to(frame->context, hop, &payload);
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

    struct link_header header = same_header(frame, ethertype);

    return replace_header(frame->context, offset_in(frame, packet), &header) ? XDP_PASS : XDP_ABORTED;
}

static __always_inline int switch_labels(const struct frame *frame, const struct interface *interface)
{
    const __be32 *stack = frame->payload;
    __u8 ttl = 0;

#pragma unroll
    for (__u32 depth = 0; depth < MAX_LABELS_EXAMINED; depth++) {
        if ((void *)(stack + depth + 1) > frame->end)
            break;

        __u32 shim = bpf_ntohl(stack[depth]);
        __u32 label = LABEL_OF(shim);

        if (depth == 0)
            ttl = TTL_OF(shim);
        if (label >= MPLS_LABEL_FIRST_UNRESERVED) {
            struct fabric_entry *entry = bpf_map_lookup_elem(&fabric, &label);

            if (!entry)
                return drop(UNKNOWN_LABEL);

            __u64 word = read_word(entry);

            if (!is_for_labelled_frames(word))
                return drop(UNKNOWN_LABEL);
            if (word & ONWARD)
                return forward(frame, interface, depth, ttl, entry, word);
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
