//! Finding the wrong times in a version 1 dump, which has no checks.
//!
//! Events come in the order noticed, and some are noticed long after their time. So being out of
//! order is no proof, and a sound dump must never lose an event here. Small errors go unseen.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::vec;
use alloc::vec::Vec;

use super::dump::Dump;
use super::line::{Happening, Who};
use crate::events::EventKind;

/// How many events on each side, of any task and of its own, can vouch for a time.
const WITNESSES: usize = 4;
/// How far the next switch is looked for.
const TAIL: usize = 64;

/// For each event, whether its time cannot be right.
pub(super) fn implausible_times(dump: &Dump) -> Vec<bool> {
    let events = Vec::from_iter(dump.events.iter().map(|found| &found.item));
    let mut wrong = vec![false; events.len()];
    let mut by_task = BTreeMap::<&Who, Vec<usize>>::new();
    for (index, event) in events.iter().enumerate() {
        by_task.entry(&event.who).or_default().push(index);
    }
    let tasks = dump.tasks.iter();
    let deadlines =
        BTreeMap::from_iter(tasks.map(|it| (Who::Ranked(it.item.rank), it.item.deadline)));
    for (who, own) in by_task {
        let mut last_arrival = None;
        for (place, &index) in own.iter().enumerate() {
            let suspect = Suspect {
                events: &events,
                index,
                own: &own[place.saturating_sub(WITNESSES)..own.len().min(place + WITNESSES + 1)],
                deadline: deadlines.get(who).copied().unwrap_or(0),
                last_arrival,
            };
            wrong[index] = suspect.has_wrong_length();
            if events[index].kind == EventKind::Arrived && !wrong[index] {
                last_arrival = Some(events[index].at);
            }
        }
    }
    mark_switches_out_of_order(&events, &mut wrong);
    wrong
}

/// Losing a digit about halves a number, at the least.
fn is_far_below(time: u64, other: u64) -> bool {
    u128::from(time) * 9 < u128::from(other) * 5
}

struct Suspect<'a> {
    events: &'a [&'a Happening],
    index: usize,
    /// The indices of its task's nearest events, and its own.
    own: &'a [usize],
    deadline: u64,
    /// No later event of the task has an earlier time.
    last_arrival: Option<u64>,
}

impl Suspect<'_> {
    fn witnesses(&self) -> impl Iterator<Item = u64> {
        let end = self.events.len().min(self.index + WITNESSES + 1);
        let all = (self.index.saturating_sub(WITNESSES)..end).chain(self.own.iter().copied());
        all.filter(|&other| other != self.index)
            .map(|other| self.events[other].at)
    }

    /// Whether its time stands alone where it cannot belong, as if a digit were lost or added.
    fn has_wrong_length(&self) -> bool {
        let event = self.events[self.index];
        let at = event.at;
        let is_low = self.witnesses().all(|other| is_far_below(at, other));
        let is_high = self.witnesses().all(|other| is_far_below(other, at));
        // Both hold if there is no witness.
        if is_low == is_high {
            return false;
        }
        if is_high {
            // With no switch after it, it may be the end of the long run that was the trouble.
            let mut later = self.events[self.index + 1..].iter().take(TAIL);
            return later.any(|it| it.is_switch() && is_far_below(it.at, at));
        }
        if self.index == 0 {
            return self.stands_apart_at_the_start();
        }
        if event.is_switch() || event.kind == EventKind::Finished {
            return true;
        }
        match self.last_arrival {
            Some(arrival) => at < arrival,
            // A job that waited past its deadline has other events of that age.
            None if event.kind != EventKind::Arrived => false,
            None => {
                let is_near = |other: u64| other.abs_diff(at) <= self.deadline;
                !self.witnesses().any(is_near) && self.is_one_digit_off(self.deadline)
            }
        }
    }

    /// A dump may well begin with a pause, but hardly with one that is longer than all the
    /// rest, and that one digit explains.
    fn stands_apart_at_the_start(&self) -> bool {
        let others = &self.events[1..];
        let switches = || others.iter().filter(|it| it.is_switch()).map(|it| it.at);
        let steps = switches()
            .zip(switches().skip(1))
            .map(|(a, b)| a.abs_diff(b));
        let (Some(first), Some(last)) = (switches().next(), switches().next_back()) else {
            return false;
        };
        if others
            .iter()
            .take(TAIL)
            .any(|it| is_far_below(it.at, first))
        {
            return false;
        }
        let reach = steps.max().unwrap_or(0).min(first / 100);
        self.events[0].at.abs_diff(first) > first.abs_diff(last) && self.is_one_digit_off(reach)
    }

    /// Whether one digit more or less would bring it within `reach` of a witness.
    fn is_one_digit_off(&self, reach: u64) -> bool {
        // Losing the first digit may have left zeros in front.
        let width = self
            .witnesses()
            .min()
            .and_then(u64::checked_ilog10)
            .unwrap_or(0) as usize;
        let digits = format!("{:0width$}", self.events[self.index].at);
        (0..=digits.len()).any(|place| {
            let (start, end) = digits.split_at(place);
            let longer = (u8::from(place == 0)..10).map(|digit| format!("{start}{digit}{end}"));
            let shorter = end.get(1..).map(|end| format!("{start}{end}"));
            let mut times = longer
                .chain(shorter)
                .filter_map(|it| it.parse::<u64>().ok());
            times.any(|time| self.witnesses().any(|other| other.abs_diff(time) <= reach))
        })
    }
}

/// Keeps the longest subsequence of the switches that is in order.
fn mark_switches_out_of_order(events: &[&Happening], wrong: &mut [bool]) {
    // The last switch of the best subsequence of each length, and the one before each switch.
    let (mut ends, mut previous) = (Vec::<usize>::new(), vec![None; events.len()]);
    for (index, event) in events.iter().enumerate() {
        if !event.is_switch() || core::mem::replace(&mut wrong[index], true) {
            continue;
        }
        let length = ends.partition_point(|&end| events[end].at <= event.at);
        previous[index] = ends[..length].last().copied();
        match ends.get_mut(length) {
            Some(end) => *end = index,
            None => ends.push(index),
        }
    }
    for index in core::iter::successors(ends.pop(), |&index| previous[index]) {
        wrong[index] = false;
    }
}
