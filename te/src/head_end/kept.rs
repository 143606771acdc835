//! Bringing the tunnels that are kept up in line with a list of them.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use foldhash::HashMap;
use rsvpx_admission::Bandwidth;
use rsvpx_datapath::Method;
use rsvpx_datapath::tables::routing::Routing;

use super::request::{Rejection, Request, TunnelSelector};
use super::state::HeadEnd;
use super::tunnel::{LspRole, Purpose, TunnelPhase, TunnelRecord};
use crate::constraints::Constraints;
use crate::report::Failure;

impl Request {
    /// Whether two requests differ only in what can change without a break.
    fn is_like(&self, other: &Self) -> bool {
        // A first constraint turns a tunnel's method into `cspf`.
        let is_computed = self.method() == Method::Cspf || other.method() == Method::Cspf;
        let fixed = |it: &Self| Self {
            bandwidth: Bandwidth::ZERO,
            route: Vec::new(),
            routing: it.routing.filter(|_| !is_computed),
            constraints: Constraints::default(),
            auto_bandwidth: None,
            protect: None,
            protect_bandwidth: false,
            ..it.clone()
        };
        fixed(self) == fixed(other)
    }
}

impl TunnelRecord {
    /// The tunnel's request once any change is through.
    fn aim(&self) -> &Request {
        self.successor.as_ref().map_or(&self.request, |it| &it.request)
    }

    /// The request of a reload that is under way, and the bandwidth that its file orders.
    pub(super) fn reloaded(&self) -> Option<(Request, Bandwidth)> {
        let Some(Purpose::Reload(ordered)) = self.purpose(LspRole::Successor) else { return None };
        Some((self.aim().clone(), ordered))
    }

    /// The bandwidth that the file orders, once any change is through.
    fn ordered(&self) -> Bandwidth {
        match self.purpose(LspRole::Successor) {
            Some(Purpose::Reload(ordered)) => ordered,
            _ => self.meter.ordered,
        }
    }

    /// The file's request with the bandwidth that the traffic has led to, unless the file now names another bandwidth.
    fn with_adjusted_bandwidth(&self, wanted: &Request, adjusted: Bandwidth) -> Request {
        let follows_traffic = wanted.auto_bandwidth.is_some() && wanted.bandwidth == self.ordered();
        wanted.at_nearest(if follows_traffic { adjusted } else { wanted.bandwidth })
    }

    fn fulfils(&self, wanted: &Request) -> bool {
        (wanted.auto_bandwidth.is_none() || wanted.bandwidth == self.ordered())
            && *self.aim() == self.with_adjusted_bandwidth(wanted, self.aim().bandwidth)
    }
}

impl HeadEnd {
    /// An error names the destination of the tunnel that is to blame, and then nothing has changed. Tunnels that
    /// clients have asked for are left alone.
    pub fn keep_only(&mut self, wanted: Vec<Request>, routing: &Routing) -> Result<(), (Ipv4Addr, Rejection)> {
        let mut wanted: Vec<_> =
            wanted.into_iter().map(|it| Request { keep_up: true, ..self.with_method(it) }).collect();
        self.yield_restored_tunnels(&wanted);
        let mut leaving: BTreeSet<u16> = self
            .tunnels
            .values()
            .filter(|it| it.request.keep_up && !it.request.is_automatic_bypass())
            .map(|it| it.id)
            .collect();
        self.check_all(&wanted, &leaving, routing)?;

        self.pair_off(&mut wanted, &mut leaving, TunnelRecord::fulfils);
        for (id, request) in self.pair_off(&mut wanted, &mut leaving, |tunnel, it| tunnel.aim().is_like(it)) {
            if matches!(self.tunnels[&id].stage, TunnelPhase::Up(_)) {
                self.change_kept(id, request);
            } else {
                leaving.insert(id);
                wanted.push(request);
            }
        }
        leaving.into_iter().for_each(|id| self.disconnect(&TunnelSelector::Id(id), Box::new(drop)));
        wanted.into_iter().for_each(|request| _ = self.add(request, Box::new(drop)));
        Ok(())
    }

    /// Changes a tunnel that is up.
    fn change_kept(&mut self, id: u16, wanted: Request) {
        if self.tunnels[&id].successor.is_some() {
            self.fail_change(id, Failure::superseded());
        }
        let tunnel = self.tunnel(id);
        let request = tunnel.with_adjusted_bandwidth(&wanted, tunnel.request.bandwidth);
        // No other node knows of auto-bandwidth, so a change of that alone needs no new LSP.
        if std::mem::replace(&mut tunnel.request.auto_bandwidth, request.auto_bandwidth) != request.auto_bandwidth {
            tunnel.meter.start_interval();
            self.start_sample(id);
            self.arm_timer(id);
        }
        let has_room = self.has_room_for_a_successor();
        let tunnel = self.tunnel(id);
        if tunnel.request == request {
            tunnel.meter.ordered = wanted.bandwidth;
        } else if has_room {
            self.change_to(id, request, Purpose::Reload(wanted.bandwidth), Box::new(drop));
        } else {
            log::warn!("tunnel {id} stays as it was: {}", Rejection::Busy);
        }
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
        matches: fn(&TunnelRecord, &Request) -> bool,
    ) -> Vec<(u16, Request)> {
        let key = |it: &Request| (it.destination, it.name.clone(), it.prefixes.first().copied());
        let mut candidates: HashMap<_, VecDeque<u16>> = HashMap::default();
        present.iter().for_each(|&id| candidates.entry(key(&self.tunnels[&id].request)).or_default().push_back(id));
        let mut take = |request: &Request| {
            let ids = candidates.get_mut(&key(request))?;
            ids.remove(ids.iter().position(|id| matches(&self.tunnels[id], request))?)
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
