// @ts-check
/** Preempts work that fills every register on each of QEMU's cores, and then again with each save removed. */

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { ARMV6M, M4F, NON_SECURE, RV32GC, RV32IMAC, RV32IMAFC, SECURE, SLOW_PACE, assertPanics, assertPasses, elfOf, play } from './preemption/machines.js';

const PREEMPTIONS = Number(process.env.PREEMPTIONS ?? 5000);
const [WIDE_NOP, RISCV_NOP] = ['aff30080', '13000000'];

/** @typedef {[what: string, owner: string, nop: string, ...instructions: string[]]} Save */
/** The instructions in PendSV that save and restore s16 to s31. @type {Save[]} */
const ARM = [
  ["a task's s16 to s31", 'a worker', WIDE_NOP, '20ed108a', 'b0ec108a'],
  ["the executor's s16 to s31", "the executor's caller", WIDE_NOP, '2ded108a', 'bdec108a'],
];
/** @type {[import('./preemption/machines.js').Machine, number, Save[]][]} */
const RUNS = [
  [ARMV6M, PREEMPTIONS, []],
  [M4F, Math.max(PREEMPTIONS, 100_000), ARM],
  [SECURE, PREEMPTIONS, ARM],
  [NON_SECURE, PREEMPTIONS, ARM],
  [RV32IMAC, PREEMPTIONS, []],
  [RV32IMAFC, PREEMPTIONS, [['fcsr', 'a worker', RISCV_NOP, '73103300'], ['f20', 'a worker', RISCV_NOP, '072a0105']]],
  [RV32GC, PREEMPTIONS, [['f3', 'a worker', RISCV_NOP, '87318101']]],
];

for (const [usual, preemptions, saves] of RUNS) {
  const machine = { ...usual, pace: SLOW_PACE };
  test(`${machine.name}: a sum that is preempted gives the right result`, (t) => {
    t.diagnostic(assertPasses(play(machine, 'registers', preemptions)).split('\n')[0]);
  });

  for (const [what, owner, nop, ...instructions] of saves) {
    test(`${machine.name}: without the save of ${what}, it gives a wrong one`, () => {
      const [image, elf] = [readFileSync(elfOf(machine)), `${elfOf(machine)}.broken`];
      for (const instruction of instructions) {
        const at = image.indexOf(instruction, 0, 'hex');
        assert.ok(at >= 0 && at === image.lastIndexOf(instruction, undefined, 'hex'), `${instruction} should be there once`);
        image.write(nop, at, 'hex');
      }
      writeFileSync(elf, image);
      assertPanics(play({ ...machine, elf }, 'registers', 2000), `wrong result in ${owner}`);
    });
  }
}
