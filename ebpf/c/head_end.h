// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// IPv4 packets that enter an LSP, or that a worker must schedule.
//
// Whatever is unusual goes to Linux, which can fragment and send ICMP, and which routes the rest to the workers.

#pragma once

#include "drops.h"
#include "exceptions.h"
#include "interfaces.h"
#include "ip.h"
#include "label.h"
#include "next_hops.h"

struct prefix {
    __u32 length;
    __be32 address;
};

// As in prefixes.rs.
enum { TO_LINUX, TO_LSP, TO_WORKER };

struct diversion {
    __u32 entry;
    __u16 mtu;
    __u16 kind;
};

// The loader sets the number of entries.
struct {
    __uint(type, BPF_MAP_TYPE_LPM_TRIE);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, 1);
    __type(key, struct prefix);
    __type(value, struct diversion);
} prefixes SEC(".maps");

// Writes a label just before the IP header, over the end of the old link header, which is always longer.
static __always_inline void push_label(struct iphdr *ip, __u32 label, struct payload *payload)
{
    __u32 shim = payload->priority << MPLS_LS_TC_SHIFT | MPLS_LS_S_MASK | ip->ttl;

    ((__be32 *)ip)[-1] = bpf_htonl(WITH_LABEL(shim, label));
    payload->offset -= LABEL_SIZE;
    payload->ethertype = ETH_P_MPLS_UC;
}

static __always_inline int enter_lsp(const struct frame *frame, const struct interface *interface, struct iphdr *ip,
                                     struct diversion lsp)
{
    struct payload payload = { offset_in(frame, ip), ETH_P_IP, ipv4_precedence(ip) };
    __u32 room = frame->length - payload.offset;
    __u32 length = bpf_ntohs(ip->tot_len);

    struct fabric_entry *entry = bpf_map_lookup_elem(&fabric, &lsp.entry);

    if (!entry)
        return XDP_PASS;

    __u64 word = read_word(entry);
    bool is_labelled = OUTGOING_LABEL_OF(word) != MPLS_LABEL_IMPLNULL;

    const struct next_hop *hop = is_for_prefixes(word) ? reach_next_hop(frame, interface, word) : NULL;
    if (!hop)
        return XDP_PASS;
    if (length + (is_labelled ? LABEL_SIZE : 0) > hop->mtu)
        return hand_up_too_long(frame, interface, is_unfragmentable(ip));

    set_ipv4_ttl(ip, ip->ttl - 1);
    if (is_labelled)
        push_label(ip, OUTGOING_LABEL_OF(word), &payload);
    // No switch further on could tell padding from payload.
    if (room > length && bpf_xdp_adjust_tail(frame->context, length - room))
        return drop(REDIRECT_FAILED);
    return send_by(&(struct cross_connect){ lsp.entry, entry, word, hop }, frame, interface, &payload);
}

// A lookup in an empty trie returns at once, so a switch that is no head end pays next to nothing.
static __always_inline int divert(const struct frame *frame, const struct interface *interface, struct iphdr *ip)
{
    struct prefix destination = { .length = 32, .address = ip->daddr };
    const struct diversion *found = bpf_map_lookup_elem(&prefixes, &destination);

    if (!found)
        return XDP_PASS;

    struct diversion diversion = *found;

    if (diversion.kind == TO_LINUX)
        return XDP_PASS;
    if (!is_plain_ipv4(ip, frame->length - offset_in(frame, ip)) || ip->ttl <= 1 || has_martian_source(ip))
        return XDP_PASS;
    if (bpf_ntohs(ip->tot_len) > diversion.mtu) {
        if (ip->frag_off & bpf_htons(DONT_FRAGMENT))
            count_drop(OVERSIZE);
        return XDP_PASS;
    }
    if (diversion.kind == TO_LSP)
        return enter_lsp(frame, interface, ip, diversion);
    return steer_traffic(frame, interface);
}
