// @ts-check
/** The task sets that the costs are tried on. Times are in microseconds. */

/** @typedef {import('./chip.js').Task} Task */

/** @type {(count: number, task: (index: number) => Task) => Task[]} */
const many = (count, task) => Array.from({ length: count }, (_, index) => task(index));

/** @type {(period: number, wcet: number, rest?: Partial<Task>) => Task} */
const periodic = (period, wcet, rest) => ({ source: 'period', period, wcet, ...rest });

/**
 * Sets in which most of the time is the executor's. The first task is the most urgent. A period
 * that is a little off takes its task through every phase of the others in 200 jobs.
 * @type {Record<string, Task[]>}
 */
export const CROWDS = {
  '11 released together, and a lower job of 30': [
    ...many(11, (index) => periodic(1000, index ? 5 : 20, { offset: 50 })),
    periodic(1001, 30),
  ],
  '63 released together': many(63, (index) => periodic(2000, index ? 5 : 20)),
  '31 released 1 µs apart': many(31, (index) => periodic(1000, index ? 5 : 20, { offset: 30 - index })),
  "job_on a pin's edge, and 10 released together": [
    { source: 'edge', period: 900, wcet: 20, delay: 105.03 },
    ...many(10, () => periodic(1000, 5)),
  ],
};

/**
 * A costly task, and a cheaper one that takes ten times its WCET in every other job.
 * @type {(cheaperDeadline: number) => Task[]}
 */
export const besideOverruns = (cheaperDeadline) => [
  periodic(3001, 100, { cost: 10 }),
  periodic(3000, 300, { deadline: cheaperDeadline, stretch: 30, need: (job) => (job % 2 ? 300 : 3000) }),
];

/**
 * Two tasks that await edges, over a long job. The more urgent one's edge comes at every phase of
 * the other's job, whose event gives data, so that this must often give way just as it ends.
 * @type {(stretch: Task['stretch']) => Task[]}
 */
export const listeners = (stretch) => [
  { source: 'edge', period: 1500, wcet: 20, delay: 33 },
  { source: 'reading', period: 1501, wcet: 20, delay: 30, stretch },
  periodic(500e3, 250e3, { stretch: 'preemptible' }),
];

/**
 * Ways for a cheap, urgent task to be woken every `gap`, which is far more often than it declares.
 * @type {Record<string, (gap: number) => Task>}
 */
export const FLOODS = {
  'sleeps again and again': (gap) =>
    periodic(8000, 2500, { sleep: gap, stretch: 30, need: () => 200, naps: (job) => (job % 2 ? 50 : 1) }),
  'has its edges too soon': (gap) => ({ source: 'edge', period: 8000, wcet: 2500, delay: gap - 8000, stretch: 30, need: () => 4 }),
  'is a busy service': (gap) => ({ source: 'service', period: 8000, wcet: 1500, sleep: gap, stretch: 30, need: () => 4 }),
};

/**
 * A flood over two costly jobs, which give way at each wake.
 * @type {(flood: Task, stretch: Task['stretch']) => Task[]}
 */
export const underFlood = (flood, stretch) => [
  flood,
  periodic(24001, 5000, { cost: 10, stretch }),
  periodic(96004, 20000, { cost: 10, stretch }),
];

/** Whole numbers from `least` to `most`, by xorshift. @param {number} seed */
function generator(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  /** @type {(least: number, most: number) => number} */
  return (least, most) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return least + ((state >>> 0) % (most - least + 1));
  };
}

/** @typedef {ReturnType<typeof generator>} Draw */

/** Only so many tasks can have a pin. */
const PINS = 24;
/** The interrupt's handler times an arrival, and it can be held up by the others. */
const JITTER_PER_TASK = 15;

/**
 * Ways to make a period from the shortest. Near multiples keep meeting, each time at another phase.
 * @type {Record<string, (draw: Draw, base: number) => number>}
 */
const PERIODS = {
  harmonic: (draw, base) => base << draw(0, 2),
  near: (draw, base) => base * draw(1, 4) + draw(0, 9),
  unrelated: (draw, base) => draw(base, 4 * base),
  spread: (draw, base) => (base << draw(0, 4)) + draw(0, 3),
};

/**
 * Tasks of every kind, from light ones that are mostly the executor's time to those that fill the CPU.
 * @param {number} seed
 * @param {number} count
 * @returns {Task[]}
 */
