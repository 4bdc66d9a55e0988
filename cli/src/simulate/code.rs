//! The code that stands in for a task's own. It does all that the row declares.

use std::ops::Range;
use std::sync::Arc;

use adm::{Instant, Mutex, us};
use fastrand::Rng;

use super::faults::Trouble;
use crate::table::row::{Kind, Row};

/// A preemptible task's endless loop is burnt in pieces of this many microseconds.
const LONGEST_PIECE: u64 = 1 << 32;

pub(super) struct Code {
    pub(super) row: Row,
    /// The mutexes that a job takes, one after another, and for how long.
    pub(super) locks: Vec<(Arc<Mutex<()>>, u64)>,
    /// A job's time depends only on this and its number, so it is the same under every policy.
    pub(super) seed: u64,
    pub(super) least: f64,
    pub(super) trouble: Trouble,
    pub(super) during: Range<u64>,
    pub(super) chance: f64,
}

impl Code {
    pub(super) async fn run(self) {
        if self.row.kind == Kind::Background {
            // Nothing says how much it does, so it takes all that it can get.
            loop {
                self.work(self.piece().min(1000).max(self.row.longest_stretch()))
                    .await;
                adm::yield_now().await;
            }
        }
        if self.row.kind == Kind::Service {
            // It is woken once in each period, and uses its whole budget.
            for wake in 0.. {
                let at = adm::now();
                self.work(self.cpu_time(wake, at)).await;
                adm::sleep_until(at.saturating_add(us(self.row.period))).await;
            }
        }
        loop {
            let job = adm::next_job().await;
            // A job that is shed shows in the statistics.
            let _ = job
                .run(self.work(self.cpu_time(job.number(), job.arrival())))
                .await;
        }
    }

    fn cpu_time(&self, job: u64, arrival: Instant) -> u64 {
        let mut rng = Rng::with_seed(Rng::with_seed(self.seed ^ job).u64(..));
        let is_struck = rng.f64() < self.chance && self.during.contains(&arrival.as_micros());
        let wcet = self.row.wcet;
        match self.trouble.overrun {
            _ if is_struck && self.trouble.is_stuck => u64::MAX,
            Some((least, most)) if is_struck => wcet + rng.u64(least..=most),
            _ => rng.u64(((wcet as f64 * self.least).ceil() as u64).clamp(1, wcet)..=wcet),
        }
    }

    fn piece(&self) -> u64 {
        match self.row.is_preemptible() {
            true => LONGEST_PIECE,
            false => self.row.longest_stretch(),
        }
    }

    /// One job: its holds, and then the rest of its time, in equal parts between its suspensions.
    async fn work(&self, mut time: u64) {
        let mut stretch = Stretch {
            length: self.piece(),
            used: 0,
        };
        for (mutex, hold) in &self.locks {
            let hold = time.min(*hold);
            if hold > 0 {
                stretch.make_room().await;
                let _guard = mutex.lock().await;
                stretch.burn(hold).await;
                time -= hold;
            }
        }
        let (waits, mut waited) = self.row.suspends.unwrap_or_default();
        for waits in (1..=u64::from(waits)).rev() {
            let (part, wait) = (time.min(self.row.wcet) / (waits + 1), waited / waits);
            stretch.burn(part).await;
            if wait > 0 {
                adm::sleep(us(wait)).await;
                stretch.used = 0;
            }
            (time, waited) = (time - part, waited - wait);
        }
        stretch.burn(time).await;
    }
}

/// Unlike `adm::work`, this keeps others out for a whole stretch, as real code would.
struct Stretch {
    length: u64,
    used: u64,
}

impl Stretch {
    async fn make_room(&mut self) {
        if self.used == self.length {
            adm::checkpoint().await;
            self.used = 0;
        }
    }

    async fn burn(&mut self, mut time: u64) {
        while time > 0 {
            self.make_room().await;
            let piece = time.min(self.length - self.used);
            adm::busy(us(piece));
            (time, self.used) = (time - piece, self.used + piece);
        }
    }
}
