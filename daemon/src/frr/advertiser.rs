//! The thread that advertises the links. It polls the links' counters, so that the workers do nothing for it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::{LinkId, LinkSettings};

use super::error::FrrError;
use super::interfaces::Interfaces;
use super::journal::{self, Trouble};
use super::link_params::{LinkParamsSession, Occasion};
use super::pacing::{LinkBandwidth, Pacer, Policy};
use super::signals::Signals;
use crate::config::FrrSettings;
use crate::host::{HostError, NicWatch};
use crate::runtime::Inspector;
use crate::text::printable;

const POLL: Duration = Duration::from_millis(20);
/// The wait after a failed connection or a refused command.
const RETRY: Duration = Duration::from_secs(1);
/// A link's description is repeated this often. That finds a daemon that hangs, and restores what a reload of FRR's
/// configuration has removed.
const REPETITION: Duration = Duration::from_secs(10);

pub(super) struct Advertiser {
    folder: PathBuf,
    policy: Policy,
    switch: Inspector,
    signals: Arc<Signals>,
    watch: NicWatch,
    /// Whether Linux's interfaces have changed since each link's interfaces were last listed.
    needs_survey: bool,
    links: Vec<AdvertisedLink>,
    trouble: Trouble,
}

struct AdvertisedLink {
    id: LinkId,
    interfaces: Interfaces,
    pacer: Pacer,
    describe_at: Instant,
    /// The command that FRR has refused in the last advertisement.
    refusal: Option<String>,
}

impl Advertiser {
    pub(super) fn new(settings: &FrrSettings, switch: Inspector, signals: Arc<Signals>) -> Result<Self, HostError> {
        let links = (0..=u8::MAX).map(LinkId).take(switch.shared().settings.links.len());
        Ok(Self {
            folder: settings.vty_socket.clone(),
            policy: Policy { threshold: settings.advertise_threshold, period: settings.advertise_period },
            watch: NicWatch::open()?,
            needs_survey: true,
            links: links.map(|id| AdvertisedLink::new(id, switch.shared())).collect(),
            trouble: Trouble::of_advertising(),
            switch,
            signals,
        })
    }

    /// When the switch stops, `withdrawn` gets a message for each interface whose bandwidth has been withdrawn.
    pub(super) fn run(mut self, withdrawn: &Sender<()>) {
        while let Err(error) = LinkParamsSession::open(&self.folder).and_then(|session| self.serve(session, withdrawn))
        {
            self.report(Some(error.to_string()));
            if !self.signals.sleep(RETRY) {
                // A daemon that is not running advertises nothing.
                if !matches!(error, FrrError::Absent { .. }) {
                    journal::warn_of_lost_withdrawal(&error.to_string());
                }
                return;
            }
        }
    }

    /// Returns when the switch stops, or the connection fails.
    fn serve(&mut self, mut session: LinkParamsSession, withdrawn: &Sender<()>) -> Result<(), FrrError> {
        // A daemon that has restarted knows nothing of the links.
        self.links = self.links.iter().map(|link| AdvertisedLink::new(link.id, self.switch.shared())).collect();
        self.needs_survey = true;
        loop {
            session.check_open()?;
            let survey_problem = self.follow_interfaces().err().map(|error| error.to_string());
            if !self.signals.sleep(POLL) {
                return self.withdraw(&mut session, withdrawn);
            }
            self.advertise_changes(&mut session)?;
            self.report(survey_problem.or_else(|| self.link_problem()));
        }
    }

    fn follow_interfaces(&mut self) -> Result<(), HostError> {
        self.needs_survey |= self.watch.changed();
        if !self.needs_survey {
            return Ok(());
        }
        let survey = self.watch.survey()?;
        for (link, settings) in self.links.iter_mut().zip(&self.switch.shared().settings.links) {
            let interfaces = Interfaces::of(&settings.interface, &survey);
            if interfaces != link.interfaces {
                (link.interfaces, link.describe_at) = (interfaces, Instant::now());
            }
        }
        self.needs_survey = false;
        Ok(())
    }

