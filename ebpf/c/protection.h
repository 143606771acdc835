// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Fast reroute: the bypass that a frame takes when the next hop of its LSP has failed (RFC 4090, 3.2).

#pragma once

#include "fabric.h"
#include "label.h"

// As in protection.rs.
#define PROTECTED_NEXT_HOPS 1024
#define BYPASSES 4096
#define FAILED (1 << 0)

// The backup word of a fabric entry, as in protection.rs.
#define IN_USE (1 << 1)
#define MERGE_LABEL_OF(backup) ((__u32)(backup) >> 12)
#define PROTECTED_NEXT_HOP_OF(backup) ((backup) >> 32 & (PROTECTED_NEXT_HOPS - 1))
#define BYPASS_OF(backup) ((backup) >> 48 & (BYPASSES - 1))

struct protection_tables {
    __u64 next_hops[PROTECTED_NEXT_HOPS];
    __u32 bypasses[BYPASSES];
};

// The switch writes these tables through shared memory, and its workers follow them too.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(map_flags, BPF_F_MMAPABLE);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct protection_tables);
} protection SEC(".maps");

// The way of a frame through a bypass.
struct bypass {
    struct fabric_entry *entry;
    // The word of that entry, which names the bypass's first hop and label.
    __u64 word;
    __u32 merge_label;
};

// Returns whether the frames of a fabric entry take a bypass now, and then describes that bypass.
static __always_inline bool find_bypass(const struct fabric_entry *protected, struct bypass *bypass)
{
    __u64 backup = *(const volatile __u64 *)&protected->backup;
    __u32 zero = 0;

    if (__builtin_expect(!backup, true))
        return false;

    const volatile struct protection_tables *tables = bpf_map_lookup_elem(&protection, &zero);

    if (!tables || !(backup & IN_USE || tables->next_hops[PROTECTED_NEXT_HOP_OF(backup)] & FAILED))
        return false;

    __u32 index = tables->bypasses[BYPASS_OF(backup)];

    bypass->entry = bpf_map_lookup_elem(&fabric, &index);
    if (!bypass->entry)
        return false;
    bypass->word = read_word(bypass->entry);
    bypass->merge_label = MERGE_LABEL_OF(backup);
    return is_for_prefixes(bypass->word);
}
