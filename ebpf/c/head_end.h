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

    if (!is_for_prefixes(word))
        return XDP_PASS;

    struct cross_connect cross_connect = cross_connect_of(lsp.entry, entry, word);

    cross_connect.hop = reach_next_hop(frame, interface, cross_connect.word);
    if (!cross_connect.hop)
        return XDP_PASS;
    if (length + length_of_labels(&cross_connect) > cross_connect.hop->mtu)
        return hand_up_too_long(frame, interface, is_unfragmentable(ip));

    __u8 ttl = ip->ttl - 1;

    set_ipv4_ttl(ip, ttl);
    if (cross_connect.label != MPLS_LABEL_IMPLNULL) {
        push_label(ip, cross_connect.label, ttl, &payload);
        if (cross_connect.bypass_label != MPLS_LABEL_IMPLNULL)
            push_label((__be32 *)ip - 1, cross_connect.bypass_label, ttl, &payload);
    } else if (cross_connect.bypass_label != MPLS_LABEL_IMPLNULL) {
        push_label(ip, cross_connect.bypass_label, ttl, &payload);
    }
    // No switch further on could tell padding from payload.
    if (room > length && bpf_xdp_adjust_tail(frame->context, length - room))
        return drop(REDIRECT_FAILED);
    return send_by(&cross_connect, frame, interface, &payload);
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
