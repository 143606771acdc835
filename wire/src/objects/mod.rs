//! One small checked value for each object, with `parse` and `emit`.

mod adspec;
mod attribute;
mod error_spec;
mod hop;
mod label;
mod message_id;
mod private;
mod route;
mod session;
mod style;
mod traffic;

pub use adspec::{Adspec, DelayTerms, ErrorTerms, PathProperties};
pub use attribute::SessionAttribute;
pub use error_spec::{ErrorCode, ErrorSpec};
pub use hop::{Hop, InterfaceId, emit_time_values};
pub use label::{Label, LabelRequest};
pub use message_id::MessageId;
pub use private::{Enterprise, HopDelay, RealTimeChannel};
pub use route::{Route, RouteHop, Subobject};
pub use session::{Sender, Session};
pub use style::Style;
pub use traffic::{SonetTraffic, TokenBucket, Traffic};
