// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// The least that an XDP program can do to forward a frame: the yardstick for label switching.

#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

// The loader sets this.
const volatile __u32 to_interface = 0;

SEC("xdp")
int bare_redirect(struct xdp_md *context __attribute__((unused)))
{
    return bpf_redirect(to_interface, 0);
}

char licence[] SEC("license") = "Dual MIT/GPL";
