// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Counting the frames that the kernel loses after the program has redirected them.
//
// The kernel reports such a loss only to tracepoints, and does not say which frame it was. So each CPU keeps a record
// of its redirects, from which the tracepoints take the lost frames back out of their LSPs' counts.

#pragma once

#include <bpf/bpf_core_read.h>

#include "drops.h"
#include "fabric.h"
#include "interfaces.h"

// The kernel gives a driver at most this many redirected frames at a time.
#define BULK_SIZE 16
#define RECORDED_FRAMES (2 * BULK_SIZE)

struct redirected_frame {
    __u32 entry;
    __u32 length;
};

// A ring. The frames from `oldest` up to `next` wait in the kernel for the link's driver.
struct redirected_frames {
    __u32 oldest;
    __u32 next;
    struct redirected_frame frames[RECORDED_FRAMES];
};

// By outgoing link.
struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, MAX_LINKS);
    __type(key, __u32);
    __type(value, struct redirected_frames);
} redirected SEC(".maps");

struct latest_redirect {
    __u32 link;
    // The frames that wait, over all links. While there are none, a tracepoint is about another program.
    __s64 waiting;
};

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct latest_redirect);
} latest_redirect SEC(".maps");

// The loader puts the kernel's ID of the XDP program here.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u32);
} program_id SEC(".maps");

// The loader finds the offsets of these fields in the running kernel.
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct net_device {
    int ifindex;
};
struct bpf_prog_aux {
    __u32 id;
};
struct bpf_prog {
    struct bpf_prog_aux *aux;
};
#pragma clang attribute pop

static __always_inline struct latest_redirect *find_latest_redirect(void)
{
    __u32 zero = 0;

    return bpf_map_lookup_elem(&latest_redirect, &zero);
}

// A frame waits for its driver only behind a driver's hook. Generic XDP sends it at once.
static __always_inline void record_redirect(__u32 link, struct redirected_frame frame, bool waits)
{
    struct latest_redirect *latest = find_latest_redirect();
    struct redirected_frames *ring = bpf_map_lookup_elem(&redirected, &link);

    if (!latest || !ring)
        return;
    latest->link = link;
    ring->frames[ring->next++ % RECORDED_FRAMES] = frame;
    if (waits)
        latest->waiting++;
    else
        ring->oldest = ring->next;
}

static __always_inline void count_lost(struct redirected_frame frame)
{
    struct fabric_entry *entry = bpf_map_lookup_elem(&fabric, &frame.entry);

    count_drop(REDIRECT_FAILED);
    if (entry) {
        __sync_fetch_and_add(&entry->packets, -1);
        __sync_fetch_and_add(&entry->bytes, -(__s64)frame.length);
    }
}

// For a tracepoint that fires as soon as `program` has returned.
static __always_inline void lose_latest_frame(const struct bpf_prog *program)
{
    __u32 zero = 0;
    const __u32 *own_id = bpf_map_lookup_elem(&program_id, &zero);
    struct latest_redirect *latest = find_latest_redirect();

    if (!own_id || !latest || BPF_CORE_READ(program, aux, id) != *own_id)
        return;

    struct redirected_frames *ring = bpf_map_lookup_elem(&redirected, &latest->link);

    if (!ring)
        return;
    if (ring->oldest == ring->next)
        ring->oldest--;
    else
        latest->waiting--;
    count_lost(ring->frames[--ring->next % RECORDED_FRAMES]);
}

// The kernel refused a redirect, as it does for an interface that is down.
SEC("raw_tp/xdp_redirect_err")
int xdp_redirect_err(struct bpf_raw_tracepoint_args *trace)
{
    // A redirect through a map leads to an AF_XDP socket, which counts its own losses.
    if ((__u32)trace->args[4] == BPF_MAP_TYPE_UNSPEC)
        lose_latest_frame((void *)trace->args[1]);
    return 0;
}

// Generic XDP reports a full transmit queue as a failed XDP_TX, an action that the program itself never returns.
SEC("raw_tp/xdp_exception")
int xdp_exception(struct bpf_raw_tracepoint_args *trace)
{
    if ((__u32)trace->args[2] == XDP_TX)
        lose_latest_frame((void *)trace->args[1]);
    return 0;
}

// A driver was given the frames that waited for it. It sends the first ones, and the kernel drops the others.
SEC("raw_tp/xdp_devmap_xmit")
int xdp_devmap_xmit(struct bpf_raw_tracepoint_args *trace)
{
    const struct net_device *device = (void *)trace->args[1];
    __u32 sent = trace->args[2], lost = trace->args[3];
    struct latest_redirect *latest = find_latest_redirect();

    if (!latest || latest->waiting <= 0)
        return 0;

    const struct interface *interface = find_interface(BPF_CORE_READ(device, ifindex));
    __u32 link = interface ? interface->link : MAX_LINKS;
    struct redirected_frames *ring = bpf_map_lookup_elem(&redirected, &link);

    if (!ring || ring->next - ring->oldest < sent + lost)
        return 0;
    // At most one frame waits behind a full bulk. Any more are left over from an event that was missed.
    __u32 behind = ring->next - ring->oldest - (sent + lost);
    __u32 stale = sent + lost == BULK_SIZE && behind == 1 ? 0 : behind;

    latest->waiting -= stale + sent + lost;
    ring->oldest += stale + sent;
    if (!lost)
        return 0;
    // Linux 6.1 refuses a loop that is entered in the middle, as clang would lay this one out. Only a loop with a
    // fixed count is sure to be unrolled.
#pragma unroll
    for (__u32 frame = 0; frame < BULK_SIZE; frame++) {
        if (frame < lost)
            count_lost(ring->frames[ring->oldest++ % RECORDED_FRAMES]);
    }
    return 0;
}
