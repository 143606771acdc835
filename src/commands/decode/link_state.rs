//! The fields of rsvpx's link-state updates, which docs/extensions.md draws.

use rsvpx_wire::{Advert, Enterprise, Object, TeAttributes};
use serde_json::{Map, Value, json};

/// Reads the objects of one message in their order, since TE attributes follow the advert that they belong to.
#[derive(Default)]
pub(super) struct LinkStateReader {
    last_advert: Option<Advert>,
}

impl LinkStateReader {
    /// There are no fields for another kind of object, or for another enterprise number than the default.
    pub(super) fn fields_of(&mut self, object: Object<'_>) -> Map<String, Value> {
        let Some((advert, links)) = self.advert(object).or_else(|| self.te_attributes(object)) else {
            return Map::new();
        };
        let fields = [("origin", json!(advert.origin)), ("sequence", json!(advert.sequence)), ("links", links)];
        fields.into_iter().map(|(name, value)| (name.into(), value)).collect()
    }

    fn advert(&mut self, object: Object<'_>) -> Option<(Advert, Value)> {
        let (advert, links) = Advert::parse(object, Enterprise::default())?;
        self.last_advert = Some(advert);
        let links = links.map(|link| {
            json!({
                "to": link.to.router_id,
                "remote_address": link.to.address,
                "length_us": link.length,
                "reservable": link.total,
                "free": link.free,
            })
        });
        Some((advert, links.collect()))
    }

    fn te_attributes(&self, object: Object<'_>) -> Option<(Advert, Value)> {
        let advert = self.last_advert?;
        let links = TeAttributes::parse_list(object, advert, Enterprise::default())?.map(|link| {
            json!({
                "local_address": link.local_address,
                "te_metric": link.te_metric,
                "delay_us": link.delay,
                "admin_groups": link.admin_groups,
                "unreserved": link.unreserved,
            })
        });
        Some((advert, links.collect()))
    }
}
