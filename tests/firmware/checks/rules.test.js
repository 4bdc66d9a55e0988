// @ts-check
/** The rules of preemption: boots the firmware once for each rule on each port. */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Pico } from '../../../emulator/rp2040/pico.js';
import { skipLaps } from '../../../emulator/rp2040/spin.js';
import { build } from './harness.js';
import { PANICS } from './preemption/scenarios.js';

const ELF = build('preemption', 'rules');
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

/** The rules that do not simply exit with 0. @type {Record<string, (pico: Pico) => void>} */
const SPECIAL = {
  no_instruction_loses_a_wake: sweep,
  ...Object.fromEntries(Object.entries(PANICS).map(([rule, message]) => [rule, panics(message)])),
};

// The firmware says how many there are when it asks which to run.
for (let [index, count] = [0, 1]; index < count; index++) {
  const pico = new Pico(ELF);
  skipLaps(pico);
  pico.onMark = (_id, rules) => ((count = rules), index);
  pico.runUntil('the name of the rule', () => pico.output !== '');
  const title = pico.output.trim();
  const [name] = title.split(' ');
  test(title.replaceAll('_', ' '), () => (name in SPECIAL ? SPECIAL[name](pico) : pico.runToExit(LIMIT_MICROS)));
}
