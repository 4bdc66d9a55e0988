//! The flight recorder. Interrupts may call all of it.
//!
//! The events that it keeps are always consecutive, so a timeline drawn from them has no holes.

use core::cell::RefCell;
use core::fmt;

use critical_section::Mutex;
use heapless::Deque;

use super::format::{DumpLine, Fields};
use crate::events::Event;
use crate::set::TaskSet;

/// Keeps the latest `N` events, at 32 bytes each on a 32-bit chip. It needs no allocator, and
/// interrupts may call all its methods.
///
/// ```
/// use adm::{Detail, Recorder, Task, TaskSet, ms};
///
/// const PID: Task = Task::periodic("pid", ms(5)).wcet(ms(1));
/// static TASKS: TaskSet<1> = TaskSet::isolated([PID]);
/// static RECORDER: Recorder<256> = Recorder::new();
///
/// adm::run(&TASKS, async {
///     adm::on_event(Detail::All, |event| RECORDER.record(event));
///     adm::spawn(PID, adm::next_job()).unwrap().await.unwrap();
///     print!("{}", RECORDER.dump(&TASKS));
/// });
/// ```
///
/// On the host, `adm timeline` or `trace::Trace::recover` finds the dump in a log and draws it.
pub struct Recorder<const N: usize>(Mutex<RefCell<Tape<N>>>);

struct Tape<const N: usize> {
    events: Deque<Event, N>,
    dropped: u64,
    /// A hash of the events' times, which tells one dump's lines from another's.
    digest: u32,
    /// How many dumps are being written. `events` does not change meanwhile.
    readers: usize,
    /// An event was turned away, so the next would not follow on from those kept.
    broken: bool,
}

impl<const N: usize> Recorder<N> {
    /// An empty recorder. In a `static` it takes no flash.
    pub const fn new() -> Self {
        Self(Mutex::new(RefCell::new(Tape {
            events: Deque::new(),
            dropped: 0,
            digest: 0,
            readers: 0,
            broken: false,
        })))
    }

    fn with<R>(&self, call: impl FnOnce(&mut Tape<N>) -> R) -> R {
        critical_section::with(|cs| call(&mut self.0.borrow_ref_mut(cs)))
    }

    /// Keeps an event, in place of the oldest if there is no room.
    pub fn record(&self, event: &Event) {
        self.with(|tape| {
            if tape.readers > 0 {
                tape.broken = true;
                tape.dropped += 1;
                return;
            }
            if core::mem::take(&mut tape.broken) {
                tape.dropped += tape.events.len() as u64;
                tape.events.clear();
            } else if tape.events.is_full() {
                tape.dropped += 1;
                tape.events.pop_front();
            }
            // There is room now.
            let _ = tape.events.push_back(*event);
            tape.digest = stir(tape.digest, event.at.as_ticks() as u32);
        });
    }

    /// How many events it was given and no longer holds.
    pub fn dropped(&self) -> u64 {
        self.with(|tape| tape.dropped)
    }

    /// The events as lines of ASCII, for `write!`. `tasks` is the set that the executor runs.
    ///
    /// Writing it removes nothing, and holds no critical section while the output is busy. If events
    /// come meanwhile, from preemption or the other core, they are dropped and the recorder then
    /// starts afresh.
    pub fn dump<'a, const M: usize>(&'a self, tasks: &'a TaskSet<M>) -> impl fmt::Display + 'a {
        fmt::from_fn(move |f| self.lines(tasks).try_for_each(|line| writeln!(f, "{line}")))
    }

    /// The [`dump`](Self::dump) line by line, for a logger such as defmt, or for a task that awaits
    /// between lines. Until the iterator is dropped, new events are dropped as they are there.
    ///
    /// ```
    /// # use adm::{Recorder, TaskSet};
    /// # static TASKS: TaskSet<0> = TaskSet::isolated([]);
    /// # static RECORDER: Recorder<8> = Recorder::new();
    /// for line in RECORDER.lines(&TASKS) {
    ///     println!("{}", line); // or `defmt::println!`
    /// }
    /// ```
    pub fn lines<'a, const M: usize>(
        &'a self,
        tasks: &'a TaskSet<M>,
    ) -> impl Iterator<Item = DumpLine> + 'a {
        let (events, dropped, digest) = self.with(|tape| {
            tape.readers += 1;
            (tape.events.len(), tape.dropped, tape.digest)
        });
        let (reader, plan) = (Reader(self), tasks.plan());
        let dump = (stir(digest, dropped as u32) >> 16) as u16;
        let tasks = plan.analyses().count();
        let header = move |tag| Fields::Header {
            tag,
            dropped,
            tasks,
            events,
        };
        // The tasks and the header come at both ends, since a log is often cut at one of them.
        let parts = [
            (Part::Line(header("trace")), 1),
            (Part::Tasks, tasks),
            (Part::Events, events),
            (Part::Tasks, tasks),
            (Part::Line(header("recap")), 1),
            (Part::Line(Fields::End(events)), 1),
        ];
        let places = (parts.into_iter())
            .flat_map(|(part, count)| (0..count).map(move |number| (part, number)));
        places.map_while(move |(part, number)| {
            let fields = match part {
                Part::Line(fields) => fields,
                Part::Events => Fields::Event(reader.event(number)?),
                Part::Tasks => {
                    let task = plan.analyses().nth(number)?;
                    Fields::Task {
                        rank: task.rank(),
                        demand: task.demand().as_ticks(),
                        deadline: task.deadline().as_ticks(),
                        name: task.task().name,
                    }
                }
            };
            Some(DumpLine::new(fields, dump, number))
        })
    }
}

#[derive(Clone, Copy)]
enum Part {
    Line(Fields),
    Tasks,
    Events,
}

/// One of a tape's `readers`.
struct Reader<'a, const N: usize>(&'a Recorder<N>);

impl<const N: usize> Reader<'_, N> {
    fn event(&self, index: usize) -> Option<Event> {
        self.0.with(|tape| tape.events.get(index).copied())
    }
}

impl<const N: usize> Drop for Reader<'_, N> {
    fn drop(&mut self) {
        self.0.with(|tape| tape.readers -= 1);
    }
}

/// One step of a multiplicative hash.
fn stir(digest: u32, word: u32) -> u32 {
    (digest.rotate_left(5) ^ word ^ 1).wrapping_mul(0x9e37_79b9)
}

impl<const N: usize> Default for Recorder<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> fmt::Debug for Recorder<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder")
            .field("dropped", &self.dropped())
            .finish_non_exhaustive()
    }
}
