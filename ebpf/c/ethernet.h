// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Reading and replacing an Ethernet header with at most one 802.1Q tag.

#pragma once

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define VLAN_PRIORITY_SHIFT 13
#define VLAN_ID_MASK 0xfff

// In words, so that it takes three moves to copy or compare instead of six.
struct mac {
    __u16 words[3];
};

struct ethernet {
    struct mac destination;
    struct mac source;
    __be16 ethertype;
};

struct vlan_tag {
    __be16 control;
    __be16 ethertype;
};

// A frame as it arrived. Its pointers are void once the frame has been resized.
struct frame {
    struct xdp_md *context;
    struct ethernet *ethernet;
    // What follows the header and its tag.
    void *payload;
    // The end of the first buffer, which holds all the headers.
    void *end;
    // Over all the buffers.
    __u32 length;
    bool is_fragmented;
    // 0 for untagged.
    __u16 vlan;
    __u16 ethertype;
};

// A header to be written.
struct link_header {
    struct mac destination;
    struct mac source;
    bool tagged;
    __u16 tag_control;
    __u16 ethertype;
};

static __always_inline bool parse_frame(struct xdp_md *context, bool takes_fragments, struct frame *frame)
{
    frame->context = context;
    frame->ethernet = (void *)(long)context->data;
    frame->payload = frame->ethernet + 1;
    frame->end = (void *)(long)context->data_end;
    if (frame->payload > frame->end)
        return false;

    __u32 first_buffer = frame->end - (void *)frame->ethernet;

    frame->length = takes_fragments ? bpf_xdp_get_buff_len(context) : first_buffer;
    frame->is_fragmented = frame->length != first_buffer;
    frame->vlan = 0;
    frame->ethertype = bpf_ntohs(frame->ethernet->ethertype);

    if (frame->ethertype == ETH_P_8021Q) {
        struct vlan_tag *tag = frame->payload;

        frame->payload = tag + 1;
        if (frame->payload > frame->end)
            return false;
        frame->vlan = bpf_ntohs(tag->control) & VLAN_ID_MASK;
        frame->ethertype = bpf_ntohs(tag->ethertype);
    }
    return true;
}

static __always_inline bool same_mac(const struct mac *a, const struct mac *b)
{
    return a->words[0] == b->words[0] && a->words[1] == b->words[1] && a->words[2] == b->words[2];
}

static __always_inline int offset_in(const struct frame *frame, const void *position)
{
    int offset = position - (void *)frame->ethernet;

    // Otherwise the compiler may add a length to one of the two pointers, which the verifier refuses.
    asm volatile("" : "+r"(offset));
    return offset;
}

// The header that the frame came with, for another kind of payload.
static __always_inline struct link_header same_header(const struct frame *frame, __u16 ethertype)
{
    struct vlan_tag *tag = (void *)(frame->ethernet + 1);
    struct link_header header = {
        .destination = frame->ethernet->destination,
        .source = frame->ethernet->source,
        .ethertype = ethertype,
    };

    if (frame->ethernet->ethertype == bpf_htons(ETH_P_8021Q) && (void *)(tag + 1) <= frame->end) {
        header.tagged = true;
        header.tag_control = bpf_ntohs(tag->control);
    }
    return header;
}

// Puts a header in place of the frame's first `replaced` bytes. Fails only if the driver left no headroom.
static __always_inline bool replace_header(struct xdp_md *context, int replaced, const struct link_header *header)
{
    int surplus = replaced - sizeof(struct ethernet) - (header->tagged ? sizeof(struct vlan_tag) : 0);

    if (surplus && bpf_xdp_adjust_head(context, surplus))
        return false;

    struct ethernet *ethernet = (void *)(long)context->data;
    struct vlan_tag *tag = (void *)(ethernet + 1);

    // Every payload is at least as long as a tag.
    if ((void *)(tag + 1) > (void *)(long)context->data_end)
        return false;
    ethernet->destination = header->destination;
    ethernet->source = header->source;
    if (header->tagged) {
        ethernet->ethertype = bpf_htons(ETH_P_8021Q);
        tag->control = bpf_htons(header->tag_control);
        tag->ethertype = bpf_htons(header->ethertype);
    } else {
        ethernet->ethertype = bpf_htons(header->ethertype);
    }
    return true;
}
