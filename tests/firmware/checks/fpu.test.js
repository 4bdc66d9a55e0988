// @ts-check
/** Preempts work that fills every register on each of QEMU's cores, and then again with each save removed. */

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { ARMV6M, M4F, NON_SECURE, RV32GC, RV32IMAC, RV32IMAFC, SECURE, SLOW_PACE, assertPanics, assertPasses, elfOf, play } from './preemption/machines.js';

const PREEMPTIONS = Number(process.env.PREEMPTIONS ?? 3000);
const [WIDE_NOP, RISCV_NOP] = ['aff30080', '13000000'];
const WORKER = 'wrong result in a worker';
/** Such an interrupt leaves a larger frame, and clears the registers. */
const BOTH_STATES = { ...SECURE, name: 'Secure Cortex-M33 under Non-secure interrupts', setUp: 'both-states' };

/** @typedef {[what: string, symptom: string, replacement: string, ...instructions: string[]]} Save */
/** The instructions in PendSV that save and restore s16 to s31. @type {Save[]} */
const ARM = [
  ["a task's s16 to s31", WORKER, WIDE_NOP, '20ed108a', 'b0ec108a'],
  ["the executor's s16 to s31", "wrong result in the executor's caller", WIDE_NOP, '2ded108a', 'bdec108a'],
];
/** @type {[import('./preemption/machines.js').Machine, number, Save[]][]} */
const RUNS = [
  [ARMV6M, PREEMPTIONS, []],
  [M4F, Math.max(PREEMPTIONS, 100_000), ARM],
  [SECURE, PREEMPTIONS, ARM],
  [NON_SECURE, PREEMPTIONS, ARM],
  [BOTH_STATES, PREEMPTIONS, []],
  [RV32IMAC, PREEMPTIONS, []],
  [RV32IMAFC, PREEMPTIONS, [['fcsr', WORKER, RISCV_NOP, '73103300'], ['f20', WORKER, RISCV_NOP, '072a0105']]],
  [RV32GC, PREEMPTIONS, [['f3', WORKER, RISCV_NOP, '87318101']]],
];

for (const [usual, preemptions, saves] of RUNS) {
  const machine = { ...usual, pace: SLOW_PACE };
  test(`${machine.name}: a sum that is preempted gives the right result`, (t) => {
    t.diagnostic(assertPasses(play(machine, 'registers', preemptions)).split('\n')[0]);
  });

  for (const [what, symptom, replacement, ...instructions] of saves) {
    test(`${machine.name}: without the save of ${what}, it goes wrong`, () => {
      const [image, elf] = [readFileSync(elfOf(machine)), `${elfOf(machine)}.broken`];
      for (const instruction of instructions) {
        const at = image.indexOf(instruction, 0, 'hex');
        assert.ok(at >= 0 && at === image.lastIndexOf(instruction, undefined, 'hex'), `${instruction} should be there once`);
        image.write(replacement, at, 'hex');
      }
      writeFileSync(elf, image);
      assertPanics(play({ ...machine, elf }, 'registers', 2000), symptom);
    });
  }
}
