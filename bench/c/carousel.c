// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Sink and sender in one: checks the label of each test frame, gives it the next LSP's, and sends it round again.

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// The label stack entries with which a frame of one LSP enters and leaves a switch.
struct shims {
    __be32 incoming;
    __be32 outgoing;
};

// As in frame.rs.
struct frame {
    __u16 macs[6];
    __be16 ethertype;
    __be32 shim;
    __u8 ip_and_udp[28];
    // The frame says itself how it should arrive, which spares a look-up.
    struct shims own;
    __be32 is_new;
} __attribute__((packed, aligned(2)));

// As in carousel.rs. All frames pass one receive queue, or one core, so it needs no atomic operations.
struct run {
    __u64 first_ns;
    __u64 last_ns;
    __u32 frames;
    __u32 yet_to_join;
    __u32 sent;
    __u32 received;
    __u32 misdirected;
    __u32 expects_swap;
    __u32 lsps;
    __u32 next_lsp;
    // 0 for the one that the frame came by.
    __u32 interface_index;
    __u16 macs[6];
};

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct run);
} runs SEC(".maps");

// Shuffled beforehand, so that this program reads in order what a switch must look up at random.
// The loader sets the number of entries.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct shims);
} lsps SEC(".maps");

// Returns whether the frame is to go round again.
static __always_inline bool receive(struct run *run, struct frame *frame)
{
    if (run->yet_to_join) {
        if (frame->is_new && --run->yet_to_join == 0)
            run->first_ns = bpf_ktime_get_ns();
        frame->is_new = 0;
        return true;
    }
    if (frame->shim == (run->expects_swap ? frame->own.outgoing : frame->own.incoming))
        run->received++;
    else
        run->misdirected++;
    if (run->sent >= run->frames) {
        run->last_ns = bpf_ktime_get_ns();
        return false;
    }
    run->sent++;
    return true;
}

SEC("xdp")
int carousel(struct xdp_md *context)
{
    struct frame *frame = (void *)(long)context->data;

    if ((void *)(frame + 1) > (void *)(long)context->data_end || frame->ethertype != bpf_htons(ETH_P_MPLS_UC))
        return XDP_PASS;

    __u32 key = 0;
    struct run *run = bpf_map_lookup_elem(&runs, &key);

    if (!run || !receive(run, frame))
        return XDP_DROP;
    key = run->next_lsp;
    run->next_lsp = key + 1 < run->lsps ? key + 1 : 0;

    const struct shims *shims = bpf_map_lookup_elem(&lsps, &key);

    if (!shims)
        return XDP_ABORTED;
    __builtin_memcpy(frame->macs, run->macs, sizeof(run->macs));
    frame->shim = shims->incoming;
    frame->own = *shims;
    return bpf_redirect(run->interface_index ? run->interface_index : context->ingress_ifindex, 0);
}

char licence[] SEC("license") = "Dual MIT/GPL";
