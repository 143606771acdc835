mod method;

pub use self::method::{Chooser, Method, SelectionSettings};
