// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// The interfaces that the program is attached to, and steering frames to their AF_XDP sockets.

#pragma once

#include "ethernet.h"

// As in interfaces.rs.
#define MAX_INTERFACES 256
#define MAX_QUEUES 512
#define ARP_FRAMES (1 << 0)
#define LABELLED_FRAMES (1 << 1)

// As in label_gate.rs.
#define MAX_LINKS 64

// The traits of a frame, as in frame_traits.rs.
#define FROM_DRIVER (1 << 0)
#define FRAGMENTED (1 << 1)

struct interface {
    // 0 in a free slot.
    __u32 index;
    __u32 first_socket;
    __u32 longest_frame;
    struct mac mac;
    bool forwards;
    __u8 also_steers;
    __u8 link;
    __u8 frame_traits;
    bool passes_traffic;
    bool is_standby;
};

// Open addressing by interface index. Unlike a hash map's, an array's lookup is a few inline instructions.
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, MAX_INTERFACES);
    __type(key, __u32);
    __type(value, struct interface);
} interfaces SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_XSKMAP);
    __uint(max_entries, MAX_INTERFACES * MAX_QUEUES);
    __type(key, __u32);
    __type(value, __u32);
} sockets SEC(".maps");

static __always_inline const struct interface *find_interface(__u32 index)
{
#pragma nounroll
    for (__u32 probe = 0; probe < MAX_INTERFACES; probe++) {
        __u32 slot = (index + probe) % MAX_INTERFACES;
        const struct interface *interface = bpf_map_lookup_elem(&interfaces, &slot);

        if (interface && interface->index == index)
            return interface;
    }
    return NULL;
}

static __always_inline bool is_to_forward(const struct frame *frame, const struct interface *interface)
{
    return interface->forwards && same_mac(&frame->ethernet->destination, &interface->mac);
}

// A frame that is too long, or whose queue has no socket, is passed. The link's packet socket then takes it.
static __always_inline int steer(const struct frame *frame, const struct interface *interface)
{
    if (frame->is_fragmented || frame->length > interface->longest_frame)
        return XDP_PASS;
    return bpf_redirect_map(&sockets, interface->first_socket + frame->context->rx_queue_index, XDP_PASS);
}

static __always_inline int steer_traffic(const struct frame *frame, const struct interface *interface)
{
    return interface->passes_traffic ? XDP_PASS : steer(frame, interface);
}

// Linux must not forward RSVP that is passed to the packet socket. Its IP stack ignores a frame for another station,
// so such a frame loses its destination here, and packet.rs puts the destination back.
static __always_inline int steer_rsvp(const struct frame *frame, const struct interface *interface)
{
    int action = steer(frame, interface);

    if (action == XDP_PASS && is_to_forward(frame, interface))
        frame->ethernet->destination = (struct mac){};
    return action;
}
