// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// The table of labels, which the workers write through shared memory, and the next hops that it names.

#pragma once

#include "ethernet.h"

// The word of an entry, as in fabric.rs.
#define PRESENT (1 << 0)
#define ONWARD (1 << 1)
#define CIRCUIT (1 << 2)
#define INGRESS (1 << 3)
#define LINK_OF(word) ((__u32)(word) >> 4 & 0xff)
#define OUTGOING_LABEL_OF(word) ((__u32)(word) >> 12)
#define NEXT_HOP_OF(word) ((word) >> 32)

struct fabric_entry {
    __u64 word;
    __u64 packets;
    __u64 bytes;
};

// The loader sets the number of entries.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct fabric_entry);
} fabric SEC(".maps");

struct next_hop_key {
    __u32 link;
    __u32 address;
};

struct next_hop {
    __u32 interface_index;
    __u32 mtu;
    struct mac destination;
    struct mac source;
    // 0 for untagged.
    __u32 vlan;
};

// The loader sets the number of entries.
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 1);
    __type(key, struct next_hop_key);
    __type(value, struct next_hop);
} next_hops SEC(".maps");

// One load, so that a worker's store is seen whole or not at all.
static __always_inline __u64 read_word(const struct fabric_entry *entry)
{
    return *(const volatile __u64 *)&entry->word;
}

static __always_inline bool is_for_labelled_frames(__u64 word)
{
    return (word & (PRESENT | CIRCUIT | INGRESS)) == PRESENT;
}

static __always_inline bool is_for_prefixes(__u64 word)
{
    return (word & (PRESENT | CIRCUIT | INGRESS)) == (PRESENT | INGRESS);
}

static __always_inline void count_frame(struct fabric_entry *entry, const struct frame *frame)
{
    __sync_fetch_and_add(&entry->packets, 1);
    __sync_fetch_and_add(&entry->bytes, frame->length);
}

// Makes a copy at once, because the kernel reuses the memory of a replaced element without waiting for its readers.
static __always_inline bool find_next_hop(__u64 word, struct next_hop *hop)
{
    struct next_hop_key key = { .link = LINK_OF(word), .address = NEXT_HOP_OF(word) };
    const struct next_hop *found = bpf_map_lookup_elem(&next_hops, &key);

    if (!found)
        return false;
    *hop = *found;
    return true;
}

// What a frame carries when it leaves.
struct payload {
    // From the start of the frame as it arrived.
    int offset;
    __u16 ethertype;
    __u8 priority;
};

static __always_inline int send_to(struct xdp_md *context, const struct next_hop *hop, const struct payload *payload)
{
    struct link_header header = {
        .destination = hop->destination,
        .source = hop->source,
        .tagged = hop->vlan != 0,
        .tag_control = payload->priority << VLAN_PRIORITY_SHIFT | hop->vlan,
        .ethertype = payload->ethertype,
    };

    if (!replace_header(context, payload->offset, &header))
        return XDP_ABORTED;
    return bpf_redirect(hop->interface_index, 0);
}
