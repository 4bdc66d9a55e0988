//! Blocking: how long a job can be held up by tasks that it should go ahead of.
//!
//! Those tasks can begin a stretch or take a mutex only in a gap: a time at which no job that
//! comes before them can run. There is one gap before the job arrives, and one for each suspension.

use super::Ranks;
use super::mutexes::{Holds, Mutexes};
use crate::model::plan::{Path, Plan};
use crate::model::task::{Kind, Yields};
use crate::model::time::{MAX_TICKS, Span, Ticks, span};

/// Whose stretches and mutexes can block a job.
#[derive(Clone, Copy)]
pub(in crate::model) struct Blockers {
    /// Tasks that lend their turn to a holder when they wait for it, ahead of the job.
    pub(in crate::model) lenders: Ranks,
    /// Tasks whose hold times are part of their interference.
    pub(in crate::model) no_hold: Ranks,
    /// Tasks whose stretches are.
    pub(in crate::model) no_stretch: Ranks,
    /// Tasks that may lock and suspend any number of times, as background tasks always may.
    pub(in crate::model) faulty: Ranks,
    /// Tasks that may lock outside a gap, so that one mutex does not keep their holds apart.
    pub(in crate::model) out_of_turn: Ranks,
    /// A rank, and how much longer than declared its stretch is taken to be.
    pub(in crate::model) longer: (usize, Ticks),
    /// Whether the executor takes as long as it can in a fault.
    pub(in crate::model) in_fault: bool,
}

impl Blockers {
    /// Every task but those that go `ahead` of the job.
    pub(in crate::model) const fn all_but(ahead: Ranks) -> Self {
        Self {
            lenders: ahead,
            no_hold: ahead,
            no_stretch: ahead,
            faulty: 0,
            out_of_turn: ahead,
            longer: (0, 0),
            in_fault: false,
        }
    }
}

#[derive(Clone, Copy)]
pub(in crate::model) struct Blocking {
    /// The longest stretch, or the critical section.
    pub(in crate::model) stretch: Ticks,
    /// The sum of the holds that can block it, each with the stretch that follows the unlock.
    pub(in crate::model) holds: Ticks,
    /// How often those holders can suspend under their locks.
    pub(in crate::model) holder_gaps: Ticks,
    /// All that can follow from one gap.
    pub(in crate::model) per_gap: Ticks,
    /// What comes on top of that, however many gaps there are.
    pub(in crate::model) once: Ticks,
    /// How many gaps that stands for.
    pub(in crate::model) further_gaps: Ticks,
    /// Who contributes the most.
    pub(in crate::model) worst: &'static str,
}

impl Blocking {
    pub(in crate::model) const NONE: Self = Self {
        stretch: 0,
        holds: 0,
        holder_gaps: 0,
        per_gap: 0,
        once: 0,
        further_gaps: 0,
        worst: "",
    };
}

/// `ticks`, or if that is longer than any deadline, a time that is too.
const fn capped(ticks: u128) -> Ticks {
    if ticks > MAX_TICKS as u128 {
        MAX_TICKS + 1
    } else {
        ticks as Ticks
    }
}

/// Holders that suspend under their locks.
#[derive(Clone, Copy)]
struct Sleepers {
    count: usize,
    gaps: Ticks,
    /// Each one's hold, once for each of its gaps.
    own_holds: u128,
}

impl Sleepers {
    const NONE: Self = Self {
        count: 0,
        gaps: 0,
        own_holds: 0,
    };

    /// What their gaps let in: in each, all that `can_begin` but the sleeper's own hold.
    const fn let_in(&self, can_begin: Ticks) -> u128 {
        self.gaps as u128 * can_begin as u128 - self.own_holds
    }
}

