// @ts-check
/**
 * Plays the pipeline's I2C bus and DMA, and follows each sample from the sensor to the motors and
 * the router. The benchmarks and the firmware checks use this too.
 */

import assert from 'node:assert/strict';
import { skipLaps } from '../spin.js';

/** @typedef {import('../pico.js').Pico} Pico */
/** @typedef {{ due: number, read: number, output?: number, estimated?: number, routed?: number }} Sample */
/** @typedef {{ due: number, end?: number }} SolverJob */

/** The `Mark` enum of src/pipeline/stages.rs. */
const Mark = { read: 0, i2c: 1, dma: 2, output: 3, estimated: 4, routed: 5, solverStart: 6, solverEnd: 7 };
/** The devices raise `SWI_IRQ_3` and `SWI_IRQ_4`. */
const [I2C_IRQ, DMA_IRQ] = [29, 30];
/** These are as in src/pipeline/stages.rs. All times here are in microseconds. */
export const [SAMPLE_PERIOD, SOLVER_PERIOD] = [888, 100_000];
/** The samples that are due in this time are the ones that count. */
const RUN_MICROS = 495_000;
/** The run goes on for the deadlines of both services, so that the last sample can pass through them. */
const DRAIN_MICROS = 4 * SAMPLE_PERIOD;

/** The world outside a chip that runs the pipeline, and a record of what the pipeline has done. */
export class Pipeline {
  /** When each sample was due and reached each stage, by its number. @type {Sample[]} */
  samples = [];
  /** Each job that the solver has begun. @type {SolverJob[]} */
  solverJobs = [];
  /** Gives the time by which the solver's job with this number is longer than usual. @type {(job: number) => number} */
  extraSolverMicros = () => 0;

  /**
   * Takes over the marks of `pico`.
   * @param {Pico} pico
   */
  constructor(pico, period = SAMPLE_PERIOD) {
    this.pico = pico;
    this.period = period;
    pico.onMark = (id, value) => this.onMark(id, value);
  }

  /** Runs until the first sample is read, and gives the time at which it was due. */
  start() {
    this.pico.runUntil('the first sample', () => this.samples.length > 0, 1e6);
    return this.samples[0].due;
  }

  /**
   * Runs from reset to the end of the usual run, and gives its figures.
   * @param {(micros: number) => unknown} runFor is for a caller that watches each instruction
   */
  run(runFor = (micros) => this.pico.runFor(micros)) {
    runFor(this.start() + RUN_MICROS + DRAIN_MICROS - this.pico.micros);
    return this.figures(0, RUN_MICROS);
  }

  /**
   * Gives the figures of the samples and solver jobs that were due between two times, which count
   * from the first sample. An output is on time if it comes before the next sample is due.
   * @param {number} from
   * @param {number} to
   */
  figures(from, to) {
    const now = this.pico.micros;
    const [first, end] = [from, to].map((time) => Math.ceil(time / this.period));
    const samples = this.samples.slice(first, end);
    const outputs = samples.flatMap(({ due, read, output }) => (output === undefined ? [] : [{ due, read, output }]));

    // A solver job lasts from when it is due. One that has not ended, or not begun, has lasted until now.
    const solverStart = this.solverJobs[0]?.due ?? this.samples[0].due;
    let solver = { micros: 0, hasEnded: true };
    for (let job = Math.ceil(from / SOLVER_PERIOD); job * SOLVER_PERIOD < to; job++) {
      const ended = this.solverJobs[job]?.end;
      const micros = (ended ?? now) - (solverStart + job * SOLVER_PERIOD);
      if (micros > solver.micros) solver = { micros, hasEnded: ended !== undefined };
    }
    return {
      due: end - first,
      outputs: outputs.length,
      onTime: outputs.filter(({ due, output }) => output <= due + this.period).length,
      estimated: samples.filter(({ estimated }) => estimated !== undefined).length,
      routed: samples.filter(({ routed }) => routed !== undefined).length,
      /** The longest time from the start of a read to its output. With no output at all, it is the whole span. */
      latency: outputs.length > 0 ? Math.max(...outputs.map(({ read, output }) => output - read)) : to - from,
      solver,
    };
  }

  /** @type {(id: number, value: number) => number | void} */
  onMark(id, value) {
    const { pico, samples, solverJobs } = this;
    const now = pico.micros;
    if (id === Mark.read) samples.push({ due: value, read: now });
    else if (id === Mark.i2c) pico.after(value, () => pico.core.setInterrupt(I2C_IRQ, true));
    else if (id === Mark.dma) pico.after(value, () => pico.core.setInterrupt(DMA_IRQ, true));
    else if (id === Mark.output) samples[value].output = now;
    else if (id === Mark.estimated) samples[value].estimated = now;
    else if (id === Mark.routed) samples[value].routed = now;
    else if (id === Mark.solverStart) return this.extraSolverMicros(solverJobs.push({ due: value }) - 1);
    else if (id === Mark.solverEnd) solverJobs[solverJobs.length - 1].end = now;
    else assert.fail(`the pipeline has no mark ${id}`);
  }
}

/**
 * Gives a label and a text for each figure.
 * @param {ReturnType<Pipeline['figures']>} figures
 */
export function describe({ due, outputs, onTime, estimated, routed, latency, solver }) {
  return [
    ['motor outputs', `${outputs} of ${due}`],
    ['outputs on time', `${onTime} of ${due}`],
    ['estimator jobs', `${estimated} of ${due}`],
    ['samples that reach router', `${routed} of ${due}`],
    ['read to output, worst', `${Math.round(latency)} µs`],
    ['longest solver job', `${solver.hasEnded ? '' : 'unfinished after '}${(solver.micros / 1000).toFixed(1)} ms`],
  ];
}

/** @param {Pico} pico */
export default function drive(pico) {
  skipLaps(pico);
  const figures = new Pipeline(pico).run();
  for (const [label, text] of describe(figures)) console.log(label.padEnd(26), text);
  assert.ok(figures.onTime === figures.due, `${figures.due - figures.onTime} outputs were late or lost`);
}
