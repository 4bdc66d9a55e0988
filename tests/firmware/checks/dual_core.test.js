// @ts-check
/** `dual-core` on QEMU's two Cortex-M33s and two RISC-V harts, which the firmware tells apart. */

import { test } from 'node:test';
import { RV32GC, SECURE, assertPanics, assertPasses, play } from './preemption/machines.js';

const WAKES = Number(process.env.WAKES ?? 100);
/** @type {import('./preemption/machines.js').Machine} */
const ARM = { ...SECURE, name: 'two Cortex-M33s', board: 'mps2-an521', setUp: 'mailbox', pace: [] };
const RISCV = { ...RV32GC, name: 'two harts', options: ['-smp', '2'], pace: [] };

for (const [machine, without] of /** @type {const} */ ([[ARM, 'no-mailbox'], [RISCV, 'missing']])) {
  test(`${machine.name}: each wakes the other from its sleep, with or without a software interrupt`, () => {
    assertPasses(play(machine, 'sleeping_cores', WAKES));
    assertPasses(play({ ...machine, setUp: without }, 'sleeping_cores', WAKES));
  });

  test(`${machine.name}: each has the other's endless loop suspended, and so does the first one's timer`, () => {
    assertPasses(play(machine, 'busy_cores', WAKES));
  });

  test(`${machine.name}: without a software interrupt, that is refused with the fix`, () => {
    assertPanics(play({ ...machine, setUp: without }, 'busy_cores', WAKES), 'task `busy`', 'port::set_software_interrupt');
  });

  test(`${machine.name}: one cannot spawn on the other's executor`, () => {
    assertPasses(play(machine, 'intruder'));
  });
}
