// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Counting the frames that are not forwarded.

#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

// In the order of drops.rs.
enum drop_cause {
    UNKNOWN_LABEL,
    LABEL_TTL_EXPIRED,
    OVERSIZE,
    BAD_LABEL_STACK,
    LABEL_REFUSED,
    REDIRECT_FAILED,
    EXCEPTION_RATE_LIMITED,
    // A frame that counts here also counts under one of the causes above.
    ANSWERS_WITHHELD,
    DROP_CAUSES
};

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, DROP_CAUSES);
    __type(key, __u32);
    __type(value, __u64);
} drops SEC(".maps");

static __always_inline void count_drop(__u32 cause)
{
    __u64 *count = bpf_map_lookup_elem(&drops, &cause);

    if (count)
        ++*count;
}

static __always_inline int drop(enum drop_cause cause)
{
    count_drop(cause);
    return XDP_DROP;
}
