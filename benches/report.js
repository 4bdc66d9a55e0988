// @ts-check
/** Sets adm's figures beside its peers' and prints them. `compare` gives the options. */

import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { describe } from '../examples/rp2040/emulator/drivers/pipeline.js';
import { checkBaseline, recordBaseline } from './baseline.js';
import { CONTROL, sizes, steady, swept } from './firmware/control.js';
import { FAULT_TASKS, FAULT_VARIANTS, fault, worstInFault } from './firmware/fault.js';
import { busy, closedJob, flash, futureBytes, jobs, latency, ramPerTask, worstLatency, yields } from './firmware/figures.js';
import { pipeline } from './firmware/pipeline.js';

/** @typedef {import('./firmware/figures.js').Executor} Executor */
/** @typedef {import('./firmware/control.js').Contender} Contender */
/** @typedef {import('./firmware/control.js').Variant} Variant */
/** @typedef {{ unit: string, peer: string, limit: number, isMinimum?: boolean, measure: () => number[] }} Headline */

/** @type {Map<string, { figure: number, unit: string }> | undefined} */
let hostFigures;

/** Runs the host benchmarks, once. @param {string[]} groups */
function runHost(groups) {
  const { CARGO_TARGET_DIR: _firmware, ...env } = process.env;
  const output = execFileSync('cargo', ['bench', '--quiet', '--package', 'adm-bench', '--', ...groups], {
    cwd: fileURLToPath(new URL('..', import.meta.url)),
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
    encoding: 'utf8',
  });
  const rows = output.trim().split('\n').map((line) => line.split(/\s+/));
  return (hostFigures = new Map(rows.map(([name, figure, unit]) => [name, { figure: Number(figure), unit }])));
}

/** @param {string} name */
function host(name) {
  const found = (hostFigures ?? runHost(['yield', 'virtual'])).get(name);
  if (!found) throw new Error(`the host benchmarks gave no figure named ${name}`);
  return found.figure;
}

/** @type {(executor: Executor, tasks?: number, variant?: string) => number} */
const job = (...choice) => jobs(...choice).cyclesPerUnit;
/** @type {(executor: Executor, variant?: string) => number} */
const yielding = (...choice) => yields(...choice).cyclesPerUnit;

/** @type {(unit: string, limit: number, figure: (contender: Contender) => number) => Headline} */
const control = (unit, limit, figure) => ({
  unit,
  peer: 'embassy InterruptExecutors',
  limit,
  measure: () => [figure('adm'), figure('embassy')],
});

/** Sets adm's cycles per job during a fault beside its own without. @type {(faulty: Variant, sound: Variant) => Headline} */
const duringFault = (faulty, sound) => ({
  unit: 'cycles',
  peer: 'adm with no fault',
  limit: 2,
  measure: () => [faulty, sound].map((variant) => steady('adm', 'fast', variant).job),
});

/** Sets the worst figure of the runs in a fault beside a bound. @type {(figure: 'job' | 'turn') => Headline} */
const besideEndlessLoop = (figure) => ({
  unit: 'cycles',
  peer: 'a fixed bound',
  limit: 1,
  measure: () => [worstInFault(figure), 3000],
});

/** @type {(unit: string, limit: number, figure: (figures: ReturnType<typeof pipeline>) => number) => Headline} */
const inPipeline = (unit, limit, figure) => ({
  unit,
  peer: 'embassy, three levels',
  limit,
  measure: () => [figure(pipeline('adm')), figure(pipeline('embassy'))],
});

/** Sets the samples that get this far beside all that were due. @type {(figure: 'onTime' | 'routed') => Headline} */
const samples = (figure) => ({
  unit: 'samples',
  peer: 'all that were due',
  limit: 1,
  isMinimum: true,
  measure: () => [pipeline('adm')[figure], pipeline('adm').due],
});

/**
 * Each measures adm and then the peer. `limit` is the largest ratio that is acceptable, or with
 * `isMinimum` the smallest.
 * A yield counts at the dearer of a background task's and a job's.
 * @type {Record<string, Headline>}
 */
