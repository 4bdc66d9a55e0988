// @ts-check
/** Boots the firmware once for each of its cases, or for those whose names are given. */

import assert from 'node:assert/strict';
import { Pico, Stop } from '../../../../../examples/rp2040/emulator/pico.js';
import { skipLaps } from '../../../../../examples/rp2040/emulator/spin.js';

const SWI_IRQ_0 = 26;
const LIMIT_MICROS = 1.2e6;

/** @type {(message: string) => (pico: Pico) => void} */
const panics = (message) => (pico) => {
  assert.throws(() => pico.runToExit(LIMIT_MICROS), { code: 101 });
  assert.ok(pico.output.includes(message), `the panic does not say: ${message}`);
};

/**
 * Raises an interrupt, and again after 0, 1, 2... instructions, until the core is asleep by then.
 * The task must have seen the second before the core sleeps.
 * @param {Pico} pico
 */
function sweep(pico) {
  let [raised, seen, gap] = [0, 0, 0];
  pico.onMark = (_id, count) => void (seen = count);
  const raise = () => {
    pico.core.setInterrupt(SWI_IRQ_0, true);
    pico.runUntil('the handler', () => pico.core.IPSR === 16 + SWI_IRQ_0);
    pico.runUntil('its return', () => pico.core.IPSR !== 16 + SWI_IRQ_0);
    raised += 1;
  };
  const asleep = () => pico.sleep === 'wfi' || (pico.sleep === 'wfe' && !pico.core.eventRegistered);
  pico.runUntil('sleep', asleep);
  for (let slept = false; !slept; gap++) {
    raise();
    let steps = 0;
    pico.runUntil('the gap', () => (slept = asleep()) || steps++ === gap);
    raise();
    pico.runUntil('sleep', asleep, 10e3);
    assert.equal(seen, raised, `a wake after ${gap} instructions was lost`);
  }
  assert.ok(gap > 200, `the sweep covered only ${gap} instructions`);
}

/** The cases that do not simply exit with 0. @type {Record<string, (pico: Pico) => void>} */
const SPECIAL = {
  no_instruction_loses_a_wake: sweep,
  an_overflow_that_has_returned_stops_the_program: panics('task `deep` has overflowed its stack'),
  an_overflow_past_the_guard_stops_the_program: panics('task `deep` has overflowed its stack'),
  an_executor_on_a_task_stack_stops_the_program: panics('task `deep` is preemptible, so it cannot run an executor'),
};

/** @type {(first: Pico, only: string[]) => void} */
export default function rules(_first, only) {
  let [count, passed, failed] = [1, 0, 0];
  for (let index = 0; index < count; index++) {
    const pico = new Pico(process.argv[2]);
    skipLaps(pico);
    pico.onMark = (_id, cases) => ((count = cases), index);
    pico.runUntil('the name of the case', () => pico.output !== '');
    const title = pico.output.trim();
    const [name] = title.split(' ');
    if (only.length > 0 && !only.includes(name)) continue;
    try {
      if (name in SPECIAL) SPECIAL[name](pico);
      else pico.runToExit(LIMIT_MICROS);
      console.log(`ok ${title}`);
      passed += 1;
    } catch (error) {
      if (!(error instanceof Stop || error instanceof assert.AssertionError)) throw error;
      console.log(`FAILED ${pico.output}${error.message}`);
      failed += 1;
    }
  }
  assert.ok(failed === 0 && passed > 0, `${failed} cases failed and ${passed} passed`);
  console.log(`${passed} cases, half on each port`);
}
