//! What a timed admission costs, with few bookings on its link and with many.

use std::time::{Duration, Instant};

use fastrand::Rng;
use rsvpx_admission::{Calendar, Capacity, Extent, TimedDemand, Window};
use serde::Serialize;

const FEW: usize = 1000;
const MANY: usize = 100_000;
const SLOT: u64 = 1_000_000;
const SLOTS: u64 = 10;
const MEAN_MICROSECONDS: u64 = 1000;
const TRIALS: usize = 11;
const CALLS_PER_TRIAL: u32 = 20_000;

/// A link that is 70% booked, for as long as its bookings reach.
struct Book {
    link: Capacity,
    calendar: Calendar,
    windows: Vec<Window>,
    horizon: u64,
    random: Rng,
}

impl Book {
    fn new(bookings: usize) -> Self {
        let horizon = bookings as u64 * MEAN_MICROSECONDS / 7;
        let mut book = Self {
            link: Capacity::new((SLOT * SLOTS).into()),
            calendar: Calendar::default(),
            windows: Vec::new(),
            horizon,
            random: Rng::with_seed(1),
        };
        while book.windows.len() < bookings {
            let window = book.admit();
            book.windows.extend(window);
        }
        book
    }

    fn admit(&mut self) -> Option<Window> {
        let [start, duration] =
            [self.horizon, 2 * MEAN_MICROSECONDS].map(|most| Duration::from_micros(self.random.u64(1..most)));
        let latest_start = start + Duration::from_micros(5 * MEAN_MICROSECONDS);
        let demand = TimedDemand {
            start,
            latest_start,
            rate: SLOT.into(),
            least_rate: SLOT.into(),
            extent: Extent::Duration(duration),
            is_last_link: true,
        };
        self.calendar.offer(&self.link, &demand).filter(|&window| self.calendar.book(&self.link, window))
    }

    /// Nanoseconds for each call. One that is admitted ends another, so the number stays.
    fn trial(&mut self) -> f64 {
        let started = Instant::now();
        for _ in 0..CALLS_PER_TRIAL {
            if let Some(new) = self.admit() {
                let place = self.random.usize(..self.windows.len());
                self.link.give_back(self.calendar.trim(std::mem::replace(&mut self.windows[place], new), None));
            }
        }
        (started.elapsed() / CALLS_PER_TRIAL).as_nanos() as f64
    }
}

/// Medians of alternating trials. The serialized names are the keys of `--json`.
#[derive(Debug, Serialize)]
pub struct Cost {
    pub ns_with_1000: f64,
    pub ns_with_100000: f64,
    pub ratio: f64,
    pub cpu: String,
}

impl Cost {
    pub fn measure() -> Self {
        let mut books = [FEW, MANY].map(Book::new);
        let trials: Vec<[f64; 2]> = (0..TRIALS).map(|_| books.each_mut().map(Book::trial)).collect();
        let [few, many] = [0, 1].map(|size| {
            crate::spread::median(&trials.iter().map(|it| it[size]).collect::<Vec<_>>()).unwrap_or_default()
        });
        Self { ns_with_1000: few, ns_with_100000: many, ratio: many / few, cpu: crate::report::cpu_model() }
    }
}
