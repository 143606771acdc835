// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// The table of labels, which the workers write through shared memory.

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
    // 0 unless the LSP is protected. protection.h reads this word.
    __u64 backup;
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