    fn advertise_changes(&mut self, session: &mut LinkParamsSession) -> Result<(), FrrError> {
        let shared = self.switch.shared();
        for (link, settings) in self.links.iter_mut().zip(&shared.settings.links) {
            let (now, reservable) = (Instant::now(), link.pacer.advertised.reservable);
            let (present, refusals) = sample(shared, link.id);
            let has_changed = link.pacer.offer(&self.policy, present, refusals, now);
            let needs_description = link.describe_at <= now || link.pacer.advertised.reservable != reservable;
            let occasions = [
                has_changed.then_some(Occasion::Booking),
                needs_description.then_some(Occasion::Description),
                self.signals.take_reminder(link.id).then_some(Occasion::Reminder),
            ];
            if let Some(occasion) = occasions.into_iter().flatten().max() {
                link.advertise(session, settings, occasion, &self.signals)?;
                self.switch.igp_record().counts.advertisements += u64::from(has_changed && link.refusal.is_none());
            }
        }
        Ok(())
    }

    fn withdraw(&self, session: &mut LinkParamsSession, withdrawn: &Sender<()>) -> Result<(), FrrError> {
        for (link, settings) in self.links.iter().zip(&self.switch.shared().settings.links) {
            let full = LinkBandwidth { unreserved: [Bandwidth::ZERO; 8], ..link.pacer.advertised };
            for interface in &link.interfaces.names {
                match session.advertise(interface, (settings, &full), Occasion::Booking) {
                    Err(refusal @ FrrError::Refused { .. }) => journal::warn_of_lost_withdrawal(&refusal.to_string()),
                    outcome => outcome?,
                }
                _ = withdrawn.send(());
            }
        }
        Ok(())
    }

    /// The problem of the first link that has one.
    fn link_problem(&self) -> Option<String> {
        self.links.iter().zip(&self.switch.shared().settings.links).find_map(|(link, settings)| {
            let problem = link.refusal.as_ref().or(link.interfaces.problem.as_ref())?;
            Some(format!("{}: {problem}", printable(&settings.interface)))
        })
    }

    fn report(&mut self, problem: Option<String>) {
        if self.trouble.follow(problem.as_ref()) {
            self.switch.igp_record().advertising_problem = problem;
        }
    }
}

impl AdvertisedLink {
    fn new(id: LinkId, shared: &Shared) -> Self {
        let (now, (bandwidth, refusals)) = (Instant::now(), sample(shared, id));
        let pacer = Pacer::new(bandwidth, refusals, now);
        Self { id, interfaces: Interfaces::default(), pacer, describe_at: now, refusal: None }
    }

    /// A refused command is kept as the link's problem, and is no error. A stop cuts the work short, because a round
    /// of all interfaces can take longer than the stop waits for their withdrawal.
    fn advertise(
        &mut self,
        session: &mut LinkParamsSession,
        settings: &LinkSettings,
        occasion: Occasion,
        signals: &Signals,
    ) -> Result<(), FrrError> {
        if occasion >= Occasion::Description {
            (self.describe_at, self.refusal) = (Instant::now() + REPETITION, None);
        }
        for interface in self.interfaces.names.iter().take_while(|_| !signals.is_stopping()) {
            match session.advertise(interface, (settings, &self.pacer.advertised), occasion) {
                Err(refusal @ FrrError::Refused { .. }) => {
                    (self.describe_at, self.refusal) = (Instant::now() + RETRY, Some(refusal.to_string()));
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }
}

/// A link's bandwidth and its refusals. The refusals are read first, so that the bandwidth accounts for them.
fn sample(shared: &Shared, link: LinkId) -> (LinkBandwidth, u64) {
    let (refusals, reservable) = (shared.bandwidth_refusals(link), shared.bandwidth[link.index()].total());
    // A reload may come between the two readings.
    let unreserved = shared.advertisable_bandwidth(link).map(|it| it.min(reservable));
    (LinkBandwidth { reservable, unreserved }, refusals)
}
