// @ts-check
/** Holds the firmware's flash, RAM and cycles to those in `baseline.json`. `compare` gives the options. */

import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { CONTROL, sizes, steady } from './firmware/control.js';
import { FAULT_TASKS, worstInFault } from './firmware/fault.js';
import { flash, jobs, ramPerTask, worstLatency, yields } from './firmware/figures.js';
import { pipeline } from './firmware/pipeline.js';

const FILE = new URL('baseline.json', import.meta.url);
/** The checkout's path is hashed into symbol names, which moves code about a little. */
const SLACK = 0.01;
/** Figures from two versions of Rust can only be compared roughly. */
const SLACK_WITH_ANOTHER_COMPILER = 0.1;

/** With 11 tasks on `Rp2040Alarm`, unless the name says otherwise. @type {Record<string, () => number>} */
const FIGURES = {
  'bytes of flash': () => flash('alarm'),
  'bytes of flash, not isolated': () => flash('alarm', 'paper'),
  'bytes of flash, Embassy port': () => flash('adm'),
  'bytes of static RAM': () => jobs('alarm').pico.elf.staticRamBytes,
  'bytes of RAM per task': () => ramPerTask('alarm'),
  'cycles per job': () => jobs('alarm').cyclesPerUnit,
  'cycles per job, 64 tasks': () => jobs('alarm', 64).cyclesPerUnit,
  'cycles per job, Embassy port': () => jobs('adm').cyclesPerUnit,
  'cycles per yield within a job': () => yields('alarm', 'jobs').cyclesPerUnit,
  'cycles per yield by a wake': () => yields('alarm', 'waker').cyclesPerUnit,
  'cycles per checkpoint': () => yields('alarm', 'checkpoint').cyclesPerUnit,
  'cycles of latency, preempting': () => worstLatency('alarm,preempt'),
  'cycles with interrupts masked, by a wake': () => yields('alarm', 'waker').masked,
  'control: cycles per job': () => CONTROL.control_job('adm'),
  'control: cycles per job, beside a runaway': () => steady('adm', 'fast', 'runaway').job,
  'control: cycles from the timer': () => CONTROL.control_timer('adm'),
  'control: cycles from an edge, idle': () => CONTROL.control_edge_idle('adm'),
  'control: cycles from an edge, worst': () => CONTROL.control_edge_worst('adm'),
  'control: bytes of flash': () => CONTROL.control_flash('adm'),
  'control: bytes of flash, default release': () => sizes('adm', 'default', '').flashBytes,
  'control: bytes of static RAM': () => CONTROL.control_ram('adm'),
  ...Object.fromEntries(
    FAULT_TASKS.flatMap((tasks) => [
      [`fault: cycles per job, ${tasks} tasks`, () => worstInFault('job', [tasks])],
      [`fault: cycles of the longest turn, ${tasks} tasks`, () => worstInFault('turn', [tasks])],
    ]),
  ),
  // The check looks for growth, so these two count the samples that do not get through.
  'pipeline: outputs late or lost': () => pipeline('adm').due - pipeline('adm').onTime,
  'pipeline: samples that miss the router': () => pipeline('adm').due - pipeline('adm').routed,
  'pipeline: cycles per sample': () => pipeline('adm').run.cyclesPerUnit,
  'pipeline: µs from read to output, worst': () => pipeline('adm').latency,
  'pipeline: µs of the longest solver job': () => pipeline('adm').solver.micros,
  'pipeline: cycles per sample, fixed priorities': () => pipeline('dms').run.cyclesPerUnit,
};

function measure() {
  const rustc = process.env.CROSS_CARGO === 'debian' ? '/usr/bin/rustc' : 'rustc';
  return {
    compiler: execFileSync(rustc, ['--version'], { encoding: 'utf8' }).trim(),
    figures: Object.fromEntries(Object.entries(FIGURES).map(([name, figure]) => [name, Math.round(figure())])),
  };
}

export function recordBaseline() {
  writeFileSync(FILE, `${JSON.stringify(measure(), null, 2)}\n`);
}

/** Gives a table's row for each figure, and whether none has grown. */
export function checkBaseline() {
  const [now, baseline] = [measure(), JSON.parse(readFileSync(FILE, 'utf8'))];
  const slack = now.compiler === baseline.compiler ? SLACK : SLACK_WITH_ANOTHER_COMPILER;
  console.log(`Built by ${now.compiler}; the baseline by ${baseline.compiler}. A figure may grow by ${slack * 100}%.\n`);
  const rows = Object.entries(now.figures).map(([name, figure]) => {
    const before = baseline.figures[name];
    if (before === undefined) return [name, figure, before, 'not recorded'];
    return [name, figure, before, figure <= before * (1 + slack) ? 'ok' : 'grown'];
  });
  return { rows, within: rows.every((row) => row.at(-1) === 'ok') };
}
