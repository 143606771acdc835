//! Calls as the routers of two vendors send them: the shapes `junos` and `mix`.
//!
//! | File | Job |
//! | --- | --- |
//! | `lsp` | The neighbours, and the route and the three frames of one LSP |
//! | `script` | The order in which the neighbours send their messages |
//! | `audit` | Checks what comes out, and notes what the neighbours must acknowledge |

mod audit;
mod lsp;
mod script;

pub(super) use self::lsp::switch;
pub(super) use self::script::RouterScript;
