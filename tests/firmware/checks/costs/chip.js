// @ts-check
/**
 * Has the emulated chip analyse a task set and run it, and times each job from outside.
 * `preemption/src/bin/any_set.rs` is the other side. Times are in microseconds.
 */

import assert from 'node:assert/strict';
import { NANOS_PER_CYCLE, Pico } from '../../../../emulator/rp2040/pico.js';
import { skipLaps } from '../../../../emulator/rp2040/spin.js';
import { build, raise } from '../harness.js';

/**
 * @typedef {object} Task
 * @property {'period' | 'edge' | 'reading' | 'trigger' | 'service' | 'background'} source
 * @property {number} period or the least gap
 * @property {number} wcet
 * @property {number} [deadline]
 * @property {number} [offset]
 * @property {number | 'preemptible'} [stretch]
 * @property {number} [cost]
 * @property {number} [hold] how long each job holds the mutex
 * @property {number} [sleep] how long each job sleeps, in its middle
 * @property {(job: number) => number} [need] what a job really takes, if not its WCET
 * @property {(job: number) => number} [naps] how often a job really sleeps, if not once
 * @property {number} [delay] how long after its least gap each sporadic job comes
 *
 * @typedef {{ policy: 'adm' | 'isolated', tasks: Task[], percent?: number }} TaskSet `percent` scales its costs
 * @typedef {{ demand: number, inFault: number }} Bounds `inFault` is zero unless the task is protected
 * @typedef {{ jobs: number, late: number, worst: number, overruns: number, longStretches: number }} Outcome
 */

const ELF = build('preemption', 'any_set');
const [NEXT_WORD, REPLY, FIRED, STEP, LONG_STRETCH] = [100, 101, 102, 103, 104];
const [END, CHECKPOINT, SLEEP, LOCK, UNLOCK] = [0, 1, 2, 3, 4];
const SOURCES = ['period', 'edge', 'reading', 'trigger', 'service', 'background'];
/** The tasks that ask for no jobs. */
const JOBLESS = ['service', 'background'];
const NONE = 2 ** 32 - 1;
const FIRST_PIN = 2;
const CYCLES_PER_LAP = 3;
/** What the firmware's own code takes around a step's busy loop, which is part of the WCET. */
const STEP_MICROS = 0.7;
/** The same for locking and unlocking. */
const MUTEX_MICROS = 8;
/** Every first job waits this long for the others' set-up code, which no bound covers. */
const SET_UP_MICROS = 20e3;
/** For this long at the end the jobs do no work, since the firmware's report is not in the set. */
const WIND_DOWN_MICROS = 3000;

/** @type {(set: TaskSet, isLast: boolean) => number[]} */
function encode({ policy, tasks, percent = 100 }, isLast) {
  const words = tasks.flatMap((task) => [
    SOURCES.indexOf(task.source),
    task.period,
    SET_UP_MICROS + (task.offset ?? 0),
    task.deadline ?? task.period,
    task.wcet,
    task.cost ?? 1,
    task.hold ?? 0,
    task.sleep ?? 0,
    task.stretch === 'preemptible' ? NONE : (task.stretch ?? 0),
  ]);
  return [Number(isLast), Number(policy === 'isolated'), percent, tasks.length, ...words];
}

/**
 * The steps of a job that computes for `need`, as the firmware takes them.
 * @param {Task} task
 * @param {number} need
 * @param {number} naps
 */
function stepsOf({ stretch, hold = 0, sleep }, need, naps = 1) {
  /** @type {number[]} */
  const steps = [];
  /** @type {(time: number, last: number) => void} */
  const compute = (time, last) => {
    for (let left = time; ; ) {
      const length = typeof stretch === 'number' ? Math.min(left, stretch - (hold ? MUTEX_MICROS : 0)) : left;
      const laps = Math.floor(((length - STEP_MICROS) * 1000) / NANOS_PER_CYCLE / CYCLES_PER_LAP);
      left -= length;
      steps.push(Math.max(laps, 1) * 8 + (left < 1 ? last : CHECKPOINT));
      if (left < 1) return;
    }
  };
  const part = (need - hold) / (1 + Number(hold > 0) + Number(Boolean(sleep)));
  if (hold) {
    compute(part, LOCK);
    compute(hold - MUTEX_MICROS, UNLOCK);
  }
  for (let nap = 0; sleep && nap < naps; nap++) compute(part / naps, SLEEP);
  compute(part, END);
  return steps;
}

export class Chip {
  #pico = new Pico(ELF);
  /** @type {number[]} */
  #words = [];
  /** @type {number[]} */
  #replies = [];
  /** @type {(id: number, value: number) => number | void} */
  #onJobMark = () => {};

