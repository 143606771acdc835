//! All the floods that this switch knows of, and their timeouts.

use rsvpx_datapath::services::peers::LinkSet;
use rsvpx_datapath::services::terms::asks_for_a_bound;
use rsvpx_datapath::tables::connection::ConnectionName;
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{Chooser, LinkId, SelectionSettings};
use rsvpx_wire::{Echo, Header, Message, Search, Steps};

use super::state::{Flood, Parent};
use crate::selection::expiring::Expiring;
use crate::selection::link_state::LinkStates;
use crate::selection::node::{LinkResources, LocalNode};
use crate::selection::request::RouteRequest;

#[derive(Default)]
pub(in crate::selection) struct Floods {
    all: Expiring<Box<Flood>>,
    /// The floods that gather offers.
    gathering: Expiring<()>,
    /// The holds of all floods together. Without any, the thread need not be woken for a flood's end.
    holds: usize,
}

impl Floods {
    pub(in crate::selection) fn next_deadline(&self) -> Time {
        self.gathering.next_deadline().min(if self.holds > 0 { self.all.next_deadline() } else { Time::NEVER })
    }

    pub(in crate::selection) fn start(
        &mut self,
        node: &mut LocalNode<'_>,
        link_states: &mut LinkStates,
        request: &RouteRequest,
    ) {
        let SelectionSettings { chooser, max_hops, max_detour, .. } = node.shared().settings.selection;
        let near = max_detour
            .and_then(|detour| Some(link_states.hops(node, None, request.destination())?.saturating_add(detour)));
        let search = Search {
            source_chooses: chooser == Chooser::Source,
            is_lenient: request.is_lenient,
            ticket: 0,
            max_hops: near.unwrap_or(max_hops).min(max_hops),
            length: 0,
            steps: Steps::new(),
        };
        let path = Header::parse(&request.path).and_then(Message::parse).expect("the head end has made the Path");
        self.take_copy(node, link_states, None, request.name, search, &path);
    }

    pub(in crate::selection) fn hear_search(
        &mut self,
        node: &mut LocalNode<'_>,
        link_states: &mut LinkStates,
        link: LinkId,
        name: ConnectionName,
        search: Search,
        message: &Message<'_>,
    ) {
        self.take_copy(node, link_states, Some((link, search.ticket)), name, search, message);
    }

    pub(in crate::selection) fn hear_echo(
        &mut self,
        node: &mut LocalNode<'_>,
        link: LinkId,
        name: ConnectionName,
        echo: Echo,
    ) {
        self.with_flood(node, name, |flood, node| flood.hear_echo(node, link, echo));
    }

    /// A new Path takes the place of what its search has held.
    pub(in crate::selection) fn close(&mut self, name: ConnectionName, resources: &mut LinkResources<'_>) {
        if let Some(flood) = self.all.by_name.get_mut(&name) {
            self.holds -= flood.holds.count();
            flood.holds.free(resources, LinkSet::MAX);
            flood.outcome.get_or_insert_default();
        }
    }

    pub(in crate::selection) fn run(&mut self, node: &mut LocalNode<'_>) {
        while let Some((name, ())) = self.gathering.pop_ended(node.now) {
            self.with_flood(node, name, Flood::choose);
        }
        self.end_old_floods(node);
    }

    fn take_copy(
        &mut self,
        node: &mut LocalNode<'_>,
        link_states: &mut LinkStates,
        parent: Option<Parent>,
        name: ConnectionName,
        search: Search,
        message: &Message<'_>,
    ) {
        if !self.all.by_name.contains_key(&name) {
            self.end_old_floods(node);
            let end = node.now + node.shared().settings.selection.search_timeout;
            self.all.insert(name, end, Box::new(Flood::new(name, &search, asks_for_a_bound(message))));
        }
        self.with_flood(node, name, |flood, node| flood.take_copy(node, link_states, parent, search, message));
    }

    /// Has `work` change a flood that this switch knows of, and keeps the count of holds and the timers in step.
    fn with_flood<'a>(
        &mut self,
        node: &mut LocalNode<'a>,
        name: ConnectionName,
        work: impl FnOnce(&mut Flood, &mut LocalNode<'a>),
    ) {
        let Some(flood) = self.all.by_name.get_mut(&name) else { return };
        self.holds -= flood.holds.count();
        work(flood, node);
        self.holds += flood.holds.count();
        if std::mem::take(&mut flood.starts_gathering) {
            self.gathering.insert(name, node.now + node.shared().settings.selection.gathering_time, ());
        }
    }

    fn end_old_floods(&mut self, node: &mut LocalNode<'_>) {
        while let Some((_, mut flood)) = self.all.pop_ended(node.now) {
            self.holds -= flood.holds.count();
            if flood.copies.first().is_some_and(|copy| copy.parent.is_none()) {
                flood.choose_as_source(node);
            }
            flood.holds.free(&mut node.resources, LinkSet::MAX);
        }
    }
}