export function randomTasks(seed, count, slowness = 1) {
  const draw = generator(seed);
  const periodFrom = Object.values(PERIODS)[seed % 4];
  // A kind is left out of many sets, since one such task can raise the prices for all.
  const [isEvent, isPreemptible, sleeps, locks] = [2, 2, 3, 4].map((odds) => {
    const percent = draw(1, odds) === 1 ? [10, 33, 100][draw(0, 2)] : 0;
    return () => draw(1, 100) <= percent;
  });
  const [base, load, spread] = [count * draw(100, 600) * slowness, draw(0, 1) * draw(30, 130), draw(0, 2) * 60];
  const tasks = many(count, (index) => {
    const period = periodFrom(draw, base);
    const longest = Math.max(Math.floor((period * load) / 100 / count / slowness), draw(0, 2) ? 40 : 150);
    const task = periodic(period, draw(2, longest), { offset: draw(0, spread), cost: draw(2, 5) });
    if (isEvent()) {
      const delay = JITTER_PER_TASK * count + (seed % 4 ? draw(0, 99) / 100 : 0);
      const source = index < PINS && draw(0, 1) ? 'edge' : 'trigger';
      Object.assign(task, { source, period: period - Math.floor(delay), delay });
    }
    if (isPreemptible()) task.stretch = 'preemptible';
    else if (task.wcet > 150 || (task.wcet > 40 && draw(0, 3))) task.stretch = draw(15, 40);
    if (sleeps() && task.wcet > 10) task.sleep = draw(20, 100);
    if (locks() && task.wcet > 25) task.hold = draw(12, 20);
    return task;
  });
  if (count < 63 && draw(0, 2) === 0) {
    tasks.push({ source: 'background', period: 0, wcet: 300, stretch: draw(0, 1) ? 'preemptible' : draw(10, 50) });
  }
  return tasks;
}

/**
 * A long job that a few fast tasks of any kind interrupt many times, so that what each interruption
 * costs adds up. Tasks that are never due make up the `count`.
 * @param {number} seed
 * @param {number} count
 * @returns {Task[]}
 */
export function randomInterrupters(seed, count) {
  const draw = generator(seed);
  const fast = Math.min(draw(1, 3), count - 1);
  const tasks = many(fast, () => {
    const task = periodic(fast * (draw(500, 900) + 40 * count), draw(5, 40), { offset: draw(0, 200) });
    if (draw(0, 2)) Object.assign(task, { source: draw(0, 1) ? 'edge' : 'trigger', delay: JITTER_PER_TASK * fast + 0.3 });
    if (draw(0, 2) === 0) task.stretch = 'preemptible';
    if (draw(0, 3) === 0 && task.wcet > 10) task.sleep = draw(20, 100);
    if (draw(0, 2) === 0 && task.wcet > 25) task.hold = 12;
    return task;
  });
  const { period } = tasks[0];
  const long = periodic(41 * period + 11, 12 * period, { stretch: draw(0, 1) ? 'preemptible' : draw(20, 60) });
  if (tasks.some(({ hold }) => hold)) long.hold = 40;
  return [...tasks, long, ...many(count - fast - 1, () => periodic(long.period, 5, { offset: 1e7 }))];
}

/**
 * The same as `randomTasks` with more time to spare. The first task is the cheapest, and is stuck from its second
 * job on, or overruns now and then.
 * @param {number} seed
 * @param {number} count
 */
export function randomTasksWithFault(seed, count) {
  const [draw, tasks] = [generator(seed + 1e6), randomTasks(seed, count - 1, count)];
  const periods = tasks.slice(0, count - 1).map(({ period }) => period);
  const period = draw(0, 1) ? Math.min(...periods) - 1 : periods[0];
  const need = seed % 3 ? draw(period >> 1, 2 * period) : Infinity;
  const faulty = periodic(period, 50, { cost: 1, stretch: draw(0, 1) ? 'preemptible' : 30 });
  faulty.need = (job) => (job % 4 === 1 ? need : 50);
  return [faulty, ...tasks];
}

/**
 * The same, but the first task is one of the `FLOODS`, and the second is a long job.
 * @param {number} seed
 * @param {number} count
 */
export function randomTasksWithFlood(seed, count) {
  const [draw, tasks] = [generator(seed + 2e6), count > 2 ? randomTasks(seed, count - 2, 4 * count) : []];
  const [period, stretch] = [draw(1000, 3000) * count, () => (draw(0, 1) ? 'preemptible' : draw(20, 60))];
  const flood = { ...Object.values(FLOODS)[seed % 3](draw(30, 200)), period, wcet: draw(50, period >> 3), stretch: stretch() };
  if (flood.delay) flood.delay = draw(50, 200) - period;
  const long = periodic(draw(3, 6) * period + 7, draw(period >> 2, period >> 1), { cost: draw(2, 5), stretch: stretch() });
  return [flood, long, ...tasks];
}
