// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Which labelled frames are the switch's to take, and which are Linux's.

#pragma once

#include "interfaces.h"
#include "label.h"

// As in label_gate.rs.
struct label_gate {
    // Linux switches the labels below this number on the link.
    __u32 linux_labels;
    // For the workers alone.
    __u32 linux_pops_null_over_labels;
    // Not 0 for each VLAN on which the link takes labelled frames. Untagged frames are on VLAN 0.
    __u8 vlans[VLAN_ID_MASK + 1];
};

// The switch writes this table through shared memory, and its workers follow it too.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, MAX_LINKS);
    __type(key, __u32);
    __type(value, struct label_gate);
} label_gates SEC(".maps");

// The loader sets these to the switch's label range. The end is not part of the range.
const volatile __u32 first_label = 0;
const volatile __u32 end_of_labels = 0;

static __always_inline bool is_linuxs_label(__u32 label)
{
    return label >= MPLS_LABEL_FIRST_UNRESERVED && (label < first_label || label >= end_of_labels);
}

static __always_inline const struct label_gate *find_label_gate(const struct interface *interface)
{
    __u32 link = interface->link;

    return bpf_map_lookup_elem(&label_gates, &link);
}

static __always_inline bool is_open(const struct label_gate *gate, __u32 vlan)
{
    // Linux 6.12's verifier forgets a number's bounds at a byte swap, so the compiler must keep this mask.
    asm volatile("" : "+r"(vlan));
    return gate->vlans[vlan & VLAN_ID_MASK];
}
