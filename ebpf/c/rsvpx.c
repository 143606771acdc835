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
        return steer_rsvp(frame, interface);
    if (!is_to_forward(frame, interface))
        return XDP_PASS;

    enum reason probe = probe_in(ip, frame->end);

    if (probe == NO_REASON)
        return divert(frame, interface, ip);

    // The hop before has popped the probe's label, so only a link that takes labels takes the probe.
    const struct label_gate *gate = find_label_gate(interface);

    return gate && is_open(gate, frame->vlan) ? hand_up_probe(frame, interface, probe) : drop(LABEL_REFUSED);
}

static __always_inline int receive(struct xdp_md *context, bool takes_fragments)
{
    const struct interface *interface = find_interface(context->ingress_ifindex);
    struct frame frame;

    if (!interface || interface->is_standby || !parse_frame(context, takes_fragments, &frame))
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

// The loader takes one of these two. Drivers give jumbo frames only to the second, which older kernels refuse.
SEC("xdp")
int rsvpx(struct xdp_md *context)
{
    return receive(context, false);
}

SEC("xdp.frags")
int rsvpx_frags(struct xdp_md *context)
{
    return receive(context, true);
}

char licence[] SEC("license") = "Dual MIT/GPL";
