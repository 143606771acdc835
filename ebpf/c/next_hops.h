// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// The next hops that the fabric names, and sending a frame to one.

#pragma once

#include "lost_redirects.h"
#include "protection.h"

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
    __u16 vlan;
    // The driver takes redirected frames only from the CPUs with lower numbers.
    __u16 cpus;
    // The traits of frames that the driver can cope with.
    __u32 frame_traits;
};

// The loader sets the number of entries.
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 1);
    __type(key, struct next_hop_key);
    __type(value, struct next_hop);
} next_hops SEC(".maps");

// The loader counts this up after each change of the next hops, which outdates the cache.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} generation SEC(".maps");

#define CACHE_BITS 8

struct cached_hop {
    struct next_hop_key key;
    __u32 generation;
    struct next_hop hop;
};

// Each core's recent answers. A look-up in the hash map costs about as much as all the rest of a swap.
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1 << CACHE_BITS);
    __type(key, __u32);
    __type(value, struct cached_hop);
} cached_hops SEC(".maps");

static __always_inline const struct next_hop *find_next_hop(__u64 word)
{
    struct next_hop_key key = { .link = LINK_OF(word), .address = NEXT_HOP_OF(word) };
    __u32 zero = 0;
    __u32 slot = (key.address + key.link) * 0x9e3779b9 >> (32 - CACHE_BITS);
    const volatile __u32 *counter = bpf_map_lookup_elem(&generation, &zero);
    struct cached_hop *cached = bpf_map_lookup_elem(&cached_hops, &slot);

    if (!counter || !cached)
        return NULL;
    __u32 current = *counter;
    if (cached->generation == current && cached->key.link == key.link && cached->key.address == key.address)
        return &cached->hop;

    const struct next_hop *found = bpf_map_lookup_elem(&next_hops, &key);
    if (!found)
        return NULL;
    *cached = (struct cached_hop){ key, current, *found };
    return &cached->hop;
}

// The next hop of a fabric entry, if the kernel can send this frame there.
static __always_inline const struct next_hop *reach_next_hop(const struct frame *frame,
                                                             const struct interface *interface, __u64 word)
{
    const struct next_hop *hop = find_next_hop(word);
    __u32 traits = interface->frame_traits;

    if (!hop || !(traits & FROM_DRIVER))
        return hop;
    if (frame->is_fragmented)
        traits |= FRAGMENTED;
    return traits & ~hop->frame_traits || bpf_get_smp_processor_id() >= hop->cpus ? NULL : hop;
}

// An entry of the fabric, and the way that its frames take now.
struct cross_connect {
    __u32 index;
    struct fabric_entry *entry;
    // The word that names the next hop. During a local repair it is the bypass's.
    __u64 word;
    const struct next_hop *hop;
    // The LSP's outgoing label, and the label of the bypass that goes on top of it. Either may be implicit null.
    __u32 label;
    __u32 bypass_label;
    // NULL unless the frames take a bypass.
    struct fabric_entry *bypass;
};

static __always_inline struct cross_connect cross_connect_of(__u32 index, struct fabric_entry *entry, __u64 word)
{
    struct bypass bypass;

    if (!find_bypass(entry, &bypass))
        return (struct cross_connect){ index, entry, word, NULL, OUTGOING_LABEL_OF(word), MPLS_LABEL_IMPLNULL, NULL };
    return (struct cross_connect){
        index, entry, bypass.word, NULL, bypass.merge_label, OUTGOING_LABEL_OF(bypass.word), bypass.entry,
    };
}

// The length of the labels that a cross-connect writes.
static __always_inline __u32 length_of_labels(const struct cross_connect *cross_connect)
{
    return (cross_connect->label != MPLS_LABEL_IMPLNULL ? LABEL_SIZE : 0) +
           (cross_connect->bypass_label != MPLS_LABEL_IMPLNULL ? LABEL_SIZE : 0);
}

// What a frame carries when it leaves.
struct payload {
    // From the start of the frame as it arrived.
    int offset;
    __u16 ethertype;
    __u8 priority;
};

// Writes a label just before the payload, which starts at `start`. Two labels fit over the end of the old link header.
static __always_inline void push_label(void *start, __u32 label, __u8 ttl, struct payload *payload)
{
    __u32 bottom = payload->ethertype == ETH_P_MPLS_UC ? 0 : MPLS_LS_S_MASK;

    ((__be32 *)start)[-1] = bpf_htonl(WITH_LABEL(payload->priority << MPLS_LS_TC_SHIFT | bottom | ttl, label));
    payload->offset -= LABEL_SIZE;
    payload->ethertype = ETH_P_MPLS_UC;
}

static __always_inline int send_by(const struct cross_connect *cross_connect, const struct frame *frame,
                                   const struct interface *interface, const struct payload *payload)
{
    const struct next_hop *hop = cross_connect->hop;
    struct link_header header = {
        .destination = hop->destination,
        .source = hop->source,
        .tagged = hop->vlan != 0,
        .tag_control = payload->priority << VLAN_PRIORITY_SHIFT | hop->vlan,
        .ethertype = payload->ethertype,
    };

    if (!replace_header(frame->context, payload->offset, &header))
        return drop(REDIRECT_FAILED);
    count_frame(cross_connect->entry, frame);
    if (cross_connect->bypass)
        count_frame(cross_connect->bypass, frame);
    record_redirect(LINK_OF(cross_connect->word), (struct redirected_frame){ cross_connect->index, frame->length },
                    interface->frame_traits & FROM_DRIVER);
    return bpf_redirect(hop->interface_index, 0);
}
