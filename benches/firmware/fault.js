// @ts-check
/** The figures of sound periodic tasks beside a most urgent one that is in an endless loop with checkpoints. */

import assert from 'node:assert';
import { Mark, Run } from './measure.js';
import { build } from './program.js';

/** The sizes of the sets. Each counts the task that loops, since a set on a chip holds 64 tasks. */
export const FAULT_TASKS = [10, 32, 64];
/** The sound tasks' releases either drift past each other, or come together. */
export const FAULT_VARIANTS = ['drifting', 'harmonic'];
/** The loop is contained once it has overrun by its allowance of 50 ms, so most of the run comes after that. */
const RUN_MICROS = 400e3;
/**
 * A checkpoint that is back in the loop within this many cycles, with no interrupt, has done nothing.
 * That takes a few tens of cycles, and a decision takes some hundreds. A longer one counts in full.
 */
const IDLE_CHECKPOINT_CYCLES = 100;

/**
 * This is `period_micros` of workload/src/fault.rs. A deadline equals its period.
 * @type {(task: number, variant: string) => number}
 */
const period = (task, variant) => (variant === 'harmonic' && task > 0 ? 10_000 << task % 3 : 5000 + 737 * task);

/**
 * Checks that each sound task has ended each job between its arrival and its deadline.
 * @param {number[][]} ends when each job of each task ended, in microseconds from the first arrival
 * @param {string} variant
 */
function checkSoundJobs(ends, variant) {
  for (let task = 1; task < ends.length; task++) {
    const gap = period(task, variant);
    ends[task].forEach((end, job) => {
      assert(Math.floor(end / gap) === job, `job ${job} of task ${task} ended outside its period, at ${end} µs`);
    });
    assert(ends[task].length >= Math.floor(RUN_MICROS / gap), `task ${task} has lost a job`);
  }
}

/**
 * Runs one build of `adm_fault`, from the first lap of its loop.
 *
 * A turn is all the cycles from one piece of work, a job or a lap, to the next, unless they are only
 * a checkpoint that does nothing. In the `run` that this gives, a unit is a sound job and `cycles`
 * is the sum of the turns. `longestTurn` has the address and the cycles of each of its instructions.
 * @param {string} path an ELF file
 * @param {number} tasks the number that it was built with
 * @param {string} variant the one that it was built with
 * @param {(address: number, cycles: number) => void} onCounted is called for each instruction of each turn
 */
export function runFault(path, tasks, variant, onCounted = () => {}) {
  const run = new Run(path);
  const { pico } = run;
  const [job, lap] = ['fault_job', 'fault_lap'].map((name) => pico.elf.symbol(name));
  /** @type {number[][]} */
  const ends = Array.from({ length: tasks }, () => []);
  let arrival = 0;
  pico.onMark = (id, value) => {
    if (id === Mark.expiry) arrival = value;
    else if (id === Mark.job) ends[value].push(pico.micros - arrival);
  };
  pico.runUntil('the endless loop', () => pico.core.PC === lap.address, 1e6);

  /** @typedef {{ cycles: number, instructions: [number, number][], wasInterrupted: boolean }} Turn */
  /** @type {() => Turn} */
  const newTurn = () => ({ cycles: 0, instructions: [], wasInterrupted: false });
  let [turn, longest, latestWork, counted, latestLapMicros] = [newTurn(), newTurn(), lap, 0, 0];
  run.onInstruction = (at, cycles) => {
    const work = [job, lap].find(({ address, size }) => at >= address && at < address + size);
    if (!work) {
      turn.cycles += cycles;
      turn.instructions.push([at, cycles]);
      turn.wasInterrupted ||= pico.core.IPSR !== 0;
      return;
    }
    if (work === lap) latestLapMicros = pico.micros - arrival;
    if (turn.cycles === 0) return;
    const isBetweenLaps = work === lap && latestWork === lap && !turn.wasInterrupted;
    if (!isBetweenLaps || turn.cycles > IDLE_CHECKPOINT_CYCLES) {
      counted += turn.cycles;
      for (const instruction of turn.instructions) onCounted(...instruction);
      if (turn.cycles > longest.cycles) longest = turn;
    }
    [turn, latestWork] = [newTurn(), work];
  };
  run.measure(arrival + RUN_MICROS - pico.micros);

  checkSoundJobs(ends, variant);
  assert(latestLapMicros > 0.9 * RUN_MICROS, 'the endless loop has stopped running');
  [run.units, run.cycles] = [ends.flat().length, counted];
  return { job: run.cyclesPerUnit, turn: longest.cycles, longestTurn: longest.instructions, run };
}

/** @type {Map<string, ReturnType<typeof runFault>>} */
const known = new Map();

/**
 * Gives the executor's cycles per sound job and its longest turn, at opt-level `s`. Each program is measured once.
 * @param {number} tasks
 * @param {string} variant
 */
export function fault(tasks, variant) {
  const path = build({ bin: 'adm_fault', features: 'alarm,quiet', tasks, variant, profile: 'small' });
  const figures = known.get(path) ?? runFault(path, tasks, variant);
  known.set(path, figures);
  return figures;
}

/** Gives the worst of one figure over both variants and these sizes. @param {'job' | 'turn'} figure */
export const worstInFault = (figure, sizes = FAULT_TASKS) =>
  Math.max(...sizes.flatMap((tasks) => FAULT_VARIANTS.map((variant) => fault(tasks, variant)[figure])));