  constructor() {
    skipLaps(this.#pico);
    this.#pico.cycleLimit = 2e9;
    this.#pico.onMark = (id, value) => {
      if (id === NEXT_WORD) return this.#words.shift();
      return id === REPLY ? void this.#replies.push(value) : this.#onJobMark(id, value);
    };
  }

  /** Sends words, and runs until the firmware is about to ask for another. @param {number[]} words */
  #send(words) {
    const { core, chip } = this.#pico;
    [this.#words, this.#replies] = [words, []];
    const asks = () => core.registers[0] === NEXT_WORD && chip.readUint16(core.PC & ~1) === 0xbe01;
    this.#pico.runUntil('the next question', () => words.length === 0 && asks());
  }

  /**
   * The bounds of the tasks with deadlines, or nothing if the set is refused.
   * @param {TaskSet} set
   * @returns {Bounds[] | undefined}
   */
  analyse(set, isLast = false) {
    this.#send(encode(set, isLast));
    const replies = this.#replies;
    const count = replies.length / 2;
    if (count === 0) return undefined;
    return Array.from({ length: count }, (_, index) => ({ demand: replies[2 * index], inFault: replies[2 * index + 1] }));
  }

  /**
   * Runs the set, which ends the firmware. Any background task must come last in it.
   * @param {TaskSet} set
   * @param {number} micros
   * @returns {(Bounds & Outcome)[]}
   */
  run(set, micros) {
    const pico = this.#pico;
    let end = Infinity;
    /** @type {number[]} */
    const fired = [];
    const players = set.tasks.map((task) => {
      const [steps, arrivals] = /** @type {number[][]} */ ([[], []]);
      return { task, steps, arrivals, isBusy: false, jobs: 0, late: 0, worst: 0, longStretches: 0 };
    });
    /** Starts the sporadic tasks one period after `origin`, in phase with the periodic ones. @param {number} origin */
    const startEvents = (origin) =>
      players.forEach(({ task, arrivals }, index) => {
        if (task.source === 'period' || JOBLESS.includes(task.source)) return;
        const gap = task.period + (task.delay ?? 0);
        /** @param {boolean} level */
        const release = (level) => {
          if (pico.micros + task.period > end) return;
          arrivals.push(pico.micros);
          if (task.source !== 'trigger') pico.chip.gpio[FIRST_PIN + index].setInputValue(level);
          else raise(pico, (fired.push(index), 0));
          pico.after(gap, () => release(!level));
        };
        pico.after(Math.max(origin + (task.offset ?? 0) + gap - pico.micros, 1), () => release(true));
      });
    let hasStarted = false;
    this.#onJobMark = (id, value) => {
      if (id === FIRED) return fired.shift() ?? NONE;
      if (id === LONG_STRETCH) {
        // Set-up code and the report are outside the analysis.
        if (pico.micros > end - micros && pico.micros < end) players[value].longStretches++;
        return undefined;
      }
      if (id !== STEP) {
        if (!hasStarted) startEvents(value - (players[id].task.offset ?? 0));
        hasStarted = true;
        return void players[id].arrivals.push(value);
      }
      const player = players[value];
      const { task } = player;
      if (!player.isBusy) {
        const need = Math.min(task.need?.(player.jobs) ?? task.wcet, task.wcet + end - pico.micros);
        player.steps = pico.micros < end ? stepsOf(task, need, task.naps?.(player.jobs)) : [8 + END];
      }
      const step = player.steps.shift();
      player.isBusy = step !== undefined;
      if (step !== undefined) return step;
      if (JOBLESS.includes(task.source)) return Number(pico.micros > end);
      const response = pico.micros - (player.arrivals.shift() ?? assert.fail('a job with no arrival'));
      player.jobs += Number(pico.micros - response < end);
      player.late += Number(response > (task.deadline ?? task.period));
      player.worst = Math.max(player.worst, response);
      // In an overload that lasts, the tasks must end for the firmware to report.
      return Number(pico.micros > end + 2 * WIND_DOWN_MICROS);
    };

    const bounds = this.analyse(set, true) ?? assert.fail('the set is refused');
    end = pico.micros + SET_UP_MICROS + micros;
    if (!set.tasks.some(({ source }) => source === 'period')) startEvents(pico.micros + SET_UP_MICROS);
    [this.#words, this.#replies] = [[SET_UP_MICROS + micros + WIND_DOWN_MICROS], []];
    pico.runToExit(3 * micros + 200e3);
    return bounds.map((bound, index) => {
      const { task, arrivals, jobs, late, worst, longStretches } = players[index];
      const lost = task.source === 'period' ? 0 : arrivals.length;
      // The executor's own figure runs on to the end of the poll.
      const [worstInStats, overruns] = this.#replies.slice(2 * index);
      return { ...bound, jobs, late: late + lost, worst: Math.max(worst, worstInStats), overruns, longStretches };
    });
  }
}
