// @ts-check
/**
 * `node profile.js BIN FEATURES [TASKS [VARIANT]]` shows where a program's cycles and flash go.
 * With `INSTRUCTIONS=1` it lists each instruction that ran, and `PROFILE` is `fast`, `small` or `default`.
 * For the control workload, `SPAN=timer` or `SPAN=edge` shows only the cycles of that latency.
 * The pipeline's cycles are per sample, and those in a fault are per sound job. There `SPAN=turn`
 * shows only the longest turn. These are the builds that `compare` measures:
 *
 *     node profile.js adm_pipeline alarm,preempt,quiet
 *     node profile.js adm_pipeline alarm,preempt,quiet 11 dms
 *     node profile.js embassy_pipeline embassy,quiet
 *     PROFILE=small node profile.js adm_fault alarm,quiet 64 drifting
 *     PROFILE=small node profile.js adm_fault alarm,quiet 64 harmonic
 *
 * For the pipeline, `SPAN=output` shows only the cycles from each read to its output.
 * It needs `llvm-nm` and `llvm-objdump`.
 */

import { execFileSync } from 'node:child_process';
import { describe } from '../../examples/rp2040/emulator/drivers/pipeline.js';
import { ControlRun, EDGE, FASTEST, QUIET_MICROS } from './control_run.js';
import { runFault } from './fault.js';
import { Run } from './measure.js';
import { runPipeline } from './pipeline.js';
import { build } from './program.js';

const [bin, features, tasks = '11', variant] = process.argv.slice(2);
const profile = /** @type {import('./program.js').Profile | undefined} */ (process.env.PROFILE);
const path = build({ bin, features, tasks: Number(tasks), variant, profile });
/** @type {Map<number, number>} */
const spent = new Map();
/** @type {(address: number, cycles: number) => void} */
const count = (address, cycles) => void spent.set(address, (spent.get(address) ?? 0) + cycles);

/** Counts one round of the control workload, or one latency in it. */
function runControl() {
  const run = new ControlRun(path, variant);
  const span = process.env.SPAN;
  if (span && span !== 'timer' && span !== 'edge') throw new Error('SPAN is timer or edge');
  const [task, from] = span === 'edge' ? [EDGE, run.nextRoundMicros + QUIET_MICROS] : [FASTEST, run.nextRoundMicros];
  run.onCounted = (address, cycles) => {
    if (!span || (run.pico.micros >= from && run.lastStartMicros[task] < from)) count(address, cycles);
  };
  run.round();
  if (span) [run.units, run.cycles] = [1, [...spent.values()].reduce((sum, each) => sum + each)];
  return run;
}

/** What the workload has to say below the table. @type {string[]} */
const notes = [];

/** Counts the pipeline's run, or the part of it in which a sample is on its way to the motors. */
function profilePipeline() {
  const span = process.env.SPAN;
  if (span && span !== 'output') throw new Error('SPAN is output');
  const { run, ...figures } = runPipeline(path, (address, cycles, { samples }) => {
    if (!span || samples[samples.length - 1].output === undefined) count(address, cycles);
  });
  run.cycles = [...spent.values()].reduce((sum, each) => sum + each);
  notes.push(...describe(figures).map((row) => row.join(': ')));
  return run;
}

/** Counts every turn of the run in a fault, or only the longest. */
function profileFault() {
  const span = process.env.SPAN;
  if (span && span !== 'turn') throw new Error('SPAN is turn');
  const { run, turn, longestTurn } = runFault(path, Number(tasks), variant, span ? undefined : count);
  if (span) {
    for (const instruction of longestTurn) count(...instruction);
    [run.units, run.cycles] = [1, turn];
  }
  notes.push(`longest turn: ${turn} cycles`);
  return run;
}

function runOther() {
  const run = new Run(path);
  if (variant === 'closed') run.oversleepMicros = 15;
  const micros = bin.endsWith('yields') ? 5e3 : 2e6;
  run.measure(micros / 2);
  run.onInstruction = count;
  return run.measure(micros);
}

/** The workloads that need a driver, by the end of their programs' names. @type {Record<string, () => Run>} */
const WORKLOADS = { control: runControl, pipeline: profilePipeline, fault: profileFault };
const run = (WORKLOADS[bin.split('_')[1]] ?? runOther)();

/** @type {(tool: string, ...options: string[]) => string[]} */
const lines = (tool, ...options) =>
  execFileSync(tool, ['--demangle', ...options, path], { encoding: 'utf8', maxBuffer: 2 ** 26 }).split('\n');
/** @type {(cycles: number) => string} */
const perUnit = (cycles) => (cycles / run.units).toFixed(1).padStart(7);

if (process.env.INSTRUCTIONS) {
  for (const line of lines('llvm-objdump', '--disassemble', '--no-show-raw-insn')) {
    const cycles = spent.get(parseInt(line, 16));
    if (cycles) console.log(perUnit(cycles), line.slice(0, 120));
  }
}
console.log(' cycles   bytes');
for (const line of lines('llvm-nm', '--print-size', '--size-sort', '--reverse-sort').filter(Boolean)) {
  const [start, size] = line.split(' ', 2).map((field) => parseInt(field, 16));
  const inside = [...spent].filter(([address]) => address >= start && address < start + size);
  const cycles = inside.reduce((sum, [, each]) => sum + each, 0);
  if (cycles > 0 || size >= 48) console.log(perUnit(cycles), String(size).padStart(7), line.slice(18, 130));
}
const { flashBytes, staticRamBytes } = run.pico.elf;
const worst = run.latencies.length > 0 ? `, worst latency ${Math.max(...run.latencies)}` : '';
console.log(`${perUnit(run.cycles)} cycles each, masked ${run.masked}${worst}; flash ${flashBytes}, RAM ${staticRamBytes}`);
for (const note of notes) console.log(note);