const HEADLINES = {
  control_job: control('cycles', 0.8, CONTROL.control_job),
  control_timer: control('cycles', 0.3, CONTROL.control_timer),
  control_edge_idle: control('cycles', 1.3, CONTROL.control_edge_idle),
  control_edge_worst: control('cycles', 1.35, CONTROL.control_edge_worst),
  control_flash: control('bytes', 2.2, CONTROL.control_flash),
  control_ram: control('bytes', 1.6, CONTROL.control_ram),
  control_job_stuck: duringFault('stuck', ''),
  control_job_runaway: duringFault('runaway', 'busy'),
  control_job_urgent_runaway: duringFault('urgent', 'busy'),
  fault_job: besideEndlessLoop('job'),
  fault_turn: besideEndlessLoop('turn'),
  pipeline_outputs: samples('onTime'),
  pipeline_routed: samples('routed'),
  pipeline_latency: inPipeline('µs', 1.25, ({ latency }) => latency),
  pipeline_solver: inPipeline('µs', 1.9, ({ solver }) => solver.micros),
  job_11: { unit: 'cycles', peer: 'embassy-executor', limit: 0.5, measure: () => [job('alarm'), job('embassy')] },
  job_64: { unit: 'cycles', peer: 'embassy-executor', limit: 0.2, measure: () => [job('alarm', 64), job('embassy', 64)] },
  yield_11: {
    unit: 'cycles',
    peer: 'embassy-executor with EDF',
    limit: 1,
    measure: () => [Math.max(yielding('alarm'), yielding('alarm', 'jobs')), yielding('edf')],
  },
  latency_11: {
    unit: 'cycles',
    peer: 'embassy InterruptExecutor',
    limit: 1,
    measure: () => [worstLatency('alarm,preempt'), worstLatency('embassy')],
  },
  flash: { unit: 'bytes', peer: 'embassy-executor', limit: 1.7, measure: () => [flash('alarm'), flash('embassy')] },
  host_yield: {
    unit: 'ns',
    peer: 'async-executor',
    limit: 1,
    measure: () => [Math.max(host('yield/adm'), host('yield/adm-jobs')), host('yield/async-executor')],
  },
  virtual_job: { unit: 'ns', peer: 'tokio, paused', limit: 0.4, measure: () => [host('virtual/adm'), host('virtual/tokio')] },
};

/**
 * Prints a Markdown table. A number is rounded, and a missing one is left blank.
 * @param {string[]} head
 * @param {(string | number | undefined)[][]} rows
 */
function table(head, rows) {
  const text = [head, ...rows].map((row) =>
    head.map((_, column) => row[column] ?? '').map((cell) => String(typeof cell === 'number' ? Math.round(cell) : cell)),
  );
  const widths = head.map((_, column) => Math.max(...text.map((row) => row[column].length)));
  text.splice(1, 0, widths.map((width) => '-'.repeat(width)));
  for (const row of text) console.log(`| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`);
  console.log();
}

/**
 * Prints these headline figures, and gives whether all are within their limits.
 * @param {string[]} keys
 */
function printHeadlines(keys) {
  let allWithin = true;
  const rows = keys.map((key) => {
    const { unit, peer, limit, isMinimum, measure } = HEADLINES[key];
    const [ours, theirs] = measure();
    const within = isMinimum ? ours >= limit * theirs : ours <= limit * theirs;
    allWithin &&= within;
    const verdict = isMinimum ? `at least ${limit}${within ? '' : ', missed'}` : `${limit}${within ? '' : ', exceeded'}`;
    return [key, unit, ours, theirs, peer, (ours / theirs).toFixed(2), verdict];
  });
  table(['key', 'unit', 'adm', 'peer', 'which', 'ratio', 'limit'], rows);
  return allWithin;
}

function printControl() {
  /** @type {Contender[]} */
  const contenders = ['adm', 'embassy', 'rtic'];
  /** @type {[import('./firmware/program.js').Profile, string][]} */
  const profiles = [['fast', 'opt-level 3'], ['small', 'opt-level s'], ['default', 'default release']];
  /** @type {[string, (...choice: import('./firmware/control.js').Choice) => number][]} */
  const figures = [
    ['cycles per job', (...choice) => steady(...choice).job],
    ['timer to the 1 kHz task, worst', (...choice) => steady(...choice).timer],
    ['the same, with an edge in the way', (...choice) => swept(...choice).timerBehindEdge],
    ['edge to its task, between releases', (...choice) => steady(...choice).edgeIdle],
    ['the same, worst over the releases', (...choice) => swept(...choice).edgeWorst],
    ['bytes of flash', (...choice) => sizes(...choice).flashBytes],
    ['bytes of static RAM', (...choice) => sizes(...choice).staticRamBytes],
  ];
  for (const [profile, name] of profiles) {
    table(
      [`control, ${name}`, 'adm', 'Embassy', 'RTIC', 'adm, busy', 'Embassy, busy', 'RTIC, busy'],
      figures.map(([label, figure]) => [
        label,
        ...contenders.map((each) => figure(each, profile, '')),
        ...contenders.map((each) => figure(each, profile, 'busy')),
      ]),
    );
  }
}

function printPipeline() {
  const columns = [pipeline('adm'), pipeline('dms'), pipeline('embassy')];
  const described = columns.map(describe);
  table(
    ['pipeline', 'adm, isolated', 'adm, fixed priorities', 'Embassy, three levels'],
    [
      ...described[0].map(([label], row) => [label, ...described.map((rows) => rows[row][1])]),
      ['cycles per sample, but for the work', ...columns.map(({ run }) => run.cyclesPerUnit)],
    ],
  );
}

function printFault() {
  table(
    ['beside an endless loop, opt-level s', ...FAULT_TASKS.map((tasks) => `${tasks} tasks`)],
    FAULT_VARIANTS.flatMap((variant) => [
      [`cycles per sound job, ${variant}`, ...FAULT_TASKS.map((tasks) => fault(tasks, variant).job)],
      [`cycles of the longest turn, ${variant}`, ...FAULT_TASKS.map((tasks) => fault(tasks, variant).turn)],
    ]),
  );
}

