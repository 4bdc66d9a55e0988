// @ts-check
/**
 * Holds `Costs::RP2040` and the analysis to what the executor really takes, with task sets whose
 * deadlines are the shortest that are accepted. `COSTS_SEED` varies the random ones, `COSTS_ROUNDS`
 * multiplies their number, and `COSTS_PERCENT` scales the costs that are declared.
 */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Chip } from './costs/chip.js';
import { CROWDS, FLOODS, besideOverruns, listeners, underFlood } from './costs/sets.js';
import { randomInterrupters, randomTasks, randomTasksWithFault, randomTasksWithFlood } from './costs/sets.js';
import { tighten, tightenAllProtected, tightenProtected, withDeadlines } from './costs/tighten.js';
import { emulate } from './harness.js';

/** @typedef {import('./costs/chip.js').Task} Task */
/** @typedef {import('./costs/chip.js').TaskSet} TaskSet */
/** @typedef {ReturnType<Chip['run']>[number]} Result */

const POLICIES = /** @type {const} */ (['adm', 'isolated']);
const JOBS = 200;
const FIRST_SEED = Number(process.env.COSTS_SEED ?? 1);
const ROUNDS = Number(process.env.COSTS_ROUNDS ?? 1);
const percent = Number(process.env.COSTS_PERCENT ?? 100);

/** @type {(result: Result, bound: number) => string} */
const describe = ({ worst, late, jobs, overruns, longStretches }, bound) =>
  `bound ${bound}, worst ${worst.toFixed(1)}, ${late} late of ${jobs}, ${overruns} overruns, ${longStretches} long stretches`;

/** @type {(result: Result, bound: number, name: string) => void} */
function assertWithin(result, bound, name) {
  const isSound = result.worst <= bound && result.late + result.overruns + result.longStretches === 0;
  assert.ok(isSound && result.jobs > 0, `${name}: ${describe(result, bound)}`);
}

/** @type {(result: Result, bound: number, name: string) => void} */
function assertClose(result, bound, name) {
  assert.ok(bound <= 2 * result.worst, `${name} has too loose a bound: ${describe(result, bound)}`);
}

/** @type {(tasks: Task[]) => number[]} */
const periodsOf = (tasks) => tasks.map(({ period }) => period).filter(Boolean);

/**
 * Runs one accepted set of each size. `check` gives the closest that a response comes to its bound.
 * @param {import('node:test').TestContext} t
 * @param {number[]} sizes
 * @param {(chip: Chip, seed: number, size: number) => TaskSet | undefined} make
 * @param {(chip: Chip, set: TaskSet, name: string) => number} check
 */
function trySizes(t, sizes, make, check) {
  let [seed, closest] = [FIRST_SEED, 0];
  for (const size of Array(ROUNDS).fill(sizes).flat()) {
    const [chip, lastSeed] = [new Chip(), seed + 20];
    let set;
    while (!(set = make(chip, seed++, size))) assert.ok(seed < lastSeed, `every set of ${size} is refused`);
    closest = Math.max(closest, check(chip, set, `seed ${seed - 1} with ${size} tasks`));
  }
  t.diagnostic(`the worst response in ${ROUNDS * sizes.length} sets is ${closest.toFixed(3)} of its bound`);
}

/** @type {(chip: Chip, set: TaskSet, micros: number, name: string) => number} */
function keepsToDemands(chip, set, micros, name) {
  const ratios = chip.run(set, micros).map((result, index) => {
    if ((set.tasks[index].offset ?? 0) < micros) assertWithin(result, result.demand, `${name}, task ${index}`);
    return result.worst / result.demand;
  });
  return Math.max(...ratios);
}

/** @type {(set: TaskSet) => number} */
const lengthOfFault = ({ tasks }) => 3 * Math.max(...periodsOf(tasks)) + 5 * tasks[0].period;

/**
 * Checks all but the first task, which is faulty, and gives the closest that one comes to its deadline.
 * @type {(set: TaskSet, results: Result[], name: string) => number}
 */
function sparesTheSound(set, [, ...sound], name) {
  const ratios = sound.map((result, index) => {
    const { period, deadline = period } = set.tasks[index + 1];
    assert.equal(result.overruns, 0, `${name}, task ${index + 1} overruns`);
    if (result.inFault) assertWithin(result, deadline, `${name}, task ${index + 1}`);
    return result.inFault && result.worst / deadline;
  });
  return Math.max(...ratios);
}

test('each of Costs::RP2040 covers what the example measures, and by no more than a third', (t) => {
  const lines = [...emulate('costs').matchAll(/(\w+): Duration::from_nanos\((\d+)\), .* has (\d+)/g)];
  assert.equal(lines.length, 7);
  t.diagnostic(lines.map(([, name, measured]) => `${name} ${measured}`).join(', '));
  for (const [, name, measured, declared] of lines) {
    const ratio = Number(declared) / Number(measured);
    assert.ok(ratio >= 1 && ratio <= 4 / 3, `${name} takes ${measured} ns: set it a tenth higher, not to ${declared}`);
  }
});

