// @ts-check
/**
 * Bursts of random, nesting interrupts and overruns, each followed by a calm in which all must settle.
 * STORM_SECONDS sets the emulated time of each set-up, and STORM_SEED the seed.
 */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SETUPS, boot, raise } from './harness.js';

const SECONDS = Number(process.env.STORM_SECONDS ?? 0.5);
const SEED = Number(process.env.STORM_SEED ?? 1);
assert.ok(SECONDS > 0 && Number.isInteger(SEED), 'STORM_SECONDS is a positive number, STORM_SEED an integer');

/** The marks, as in `storm.rs`. */
const [WORK_MICROS, ACCEPTED, HANDLED, REPORT] = [0, 1, 2, 3];
const CALM_MICROS = 15_000;

/** A linear congruential generator of numbers in [0, 1). @param {number} seed */
const generator = (seed) => () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;

for (const setup of SETUPS) {
  test(`an interrupt storm loses nothing, and each overload ends (seed ${SEED}): ${setup.name}`, (t) => {
    const random = generator(SEED);
    const counts = { [ACCEPTED]: [0, 0], [HANDLED]: [0, 0] };
    let [storming, report, raised, bursts] = [false, 0, 0, 0];
    /** @type {import('./harness.js').OnMark} */
    const onMark = (id, value) => {
      if (id === WORK_MICROS) return storming && random() < 0.5 ? Math.floor(random() * 5000) : 150;
      if (id === REPORT) report = value;
      else counts[id][value]++;
    };
    const pico = boot('storm', setup, { onMark });
    pico.cycleLimit = Infinity;
    pico.runFor(CALM_MICROS);

    while (pico.micros < SECONDS * 1e6) {
      storming = true;
      const meanGap = 100 + random() * 400;
      for (const end = pico.micros + 10_000 + random() * 30_000; pico.micros < end; raised += 2) {
        // The urgent interrupt often lands in the other's handler.
        raise(pico, 1);
        const lag = random() * 10;
        pico.runFor(lag);
        raise(pico, 0);
        pico.runFor(100 - lag + random() * 2 * (meanGap - 100));
      }
      storming = false;
      pico.runFor(CALM_MICROS);
      assert.deepEqual(counts[HANDLED], counts[ACCEPTED], `a wake was lost in burst ${bursts}`);

      const [shed, cycles] = [report >>> 1, pico.cycles];
      pico.runFor(CALM_MICROS);
      assert.equal(report, shed << 1, `the overload outlasted burst ${bursts}`);
      assert.ok(pico.cycles - cycles < (CALM_MICROS * 125) / 4, `the core stayed busy after burst ${bursts}`);
      bursts++;
    }
    assert.ok(report >>> 1 > 0 && Math.min(...counts[HANDLED]) > 0, 'the storm was too weak to show anything');
    t.diagnostic(`${bursts} bursts, ${raised} interrupts, ${report >>> 1} jobs shed`);
  });
}
