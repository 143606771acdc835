//! What the head end's own LSPs hold, which route selection must hear before the links' adverts show it.

use std::collections::BTreeMap;

use foldhash::HashMap;
use rsvpx_datapath::tables::connection::ConnectionName;

use crate::selection::{Booking, LspNews};

/// An LSP that ends before its booking has been told leaves no news. So however long the news waits, it has at most
/// one booking and one release for each LSP ID. The maps' key is the LSP ID.
#[derive(Default)]
pub(super) struct Bookings {
    untold: BTreeMap<u16, (ConnectionName, Booking)>,
    told: HashMap<u16, ConnectionName>,
    ended: Vec<LspNews>,
}

impl Bookings {
    /// Takes every Path of an LSP. Only the first is news.
    pub(super) fn book(&mut self, name: ConnectionName, booking: impl FnOnce() -> Option<Booking>) {
        let lsp_id = name.1.id();
        if !self.told.contains_key(&lsp_id) {
            self.untold.extend(booking().map(|booking| (lsp_id, (name, booking))));
        }
    }

    pub(super) fn release(&mut self, lsp_id: u16) {
        self.end(lsp_id, LspNews::Released);
    }

    /// Releases an LSP that has never been up. A later [`Self::release`] of that LSP does nothing.
    pub(super) fn withdraw(&mut self, lsp_id: u16) {
        self.end(lsp_id, LspNews::Withdrawn);
    }

    fn end(&mut self, lsp_id: u16, news: fn(ConnectionName) -> LspNews) {
        self.untold.remove(&lsp_id);
        self.ended.extend(self.told.remove(&lsp_id).map(news));
    }

    pub(super) fn take_news(&mut self) -> Vec<LspNews> {
        let mut news = std::mem::take(&mut self.ended);
        for (lsp_id, (name, booking)) in std::mem::take(&mut self.untold) {
            self.told.insert(lsp_id, name);
            news.push(LspNews::Booked(name, booking));
        }
        news
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_kit::*;

    #[test]
    fn an_lsp_is_told_of_once_and_not_at_all_if_it_ends_before_that() {
        let (mut bookings, name) = (Bookings::default(), (session(1), sender()));
        let booking = Booking { steps: Vec::new(), bandwidth: megabits(1), holding_priority: 0 };
        let book = |bookings: &mut Bookings| bookings.book(name, || Some(booking.clone()));
        book(&mut bookings);
        bookings.release(name.1.id());
        assert_eq!(bookings.take_news(), []);
        book(&mut bookings);
        assert_eq!(bookings.take_news(), [LspNews::Booked(name, booking.clone())]);
        book(&mut bookings);
        assert_eq!(bookings.take_news(), []);
        bookings.release(name.1.id());
        assert_eq!(bookings.take_news(), [LspNews::Released(name)]);
    }
}
