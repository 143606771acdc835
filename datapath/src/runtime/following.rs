//! How a running switch takes a new network or new settings, and says what traffic it wants from Linux.

use std::sync::Arc;

use super::Switch;
use crate::tables::routing::Routing;
use crate::{Diversions, Network, ReloadError, Request, Settings};

impl Switch {
    /// With the settings that are in force.
    pub fn set_network(&mut self, settings: &Settings, network: &Network) {
        self.inspector.publish(Arc::new(Routing::new(settings, network)));
    }

    /// Takes new settings, and keeps up these tunnels in place of the earlier ones. After an error nothing has changed.
    pub fn reload(&mut self, settings: &Settings, network: &Network, tunnels: Vec<Request>) -> Result<(), ReloadError> {
        let routing = Arc::new(Routing::new(settings, network));
        self.software.engine.reload(settings, tunnels, &routing)?;
        self.inspector.publish(routing);
        Ok(())
    }

    /// After a turn: `install` gets the diversions if they have changed, and then callers get their answers.
    /// So whoever hears that an LSP is up can send into it.
    pub fn conclude_turn(&mut self, install: impl FnOnce(Arc<Diversions>)) {
        if let Some(diversions) = self.software.engine.publish_diversions() {
            install(diversions);
        }
        self.software.engine.head.answer_callers();
    }
}
