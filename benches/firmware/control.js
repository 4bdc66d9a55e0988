// @ts-check
/** The figures of the control workload. Each is measured once, when it is first asked for. */

import assert from 'node:assert';
import { Elf } from '../../emulator/rp2040/elf.js';
import { CHEAPEST, ControlRun, FAULTS } from './control_run.js';
import { build } from './program.js';

/** @typedef {'adm' | 'embassy' | 'rtic'} Contender */
/** @typedef {'' | 'busy' | 'stuck' | 'runaway' | 'urgent'} Variant */
/** @typedef {import('./program.js').Profile} Profile */
/** @typedef {[contender: Contender, profile: Profile, variant: Variant]} Choice */

/** Rounds in the first, even sweep of the edge, and in the search that follows. */
const [SWEEP_ROUNDS, SEARCH_ROUNDS] = [80, 60];
/** The place of the cheapest loop among the audit's facts, which are in order of urgency. */
const CHEAPEST_FACT = CHEAPEST + 2;

/** @type {(contender: Contender, profile: Profile, variant: Variant, audit?: boolean) => string} */
function image(contender, profile, variant, audit = false) {
  const bin = `${contender}_control`;
  if (contender === 'rtic') return build({ bin, variant, profile });
  if (contender === 'embassy') return build({ bin, features: 'embassy,quiet', variant, profile });
  const preempts = ['busy', 'runaway', 'urgent'].includes(variant);
  const features = ['alarm', preempts && 'preempt', 'quiet', audit && 'audit'].filter(Boolean).join();
  return build({ bin, features, variant, profile });
}

/**
 * Moves the edge from before the release of all loops to after their last job, and gives the worst
 * latencies. A later edge is not served sooner, which bounds the latency between two edges that
 * have been tried. So the search halves whichever gap could hide the longest.
 * @param {ControlRun} run
 */
function sweep(run) {
  const quiet = run.round();
  const [first, last] = [-2 * quiet.edge, quiet.burst + 2 * quiet.edge];
  /** @type {(at: number) => { at: number, edge: number, timer: number }} */
  const attempt = (at) => ({ at, ...run.round(at) });
  const tried = Array.from({ length: SWEEP_ROUNDS }, (_, index) =>
    attempt(Math.round(first + ((last - first) * index) / (SWEEP_ROUNDS - 1))),
  );
  for (let round = 0; round < SEARCH_ROUNDS; round++) {
    const bounds = tried.map(({ at, edge }, index) => {
      const gap = index === 0 ? 0 : at - tried[index - 1].at - 1;
      return gap > 0 ? edge + gap : 0;
    });
    const index = bounds.indexOf(Math.max(...bounds));
    if (bounds[index] <= Math.max(...tried.map(({ edge }) => edge))) break;
    tried.splice(index, 0, attempt((tried[index - 1].at + tried[index].at) >> 1));
  }
  return {
    edgeWorst: Math.max(...tried.map(({ edge }) => edge)),
    timerBehindEdge: Math.max(...tried.map(({ timer }) => timer)),
  };
}

/**
 * Checks on a second build, which reads its statistics, that the loops are in phase and that adm
 * saw no fault. In a variant with a fault, the cheapest loop must be late and no other task.
 * @type {(profile: Profile, variant: Variant) => void}
 */
function audit(profile, variant) {
  const run = new ControlRun(image('adm', profile, variant, true), variant);
  sweep(run);
  run.curious = true;
  run.measure(1000);
  const expected = Array.from({ length: 10 }, (_, index) => index === CHEAPEST_FACT && FAULTS.includes(variant));
  assert.deepEqual(run.facts.map(Boolean), expected, `faults by task: ${run.facts}`);
}

/**
 * Has `measure` run only once for each program.
 * @template R
 * @param {(...choice: Choice) => R} measure
 * @returns {(...choice: Choice) => R}
 */
function once(measure) {
  const known = new Map();
  return (...choice) => {
    const key = choice.join();
    if (!known.has(key)) known.set(key, measure(...choice));
    return known.get(key);
  };
}

/** Cycles per job, and the latencies when no edge meets a release. */
export const steady = once((contender, profile, variant) => {
  if (contender === 'adm') audit(profile, variant);
  const run = new ControlRun(image(contender, profile, variant), variant);
  const rounds = Array.from({ length: 5 }, () => run.round());
  return {
    job: rounds.reduce((sum, { perJob }) => sum + perJob, 0) / rounds.length,
    timer: Math.max(...rounds.map(({ timer }) => timer)),
    edgeIdle: Math.max(...rounds.map(({ edge }) => edge)),
  };
});

/** The worst latencies when an edge meets the releases. */
export const swept = once((contender, profile, variant) => sweep(new ControlRun(image(contender, profile, variant), variant)));

/** @type {(...choice: Choice) => Elf} */
export const sizes = (...choice) => new Elf(image(...choice));

/**
 * The six headline figures: cycles at opt-level 3, and sizes at opt-level `s`.
 * @type {Record<string, (contender: Contender) => number>}
 */
export const CONTROL = {
  control_job: (contender) => steady(contender, 'fast', '').job,
  control_timer: (contender) => steady(contender, 'fast', '').timer,
  control_edge_idle: (contender) => steady(contender, 'fast', '').edgeIdle,
  control_edge_worst: (contender) => swept(contender, 'fast', '').edgeWorst,
  control_flash: (contender) => sizes(contender, 'small', '').flashBytes,
  control_ram: (contender) => sizes(contender, 'small', '').staticRamBytes,
};
