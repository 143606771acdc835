//! One small checked value for each object, with `parse` and `emit`.

mod admin_status;
mod adspec;
mod attribute;
mod error_spec;
mod hello;
mod hop;
mod integrity;
mod label;
mod label_set;
mod message_id;
mod private;
mod route;
mod session;
mod style;
mod timing;
mod traffic;

pub use admin_status::AdminStatus;
pub use adspec::{Adspec, DelayTerms, ErrorTerms, PathProperties};
pub use attribute::{Affinities, SessionAttribute};
pub use error_spec::{ErrorCode, ErrorSpec};
pub use hello::Hello;
pub use hop::{Hop, InterfaceId, emit_time_values};
pub use integrity::Integrity;
pub use label::{Label, LabelRequest};
pub use label_set::LabelSet;
pub use message_id::MessageId;
pub(crate) use private::Kind as PrivateKind;
pub use private::{Deferral, Enterprise, HopDelay, RealTimeChannel};
pub use route::{Record, Route, RouteHop, Subobject};
pub use session::{Sender, Session};
pub use style::Style;
pub use timing::{Grant, Timing};
pub use traffic::{SonetTraffic, TokenBucket, Traffic};
