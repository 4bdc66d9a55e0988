// @ts-check
/** What every chip is asked: the rules of preemption, and the scenarios of `tests/vectors/two_tasks.jsonl`. */

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { ROOT } from '../harness.js';
import { SLOW_PACE, assertPanics, assertPasses, play } from './machines.js';

/** How much later than on the ideal CPU a job may end. */
const OVERHEAD_MICROS = 200;
const POLICIES = ['adm', 'dms', 'vbs'];
const WINDOWS = ['guarded', 'min', 'max', 'spare'];
/** The mark with which the firmware asks for a scenario's next word. */
export const NEXT_WORD = 100;

/** The rules that end in a panic. @type {Record<string, string>} */
export const PANICS = {
  an_overflow_that_has_returned_stops_the_program: 'task `deep` has overflowed its stack',
  an_overflow_past_the_guard_stops_the_program: 'task `deep` has overflowed its stack',
  an_executor_on_a_task_stack_stops_the_program: 'task `deep` is preemptible, so it cannot run an executor',
};

/**
 * @typedef {object} Scenario
 * @property {string} name
 * @property {string} policy
 * @property {string | null} window
 * @property {Record<'period' | 'wcet' | 'deadline' | 'benefit' | 'tardiness' | 'cost', number>[]} tasks
 * @property {[task: number, arrival: number, need: number][]} jobs
 * @property {{ end: number[] }} expect
 */

/**
 * Compares the jobs' ends in each scenario with the reference's, and says how near they were.
 * @param {(words: number[]) => number[][]} run gives each job and its response, in the order of their ends
 */
export function compareTwoTasks(run) {
  const lines = readFileSync(`${ROOT}tests/vectors/two_tasks.jsonl`, 'utf8');
  /** @type {Scenario[]} */
  const scenarios = lines.trim().split('\n').map((line) => JSON.parse(line));
  const delays = scenarios.flatMap(({ name, policy, window, tasks, jobs, expect }) => {
    assert.equal(jobs.map(([task]) => task).join(), '0,1', 'the firmware runs one job of each of two tasks');
    const ends = run([
      POLICIES.indexOf(policy),
      WINDOWS.indexOf(window ?? 'guarded'),
      ...tasks.flatMap((t, index) => [t.period, jobs[index][1], t.wcet, t.deadline, t.benefit, t.tardiness, t.cost]),
      ...jobs.map(([, , need]) => need),
    ]);
    const order = [...expect.end.keys()].sort((a, b) => expect.end[a] - expect.end[b]);
    assert.equal(ends.map(([job]) => job).join(), order.join(), `${name}: the jobs end in the wrong order`);
    return ends.map(([job, response]) => jobs[job][1] + response - expect.end[job]);
  });
  const [least, most] = [Math.min(...delays), Math.max(...delays)];
  const summary = `${least} to ${most} µs after the ideal CPU's (${OVERHEAD_MICROS} allowed)`;
  assert.ok(least >= 0 && most <= OVERHEAD_MICROS, `jobs end ${summary}`);
  return `${scenarios.length} scenarios end their jobs ${summary}`;
}

/** @type {(...what: Parameters<typeof play>) => void} */
function assertSweeps(machine, ...what) {
  const output = assertPasses(play({ ...machine, pace: SLOW_PACE }, ...what));
  const instructions = Number(/swept (\d+) us/.exec(output)?.[1]) / 0.128;
  assert.ok(instructions > 400, `the sweep covered only ${instructions} instructions`);
}

/** Declares the tests of both on one of QEMU's cores. @param {import('./machines.js').Machine} machine */
export function testScenarios(machine) {
  for (const [index, rule] of assertPasses(play(machine, 'list_rules')).split('\n').entries()) {
    test(`${machine.name}: ${rule.replaceAll('_', ' ')}`, () => {
      if (rule in PANICS) {
        assertPanics(play(machine, 'rule', index), PANICS[rule]);
      } else if (rule === 'no_instruction_loses_a_wake') {
        assertSweeps(machine, 'rule', index);
      } else {
        assertPasses(play(machine, 'rule', index));
      }
    });
  }
  test(`${machine.name}: no instruction loses a preemption`, () => assertSweeps(machine, 'sweep_past_a_loop'));
  test(`${machine.name}: preemptible jobs end in the order of the reference vectors, and near their times`, (t) => {
    const marks = (/** @type {number[]} */ words) => [...assertPasses(play(machine, 'two_tasks', ...words)).matchAll(/mark (\d+) (\d+)/g)];
    t.diagnostic(compareTwoTasks((words) => marks(words).map((mark) => mark.slice(1).map(Number)).filter(([id]) => id !== NEXT_WORD)));
  });
}
