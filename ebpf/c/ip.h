// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// The little that a label switch reads and writes in IP headers.

#pragma once

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define DONT_FRAGMENT 0x4000
// More Fragments, and the offset.
#define FRAGMENT_BITS 0x3fff

static __always_inline __u16 fold_checksum(__u32 sum)
{
    sum = (sum & 0xffff) + (sum >> 16);
    return sum + (sum >> 16);
}

// Whether this is a sound header without options, of a packet that lies within `room` bytes.
static __always_inline bool is_plain_ipv4(const struct iphdr *ip, __u32 room)
{
    const __u16 *words = (const void *)ip;
    __u32 length = bpf_ntohs(ip->tot_len);
    __u32 sum = 0;

#pragma unroll
    for (__u32 word = 0; word < sizeof(*ip) / 2; word++)
        sum += words[word];
    return ip->version == 4 && ip->ihl == sizeof(*ip) / 4 && fold_checksum(sum) == 0xffff && length >= sizeof(*ip) &&
           length <= room;
}

// RFC 1812, 5.3.7: no router forwards from "this network", loopback, multicast or the reserved block.
static __always_inline bool has_martian_source(const struct iphdr *ip)
{
    __u32 first = bpf_ntohl(ip->saddr) >> 24;

    return first == 0 || first == 127 || first >= 224;
}

static __always_inline __u8 ipv4_precedence(const struct iphdr *ip)
{
    return ip->tos >> 5;
}

// RFC 1624, equation 3. A checksum that was wrong stays wrong.
static __always_inline void set_ipv4_ttl(struct iphdr *ip, __u8 ttl)
{
    __u16 before = bpf_htons(ip->ttl << 8);
    __u16 after = bpf_htons(ttl << 8);

    ip->check = ~fold_checksum((__u16)~ip->check + (__u16)~before + after);
    ip->ttl = ttl;
}

// A pop never raises a TTL. The head end may have given its label a TTL of its own (RFC 3443, 3.2 and 3.3).
static __always_inline __u8 lesser_ttl(__u8 outer, __u8 inner)
{
    return outer < inner ? outer : inner;
}

// Lowers the TTL or hop limit of what a last pop uncovers, which only its version field identifies. Returns its
// ethertype, or 0 if it is not IP.
static __always_inline __u16 uncover_ip(void *packet, const void *end, __u8 ttl, __u8 *precedence)
{
    struct iphdr *ipv4 = packet;
    struct ipv6hdr *ipv6 = packet;

    if ((void *)(ipv4 + 1) > end)
        return 0;
    if (ipv4->version == 4) {
        set_ipv4_ttl(ipv4, lesser_ttl(ttl, ipv4->ttl));
        *precedence = ipv4_precedence(ipv4);
        return ETH_P_IP;
    }
    if ((void *)(ipv6 + 1) > end || ipv6->version != 6)
        return 0;
    ipv6->hop_limit = lesser_ttl(ttl, ipv6->hop_limit);
    *precedence = ipv6->priority >> 1;
    return ETH_P_IPV6;
}
