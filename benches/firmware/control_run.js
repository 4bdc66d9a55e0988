// @ts-check
/** Runs a program of the control workload: drives its pin, and times its jobs. */

import assert from 'node:assert';
import { NANOS_PER_CYCLE } from '../../emulator/rp2040/pico.js';
import { Mark, Run } from './measure.js';

/** As in workload/src/control.rs. */
const PERIODS = [1000, 2000, 4000, 4000, 10_000, 10_000, 20_000, 20_000];
export const [FASTEST, SENDER, CHEAPEST, EDGE] = [0, 2, 7, 8];
/** The variants in which the cheapest loop never ends its first job. */
export const FAULTS = ['stuck', 'runaway', 'urgent'];
const PIN = 15;
const UNCOUNTED = ['control_job', 'control_busy'];

const EDGE_PERIOD = 5000;
/** The workload repeats after a round. All eight loops are released together once in it. */
const ROUND_MICROS = 20_000;
/** A round starts this long before that release, so that an edge can come ahead of it. */
const LEAD_MICROS = 100;
/** This long after a release, every job is done. */
export const QUIET_MICROS = 500;
/** Long enough for a task that is at fault from its first job to use up its allowance. */
const WARM_UP_ROUNDS = 3;

export class ControlRun extends Run {
  /** When all loops are next released together. */
  nextRoundMicros = 0;
  /** When each task's latest job started. @type {number[]} */
  lastStartMicros = Array(10).fill(0);
  /** Called after each instruction that is not a job's work. @type {(address: number, cycles: number) => void} */
  onCounted = () => {};

  /** Cycles from each edge of the round to its job. @type {number[]} */
  #edgeLatencies = [];
  #edgeMicros = 0;
  #burstCycles = 0;
  /** Jobs of each task in the round. @type {number[]} */
  #jobs = [];
  #latestTask = 0;
  #hasFault;

  /**
   * @param {string} path an ELF file
   * @param {string} variant the one that it was built with
   */
  constructor(path, variant = '') {
    super(path);
    this.#hasFault = FAULTS.includes(variant);
    const { pico } = this;
    const usual = pico.onMark;
    pico.onMark = (id, value) => {
      if (id === Mark.job) return this.#onJob(value);
      if (id !== Mark.expiry) return usual(id, value);
      assert(value % PERIODS[this.#latestTask] === 0, 'the loops are out of phase');
      return Number(this.curious && this.facts.length === 0);
    };
    this.startInPhase();
    this.#measureUntilRound(ROUND_MICROS);
    for (let round = 0; round < WARM_UP_ROUNDS; round++) this.round();
  }

  /**
   * Runs one round, in which each edge comes this many cycles after a release.
   * Afterwards `cycles` leaves out the jobs' work, and `latencies` are those of the 1 kHz loop.
   */
  round(edgeCycles = (QUIET_MICROS * 1000) / NANOS_PER_CYCLE) {
    const { pico } = this;
    for (let release = 0; release < ROUND_MICROS; release += EDGE_PERIOD) {
      const at = this.nextRoundMicros + release + (edgeCycles * NANOS_PER_CYCLE) / 1000;
      pico.after(at - pico.micros, () => this.#edge());
    }
    const uncounted = pico.elf.symbols.filter(({ name }) => UNCOUNTED.includes(name));
    let counted = 0;
    this.onInstruction = (at, cycles) => {
      for (const { address, size } of uncounted) if (at >= address && at < address + size) return;
      counted += cycles;
      this.onCounted(at, cycles);
    };
    [this.#edgeLatencies, this.#jobs, this.#burstCycles] = [[], Array(10).fill(0), 0];
    this.#measureUntilRound(this.nextRoundMicros + ROUND_MICROS);
    this.cycles = counted;
    [...PERIODS, EDGE_PERIOD, PERIODS[SENDER]].forEach((period, task) => {
      const isAtFault = task === CHEAPEST && this.#hasFault;
      assert.equal(this.#jobs[task], isAtFault ? 0 : ROUND_MICROS / period, `jobs of task ${task} in a round`);
    });
    return {
      perJob: this.cyclesPerUnit,
      timer: Math.max(...this.latencies),
      edge: Math.max(...this.#edgeLatencies),
      /** Cycles from the release of all loops until the last of their jobs starts. */
      burst: this.#burstCycles,
    };
  }

  /** @param {number} release when the next round has its release of all loops */
  #measureUntilRound(release) {
    const micros = release - LEAD_MICROS - this.pico.micros;
    // Without an event at the end, a sleep would last until the release.
    this.pico.after(micros + 0.001, () => {});
    this.measure(micros);
    this.nextRoundMicros = release;
  }

  #edge() {
    const pin = this.pico.chip.gpio[PIN];
    pin.setInputValue(false);
    pin.setInputValue(true);
    this.#edgeMicros = this.pico.micros;
  }

  /** @param {number} task */
  #onJob(task) {
    const now = this.pico.micros;
    /** @type {(micros: number) => number} */
    const cycles = (micros) => Math.round((micros * 1000) / NANOS_PER_CYCLE);
    this.units += 1;
    this.#jobs[task] += 1;
    this.#latestTask = task;
    this.lastStartMicros[task] = now;
    if (task === FASTEST) this.latencies.push(cycles(now % PERIODS[FASTEST]));
    if (task === EDGE) this.#edgeLatencies.push(cycles(now - this.#edgeMicros));
    else if (now < this.nextRoundMicros + QUIET_MICROS) this.#burstCycles = cycles(now - this.nextRoundMicros);
  }
}
