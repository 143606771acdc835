//! The thread that reads the IGP's database, and prepares it for the control thread.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rsvpx_datapath::{Igp, LinkId};
use rsvpx_te::topology::{IgpDatabase, TeRouter};

use super::database::Database;
use super::error::FrrError;
use super::journal::{LastingWarnings, Trouble};
use super::own_links::{OwnView, Reminders};
use super::retention::{LIFETIME, Retention};
use super::signals::Signals;
use super::ted::{Ted, TedSession};
use crate::config::FrrSettings;
use crate::runtime::{Inspector, Stopped};

const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// A pause is this many times as long as a reading. The IGP's daemon does nothing else while it writes its database.
const PAUSE_FACTOR: u32 = 19;

pub(super) struct Reader {
    settings: FrrSettings,
    switch: Inspector,
    signals: Arc<Signals>,
    session: Option<TedSession>,
    hasher: RandomState,
    last: Option<Reading>,
    /// The last answer that could be parsed.
    ted: Ted,
    /// How long the last two readings took. One slow reading may be chance.
    costs: [Duration; 2],
    retention: Retention,
    reminders: Reminders,
    trouble: Trouble,
    warnings: LastingWarnings,
}

/// What is kept of FRR's last answer, so that the same answer need not be parsed again.
struct Reading {
    digest: u64,
    /// `None` once the control thread has them.
    routers: Option<Vec<TeRouter>>,
    links: usize,
    own: OwnView,
    warnings: Vec<String>,
}

impl Reader {
    pub(super) fn new(settings: &FrrSettings, switch: Inspector, signals: Arc<Signals>) -> Self {
        Self {
            settings: settings.clone(),
            switch,
            signals,
            session: None,
            hasher: RandomState::new(),
            last: None,
            ted: Ted::default(),
            costs: Default::default(),
            retention: Retention::default(),
            reminders: Reminders::default(),
            trouble: Trouble::of_reading(),
            warnings: LastingWarnings::default(),
        }
    }

    pub(super) fn run(mut self) {
        loop {
            let problem = match self.read() {
                Ok(reading) => self.take(reading).err().map(|stopped| stopped.to_string()),
                Err(error) => {
                    self.do_without();
                    Some(error.to_string())
                }
            };
            if self.signals.is_stopping() {
                return;
            }
            self.trouble.follow(problem.as_ref());
            self.switch.igp_record().reading_problem = problem;
            if !self.signals.sleep(SHORTEST_PAUSE.max(self.costs[0].min(self.costs[1]) * PAUSE_FACTOR)) {
                return;
            }
        }
    }

    /// After an error the connection and the last reading are gone.
    fn read(&mut self) -> Result<Reading, FrrError> {
        let last = self.last.take();
        self.costs = [Duration::ZERO, self.costs[0]];
        let mut session = match self.session.take() {
            Some(mut session) => session.ping().map(|()| session)?,
            None => TedSession::open(&self.settings)?,
        };
        let started = Instant::now();
        let reading = session.fetch().and_then(|json| self.parse(&json, last));
        self.costs[0] = started.elapsed();
        self.session = reading.is_ok().then_some(session);
        reading
    }

    fn parse(&mut self, json: &[u8], last: Option<Reading>) -> Result<Reading, FrrError> {
        let digest = self.hasher.hash_one(json);
        if let Some(same) = last.filter(|last| last.digest == digest) {
            return Ok(same);
        }
        let earlier = std::mem::replace(&mut self.ted, Ted::parse(self.settings.igp, json)?);
        self.ted.restore_wiped_routers(earlier);
        let database = Database::new(self.settings.igp, &self.ted);
        let (own, links) = (OwnView::new(self.switch.shared().settings.router_id, &database), database.links());
        Ok(Reading { digest, routers: Some(database.routers), links, own, warnings: database.warnings })
    }

    fn take(&mut self, mut reading: Reading) -> Result<(), Stopped> {
        let (igp, now, own_links) = (self.settings.igp, Instant::now(), self.switch.links()?);
        for (id, link) in (0..=u8::MAX).map(LinkId).zip(&own_links) {
            if self.reminders.is_due(id, igp == Igp::Isis && reading.own.overlooks(link), now) {
                self.signals.ask_for_reminder(id);
            }
        }
        let is_accepted = self.retention.accepts(reading.links, now);
        if let Some(routers) = reading.routers.take_if(|_| is_accepted) {
            self.put_in_force(routers, reading.links)?;
        }
        let warnings: Vec<_> = if is_accepted {
            reading.own.warning(igp, &own_links).into_iter().chain(reading.warnings.iter().cloned()).collect()
        } else {
            vec![format!("{igp} has come back with fewer links; the earlier database stays while it learns the rest")]
        };
        self.warnings.follow(&warnings, now);
        self.last = Some(reading);
        let mut record = self.switch.igp_record();
        record.read_at = is_accepted.then_some(now).or(record.read_at);
        record.warnings = warnings;
        Ok(())
    }

    fn do_without(&mut self) {
        self.reminders = Reminders::default();
        if self.retention.note_failure(Instant::now()) && self.put_in_force(Vec::new(), 0).is_ok() {
            let warning = format!("the IGP's database is dropped, as it could not be read for {LIFETIME:?}");
            log::warn!("{warning}");
            self.switch.igp_record().warnings = vec![warning];
        }
    }

    fn put_in_force(&mut self, routers: Vec<TeRouter>, links: usize) -> Result<(), Stopped> {
        let (count, started) = (routers.len(), Instant::now());
        let database = IgpDatabase::new(routers);
        self.costs[0] += started.elapsed();
        self.switch.give_igp_database(database)?;
        let counts = &mut self.switch.igp_record().counts;
        (counts.routers, counts.links) = (count, links);
        Ok(())
    }
}
