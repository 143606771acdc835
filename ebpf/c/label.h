// SPDX-License-Identifier: MIT OR Apache-2.0 OR GPL-2.0
//
// A label stack entry (RFC 3032, section 2.1), in host order.

#pragma once

#include <linux/mpls.h>

#define LABEL_SIZE ((int)sizeof(__be32))

#define LABEL_OF(shim) ((shim) >> MPLS_LS_LABEL_SHIFT)
#define TRAFFIC_CLASS_OF(shim) (((shim) & MPLS_LS_TC_MASK) >> MPLS_LS_TC_SHIFT)
#define IS_BOTTOM(shim) ((shim) & MPLS_LS_S_MASK)
#define TTL_OF(shim) ((shim) & MPLS_LS_TTL_MASK)

#define WITH_LABEL(shim, label) (((shim) & ~MPLS_LS_LABEL_MASK) | (label) << MPLS_LS_LABEL_SHIFT)
#define WITH_TTL(shim, ttl) (((shim) & ~MPLS_LS_TTL_MASK) | (ttl))
