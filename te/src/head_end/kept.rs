//! Bringing the tunnels that are kept up in line with a list of them.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use foldhash::HashMap;
use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Method;
use rsvpx_datapath::tables::routing::Routing;

use super::request::{Change, Rejection, Request, TunnelSelector};
use super::state::HeadEnd;
use super::tunnel::{TunnelPhase, TunnelRecord};
use crate::report::Failure;

impl Request {
    /// Whether two requests differ only in what can change without a break.
    fn is_like(&self, other: &Self) -> bool {
        let fixed = |it: &Self| Self { bandwidth: Bandwidth::ZERO, route: Vec::new(), ..it.clone() };
        fixed(self) == fixed(other)
    }
}

impl TunnelRecord {
    /// The tunnel's request once any change is through.
    fn aim(&self) -> &Request {
        self.successor.as_ref().map_or(&self.request, |it| &it.request)
    }
}

impl HeadEnd {
    /// An error names the destination of the tunnel that is to blame, and then nothing has changed. Tunnels that
    /// clients have asked for are left alone.
    pub fn keep_only(&mut self, wanted: Vec<Request>, routing: &Routing) -> Result<(), (Ipv4Addr, Rejection)> {
        let mut wanted: Vec<_> =
            wanted.into_iter().map(|it| Request { keep_up: true, ..self.with_defaults(it) }).collect();
        let mut leaving: BTreeSet<u16> =
            self.tunnels.values().filter(|it| it.request.keep_up).map(|it| it.id).collect();
        self.check_all(&wanted, &leaving, routing)?;

        self.pair_off(&mut wanted, &mut leaving, Request::eq);
        for (id, request) in self.pair_off(&mut wanted, &mut leaving, Request::is_like) {
            if !matches!(self.tunnels[&id].stage, TunnelPhase::Up(_)) {
                leaving.insert(id);
                wanted.push(request);
                continue;
            }
            if self.tunnels[&id].successor.is_some() {
                self.fail_change(id, Failure::superseded());
            }
            if self.tunnels[&id].request != request {
                let route = (request.method() == Method::Ip).then_some(request.route);
                let report = move |outcome: Result<_, Rejection>| {
                    _ = outcome.inspect_err(|why| log::warn!("tunnel {id} stays as it was: {why}"))
                };
                self.modify(
                    &TunnelSelector::Id(id),
                    Change { bandwidth: Some(request.bandwidth), route, reoptimize: false },
                    Box::new(report),
                );
            }
        }
        leaving.into_iter().for_each(|id| self.disconnect(&TunnelSelector::Id(id), Box::new(drop)));
        wanted.into_iter().for_each(|request| self.add(request, Box::new(drop)));
        Ok(())
    }

    /// The caller has made sure that the `wanted` tunnels have no conflict among themselves.
    fn check_all(
        &self,
        wanted: &[Request],
        kept: &BTreeSet<u16>,
        routing: &Routing,
    ) -> Result<(), (Ipv4Addr, Rejection)> {
        let others = || self.tunnels.values().filter(|it| !kept.contains(&it.id));
        let (mut tunnels, mut prefixes) =
            (others().count(), others().map(|it| it.request.prefixes.len()).sum::<usize>());
        wanted.iter().try_for_each(|request| {
            (tunnels, prefixes) = (tunnels + 1, prefixes + request.prefixes.len());
            let checked = self.check_beside(request, routing, |id| !kept.contains(&id), (tunnels, prefixes));
            checked.map_err(|why| (request.destination, why))
        })
    }

    /// Pairs wanted requests with present tunnels that match them, and takes those pairs out of both lists.
    fn pair_off(
        &self,
        wanted: &mut Vec<Request>,
        present: &mut BTreeSet<u16>,
        matches: fn(&Request, &Request) -> bool,
    ) -> Vec<(u16, Request)> {
        let key = |it: &Request| (it.destination, it.name.clone(), it.prefixes.first().copied());
        let mut candidates: HashMap<_, VecDeque<u16>> = HashMap::default();
        present.iter().for_each(|&id| candidates.entry(key(&self.tunnels[&id].request)).or_default().push_back(id));
        let mut take = |request: &Request| {
            let ids = candidates.get_mut(&key(request))?;
            ids.remove(ids.iter().position(|id| matches(self.tunnels[id].aim(), request))?)
        };
        let mut pairs = Vec::new();
        for request in std::mem::take(wanted) {
            match take(&request).and_then(|id| present.take(&id)) {
                Some(id) => pairs.push((id, request)),
                None => wanted.push(request),
            }
        }
        pairs
    }
}
