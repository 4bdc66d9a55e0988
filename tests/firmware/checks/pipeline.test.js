// @ts-check
/** Runs the pipeline of the Pico project: as the example does, and then slowed down with one overrun. */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Pico } from '../../../emulator/rp2040/pico.js';
import { skipLaps } from '../../../emulator/rp2040/spin.js';
import { Pipeline, SOLVER_PERIOD } from '../../../examples/rp2040/emulator/drivers/pipeline.js';
import { build, emulate } from './harness.js';

/** @typedef {{ wcet: number, stretch: number }} Times */

/** The `Setting` enum of pipeline/src/main.rs. */
const Setting = { period: 100, length: 101, wcet: 102, stretch: 103, isIsolated: 104 };
/** All times here are in microseconds. */
const PERIOD = 2800;
/** The samples and the solver's jobs repeat their phases after this long, so any two such spans are alike. */
const CYCLE = 700e3;
/** The solver's job that overruns comes after a first job for start-up and one whole cycle. */
const FAULT = SOLVER_PERIOD + CYCLE;
const OVERRUN = 12e3;
/** The solver's job that overruns, and the one after it, are left out of the comparison. */
const RECOVERED = FAULT + 2 * SOLVER_PERIOD;
/** The share by which a figure may differ from what it was before the fault. */
const TOLERANCE = 0.02;

/**
 * The run that measures the jobs declares these times, which are far above what any job takes.
 * They are in the order of the declarations. A task with no stretch here declares none.
 * @type {Times[]}
 */
const GENEROUS = [
  { wcet: 300, stretch: 60 },
  { wcet: 100, stretch: 0 },
  { wcet: 100, stretch: 0 },
  { wcet: 60, stretch: 0 },
  { wcet: 400, stretch: 0 },
  { wcet: 300, stretch: 80 },
  { wcet: 200, stretch: 60 },
  { wcet: 25e3, stretch: 0 },
];

/**
 * Boots the slowed pipeline with these times, for a run of this length.
 * @type {(elf: string, times: Times[], length: number, policy: 'dms' | 'isolated') => Pipeline}
 */
function startPipeline(elf, times, length, policy) {
  const pico = new Pico(elf);
  skipLaps(pico);
  const pipeline = new Pipeline(pico, PERIOD);
  pico.onMark = (id, value) => {
    if (id === Setting.period) return PERIOD;
    if (id === Setting.length) return length;
    if (id === Setting.wcet) return times[value].wcet;
    if (id === Setting.stretch) return times[value].stretch;
    if (id === Setting.isIsolated) return Number(policy === 'isolated');
    return pipeline.onMark(id, value);
  };
  return pipeline;
}

/**
 * Runs to the end, and gives the statistics that the firmware prints for each task.
 * @param {Pipeline} pipeline
 */
function finish({ pico }) {
  pico.runToExit(2 * CYCLE);
  return pico.output.trimEnd().split('\n').map((line) => {
    const [name, ...numbers] = line.split(' ');
    const [job, stretch, overruns, overBudget, late] = numbers.map(Number);
    return { name, job, stretch, overruns, overBudget, late };
  });
}

/**
 * Runs through one cycle, which begins this long after the first sample, and gives its figures.
 * @param {Pipeline} pipeline
 * @param {number} from
 */
function runCycle(pipeline, from) {
  const { pico } = pipeline;
  pico.runFor(pipeline.start() + from - pico.micros);
  const before = pico.cycles;
  pico.runFor(CYCLE);
  return { from, cyclesPerPeriod: ((pico.cycles - before) * PERIOD) / CYCLE };
}

test('emulate pipeline has every output on time', (t) => t.diagnostic(emulate('pipeline').trimEnd()));

test('one overrun of the solver is blamed on it alone, and afterwards all is as before', (t) => {
  const elf = build('pipeline', 'slow_pipeline');
  // Fixed priorities do not react to an overrun, so what is measured does not depend on what is declared.
  const measured = finish(startPipeline(elf, GENEROUS, CYCLE, 'dms'));
  const times = measured.map(({ job, stretch }, task) => ({
    wcet: Math.ceil(1.5 * job),
    stretch: GENEROUS[task].stretch && Math.ceil(1.5 * stretch),
  }));
  t.diagnostic(`WCETs in µs: ${measured.map(({ name }, task) => `${name} ${times[task].wcet}`).join(', ')}`);

  const pipeline = startPipeline(elf, times, RECOVERED + CYCLE + SOLVER_PERIOD, 'isolated');
  // The job first uses up the margin in its WCET, and then overruns.
  const margin = times[times.length - 1].wcet - measured[measured.length - 1].job;
  pipeline.extraSolverMicros = (job) => (job * SOLVER_PERIOD === FAULT ? margin + OVERRUN : 0);
  const cycles = [runCycle(pipeline, FAULT - CYCLE), runCycle(pipeline, RECOVERED)];
  const stats = finish(pipeline);

  const [before, after] = cycles.map((cycle) => ({ ...cycle, ...pipeline.figures(cycle.from, cycle.from + CYCLE) }));
  const blamed = stats.filter(({ overruns, overBudget }) => overruns + overBudget > 0);
  const summary = [
    ...blamed.map(({ name, overruns, overBudget }) => `${name}: ${overruns} overruns, ${overBudget} over budget`),
    `cycles per period: ${Math.round(before.cyclesPerPeriod)} before, ${Math.round(after.cyclesPerPeriod)} after`,
    `read to output, worst: ${Math.round(before.latency)} µs before, ${Math.round(after.latency)} µs after`,
  ].join('\n');
  t.diagnostic(summary);

  /** @type {(holds: boolean, claim: string) => void} */
  const expect = (holds, claim) => assert.ok(holds, `${claim}\n${summary}`);
  expect(blamed.map(({ name }) => name).join() === 'mpc', 'mpc should be blamed, and no other task');
  expect(blamed[0].overruns === 1, 'mpc should overrun once');
  expect(stats.every(({ late }) => late === 0), 'no job should be late');
  const { due, onTime, routed } = pipeline.figures(0, RECOVERED + CYCLE);
  expect(onTime === due && routed === due, `of ${due} samples, ${onTime} were on time and ${routed} reached router`);
  for (const figure of /** @type {const} */ (['cyclesPerPeriod', 'latency'])) {
    expect(Math.abs(after[figure] / before[figure] - 1) <= TOLERANCE, `${figure} should be as before the fault`);
  }
});