/** Gives the keys of one workload's headline figures. @param {string} workload */
const keysOf = (workload) => Object.keys(HEADLINES).filter((key) => key.startsWith(`${workload}_`));

function printChipDetails() {
  /** @type {Executor[]} */
  const executors = ['alarm', 'adm', 'embassy', 'edf', 'rtic'];
  /** @type {(label: string, count: number, figure: (executor: Executor) => number) => (string | number)[]} */
  const row = (label, count, figure) => [label, ...executors.slice(0, count).map(figure)];
  /** @type {(executor: Executor) => Executor} */
  const preempting = (executor) => (executor === 'alarm' || executor === 'adm' ? `${executor},preempt` : executor);
  /** @type {(label: string, figure: (executor: Executor) => number) => (string | number | undefined)[]} */
  const latencyRow = (label, figure) => [...row(label, 3, (each) => figure(preempting(each))), undefined, figure('rtic')];
  table(
    ['RP2040, cycles', 'adm, Rp2040Alarm', 'adm, Embassy port', 'embassy-executor', 'with EDF', 'RTIC 2'],
    [
      ...[1, 11, 32, 64].map((tasks) => row(`job, tasks: ${tasks}`, tasks === 11 ? 5 : 4, (each) => job(each, tasks))),
      ['job, every window closed, not isolated', closedJob()],
      row('job, preempting a busy task', 2, (each) => busy(preempting(each)).cyclesPerUnit),
      ['job, a hook on every event', job('alarm', 11, 'hook')],
      row('yield, taking turns', 4, (each) => yielding(each)),
      ['yield, within a job', yielding('alarm', 'jobs')],
      ['yield, by a wake', yielding('alarm', 'waker')],
      ['checkpoint that does not yield', yielding('alarm', 'checkpoint')],
      latencyRow('latency, preempting, worst', worstLatency),
      latencyRow('beside empty jobs', (each) => latency(each)),
      latencyRow('beside jobs of 20 µs', (each) => latency(each, 'working')),
      latencyRow('all released together', (each) => latency(each, 'together')),
      row('latency, at a checkpoint, worst', 2, worstLatency),
      row('interrupts masked, 11 tasks', 5, (each) => jobs(each).masked),
      row('interrupts masked, 64 tasks', 4, (each) => jobs(each, 64).masked),
      ['interrupts masked, by a wake', yields('alarm', 'waker').masked],
    ],
  );
  table(
    ['RP2040, bytes', 'adm, Rp2040Alarm', 'adm, Embassy port', 'embassy-executor', 'with EDF'],
    [
      row('flash, 11 tasks', 4, (each) => flash(each)),
      row('flash, printing panics', 4, (each) => jobs(each).pico.elf.flashBytes),
      ['flash, not isolated', flash('alarm', 'paper')],
      ['flash, with a hook', flash('alarm', 'hook')],
      row('RAM per task, with its future', 4, ramPerTask),
      ['of which the future', futureBytes(), futureBytes()],
    ],
  );
}

const [option, ...rest] = process.argv.slice(2);
if (rest.length > 0 || ![undefined, '--json', '--smoke', '--control', '--pipeline', '--fault', '--check', '--record'].includes(option)) {
  console.error('usage: compare [--json | --smoke | --control | --pipeline | --fault | --check | --record]');
  process.exitCode = 2;
} else if (option === '--json') {
  const entries = Object.entries(HEADLINES).map(([key, { measure }]) => {
    const [adm, peer] = measure().map((figure) => Number(figure.toFixed(1)));
    return [key, { adm, peer }];
  });
  console.log(JSON.stringify(Object.fromEntries(entries)));
} else if (option === '--smoke') {
  if (!printHeadlines(['job_11'])) process.exitCode = 1;
} else if (option === '--control') {
  table(['key', 'adm'], Object.entries(CONTROL).map(([key, figure]) => [key, figure('adm')]));
} else if (option === '--pipeline') {
  printPipeline();
  if (!printHeadlines(keysOf('pipeline'))) process.exitCode = 1;
} else if (option === '--fault') {
  printFault();
  if (!printHeadlines(keysOf('fault'))) process.exitCode = 1;
} else if (option === '--check') {
  const { rows, within } = checkBaseline();
  table(['RP2040', 'now', 'baseline', ''], rows);
  if (!within) {
    console.error('If the growth is worth it, run `benches/compare --record` and commit benches/baseline.json.');
    process.exitCode = 1;
  }
} else if (option === '--record') {
  recordBaseline();
} else {
  const figures = runHost([]);
  printHeadlines(Object.keys(HEADLINES));
  printControl();
  printPipeline();
  printFault();
  printChipDetails();
  table(['host', 'figure', 'unit'], [...figures].map(([name, { figure, unit }]) => [name, figure, unit]));
}