impl Plan<'_> {
    /// The longest stretch of any task but this one in a fault, or the critical section.
    pub(in crate::model) const fn longest_other_stretch(&self, rank: usize) -> Ticks {
        let mut by = Blockers::all_but(0);
        by.in_fault = true;
        self.blocking(rank, by).stretch
    }

    /// A task's longest stretch while there is no fault.
    pub(super) const fn fault_free_stretch(&self, index: usize) -> Ticks {
        self.stretch_at(index, &self.prices(self.digest.path))
    }

    pub(in crate::model) const fn blocking(&self, rank: usize, by: Blockers) -> Blocking {
        if self.digest.names_mutexes {
            return self.blocking_by_name(rank, by);
        }
        self.blocking_within(rank, by, None, Holds::new(&mut []))
    }

    /// The same, given the mutexes by which each task can `reach` the job, unless that is all.
    #[inline(never)]
    pub(super) const fn blocking_within(
        &self,
        rank: usize,
        by: Blockers,
        reach: Option<&[Mutexes]>,
        mut holds: Holds<'_>,
    ) -> Blocking {
        let mut stretch = self.config.critical_section as Ticks;
        let mut longest_hold = 0;
        let (mut stretcher, mut holder) = ("critical section", "");
        let has_costs = !self.config.costs.are_zero();
        let prices = self.prices(if by.in_fault {
            Path::Fault
        } else {
            self.digest.path
        });
        if self.own_stretch(&prices) > stretch {
            (stretch, stretcher) = (self.own_stretch(&prices), "the executor");
        }
        let (mut sound, mut unbounded) = (Sleepers::NONE, Sleepers::NONE);
        // A service's last job can have held up more urgent ones just before this job arrives.
        let follows_itself = rank > 0 && self.entries[rank].task.is_service();
        // What the executor adds to a stretch, worked out once for all tasks that are alike in it.
        let mut added = [[[Span::MAX; 3]; 2]; 3];
        let (mut exposed, mut other, count) = (false, 0, self.entries.len());
        while other < count {
            let task = &self.entries[other].task;
            let own_stretch = if self.config.ideal_cpu {
                0
            } else if has_costs && !by.in_fault && (by.no_stretch & by.no_hold) >> other & 1 == 0 {
                let (own, is_sporadic) = match (task.yields, task.kind) {
                    (Yields::Undeclared, kind) => (task.wcet, matches!(kind, Kind::Sporadic)),
                    (_, kind) => (task.stretch, matches!(kind, Kind::Sporadic)),
                };
                let like = &mut added[task.yields as usize][(task.hold > 0) as usize]
                    [is_sporadic as usize + 2 * (other >= self.guaranteed) as usize];
                if *like == Span::MAX {
                    *like = span(self.stretch_at(other, &prices) - own as Ticks);
                }
                own as Ticks + *like as Ticks + by.longer.1 * (other == by.longer.0) as Ticks
            } else {
                let longer = by.longer.1 * (other == by.longer.0) as Ticks;
                self.entries[other].stretch_limit as Ticks + longer
            };
            exposed |= task.hold > 0 && (other == rank || by.lenders >> other & 1 == 1);
            let is_other = other != rank || follows_itself;
            let reach = match reach {
                Some(reach) => reach[other],
                None => Mutexes::MAX,
            };
            if task.hold > 0 && is_other && by.no_hold >> other & 1 == 0 && reach != 0 {
                // After it unlocks, the holder runs on to its next checkpoint.
                let is_apart = by.out_of_turn >> other & 1 == 1;
                let (hold, own_part) =
                    holds.add(&self.entries[other], (reach, own_stretch), is_apart);
                if hold > longest_hold {
                    (longest_hold, holder) = (hold, task.name);
                }
                let sleepers = if other >= self.guaranteed || by.faulty >> other & 1 == 1 {
                    &mut unbounded
                } else {
                    &mut sound
                };
                sleepers.count += (task.suspensions > 0) as usize;
                sleepers.gaps += task.suspensions as Ticks;
                sleepers.own_holds += task.suspensions as u128 * own_part as u128;
            }
            if is_other && by.no_stretch >> other & 1 == 0 && own_stretch > stretch {
                (stretch, stretcher) = (own_stretch, task.name);
            }
            other += 1;
        }
        let mut blocking = Blocking {
            stretch,
            per_gap: stretch,
            worst: stretcher,
            ..Blocking::NONE
        };
        if !exposed {
            return blocking;
        }
        let holds = holds.sum();
        if holds > stretch {
            blocking.worst = holder;
        }
        let in_unbounded_gaps = unbounded.let_in(stretch + holds);
        let in_holder_gaps = sound.let_in(stretch + holds) + in_unbounded_gaps;
        (blocking.holds, blocking.holder_gaps) = (holds, sound.gaps + unbounded.gaps);
        blocking.per_gap = capped((stretch + holds) as u128 + in_holder_gaps);
        // In one holder's gap another can lock again: a sound one from its next job, and any other
        // in each gap of a sound one's two jobs.
        if sound.count + unbounded.count > 1 {
            let again = (2 * sound.gaps).saturating_sub(1);
            blocking.once = capped(in_holder_gaps + again as u128 * in_unbounded_gaps);
            blocking.further_gaps = blocking.holder_gaps + again * unbounded.gaps;
        }
        blocking
    }
}
