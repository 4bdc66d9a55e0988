// @ts-check
/** On QEMU's RISC-V board: which contexts can reach an executor, and preemption. */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runQemu } from '../../../emulator/qemu.js';
import { build } from './harness.js';
import { RV32IMAC, RV32IMAFC, assertPanics, play } from './preemption/machines.js';
import { testScenarios } from './preemption/scenarios.js';

const ELF = build('qemu', 'riscv', 'riscv32imac-unknown-none-elf');
const { status, output } = runQemu('virt', ELF, '-smp', '2');

test('tasks can spawn, whether their executor starts enabled, masked or in a handler', () => {
  assert.equal(status, 0, output);
});

for (const context of ['a handler', 'another hart', 'a handler that has run an executor', 'a handler, after a masked start']) {
  test(`a spawn is refused in ${context}`, () => {
    assert.ok(output.split('\n').includes(`${context}: refused`), output);
  });
}

[RV32IMAC, RV32IMAFC].forEach(testScenarios);

for (const [setUp, fix] of Object.entries({
  missing: 'task `sound` needs a software interrupt on RISC-V: call `adm::port::set_software_interrupt`',
  disabled: 'the software interrupt did not reach adm: enable it on this core',
  nesting: 'put `adm::port::software_trap` in the vector table',
  restoring: '`software_trap`',
})) {
  test(`a software interrupt that is ${setUp} stops the first task, with the fix`, () => {
    assertPanics(play({ ...RV32IMAC, setUp }, 'nothing', 0), fix);
  });
}