for (const policy of POLICIES) {
  for (const [name, tasks] of Object.entries(CROWDS)) {
    test(`${policy}: ${name}`, (t) => {
      const chip = new Chip();
      const set = tighten(chip, { policy, tasks, percent }) ?? assert.fail('the set is refused');
      const deadlines = set.tasks.map(({ deadline }) => deadline ?? 0);
      assert.equal(chip.analyse(withDeadlines(set, [deadlines[0] - 1])), undefined, 'a shorter deadline is accepted');
      const results = chip.run(set, JOBS * tasks[1].period);
      const [slowest, longest] = [results.reduce((a, b) => (a.worst > b.worst ? a : b)), Math.max(...deadlines)];
      t.diagnostic(`first: ${describe(results[0], deadlines[0])}; slowest: ${describe(slowest, longest)}`);
      results.forEach((result, index) => assertWithin(result, deadlines[index], `task ${index}`));
      assertClose(results[0], deadlines[0], 'the first task');
      assertClose(slowest, longest, 'the whole set');
    });

    test(`${policy}: ${name}, is late if half the costs are declared`, () => {
      const chip = new Chip();
      const set = tighten(chip, { policy, tasks, percent: 50 }) ?? assert.fail('the set is refused');
      const results = chip.run(set, Math.ceil(1200 / tasks.length) * tasks[1].period);
      assert.ok(results.some(({ late }) => late > 0), 'no job is late');
    });
  }

  for (const [urgency, deadline, least] of /** @type {const} */ ([['less', 3000, 0], ['more', 600, 600]])) {
    test(`${policy}: a protected task, beside a ${urgency} urgent one that overruns in stretches of 30`, (t) => {
      const [chip, tasks] = [new Chip(), besideOverruns(deadline)];
      const set = tightenProtected(chip, { policy, tasks, percent }, least);
      const [sound, faulty] = chip.run(set, JOBS * tasks[0].period);
      const bound = set.tasks[0].deadline ?? 0;
      t.diagnostic(describe(sound, bound));
      assert.ok(sound.inFault > 0 && faulty.overruns > 0);
      assertWithin(sound, bound, 'the protected task');
      assertClose(sound, bound, 'the protected task');
    });
  }

  for (const [fault, flood] of Object.entries(FLOODS)) {
    test(`${policy}: no job pays for giving way to a task that ${fault}`, (t) => {
      let closest = 0;
      for (const [gap, stretch] of /** @type {const} */ ([[60, 30], [90, 'preemptible']])) {
        const [chip, tasks] = [new Chip(), underFlood(flood(gap), stretch)];
        const set = tightenAllProtected(chip, { policy, percent, tasks }) ?? assert.fail('no task is protected');
        closest = Math.max(closest, sparesTheSound(set, chip.run(set, 200e3), `every ${gap}`));
      }
      t.diagnostic(`the worst response is ${closest.toFixed(3)} of its bound`);
    });
  }

  test(`${policy}: random sets keep to their demands`, (t) =>
    trySizes(
      t,
      [1, 2, 2, 3, 3, 4, 4, 5, 6, 7, 8, 9, 10, 12, 16, 24, 64],
      (chip, seed, size) => tighten(chip, { policy, percent, tasks: randomTasks(seed, size) }),
      (chip, set, name) => {
        const periods = periodsOf(set.tasks);
        const micros = Math.max(2.1 * Math.max(...periods), (200 / periods.length) * Math.min(...periods));
        return keepsToDemands(chip, set, Math.ceil(micros), name);
      },
    ));

  test(`${policy}: a long job keeps to its demand, however random tasks interrupt it`, (t) =>
    trySizes(
      t,
      [2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 5, 6, 8, 32],
      (chip, seed, size) => tighten(chip, { policy, percent, tasks: randomInterrupters(seed, size) }),
      (chip, set, name) => keepsToDemands(chip, set, 3 * Math.max(...periodsOf(set.tasks)), name),
    ));

  test(`${policy}: in random sets with a fault, protected tasks are on time and only the faulty one overruns`, (t) =>
    trySizes(
      t,
      [2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 7, 8, 12],
      (chip, seed, size) => tightenAllProtected(chip, { policy, percent, tasks: randomTasksWithFault(seed, size) }),
      (chip, set, name) => {
        const results = chip.run(set, lengthOfFault(set));
        // A job's limit allows for every other task's faults, so in a crowded set it can be most of a period.
        assert.ok(results[0].overruns > 0 || results[0].worst > results[0].demand, `${name}: the fault is not seen`);
        return sparesTheSound(set, results, name);
      },
    ));

  test(`${policy}: in random sets with a flood of wakes, protected tasks are on time and no other overruns`, (t) =>
    trySizes(
      t,
      [2, 3, 3, 4, 4, 6],
      (chip, seed, size) => tightenAllProtected(chip, { policy, percent, tasks: randomTasksWithFlood(seed, size) }),
      (chip, set, name) => sparesTheSound(set, chip.run(set, lengthOfFault(set)), name),
    ));
}

for (const stretch of /** @type {const} */ ([undefined, 'preemptible'])) {
  test(`isolated: a ${stretch ?? 'cooperative'} task that gives way at the end of its job misses no edge`, () => {
    const chip = new Chip();
    const set = tighten(chip, { policy: 'isolated', percent, tasks: listeners(stretch) });
    keepsToDemands(chip, set ?? assert.fail('the set is refused'), 400e3, 'the listeners');
  });
}
