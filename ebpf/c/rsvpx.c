// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// Steers RSVP to the AF_XDP socket of the queue it arrived on, switches labels, and leaves all else to Linux.

#include "head_end.h"
#include "switching.h"

static __always_inline int receive_ipv4(const struct frame *frame, const struct interface *interface)
{
    struct iphdr *ip = frame->payload;

    if ((void *)(ip + 1) > frame->end)
        return XDP_PASS;
    // Options and fragmentation do not move the protocol field. The switch checks the rest of the
    // header, because it can count what is wrong with it.
    if (ip->protocol == IPPROTO_RSVP)
        return steer(frame, interface);
    return is_to_forward(frame, interface) ? divert(frame, interface, ip) : XDP_PASS;
}

SEC("xdp")
int rsvpx(struct xdp_md *context)
{
    const struct interface *interface = find_interface(context->ingress_ifindex);
    struct frame frame;

    if (!interface || !parse_frame(context, &frame))
        return XDP_PASS;

    switch (frame.ethertype) {
    case ETH_P_MPLS_UC:
        if (is_to_forward(&frame, interface))
            return switch_labels(&frame, interface);
        return interface->also_steers & LABELLED_FRAMES ? steer(&frame, interface) : XDP_PASS;
    case ETH_P_IP:
        return receive_ipv4(&frame, interface);
    case ETH_P_ARP:
        return interface->also_steers & ARP_FRAMES ? steer(&frame, interface) : XDP_PASS;
    default:
        return XDP_PASS;
    }
}

char licence[] SEC("license") = "Dual MIT/GPL";
