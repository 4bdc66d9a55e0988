// @ts-check
/** With `stack-guard`, hardware stops an overflow on each of QEMU's cores, and the panic names its task. */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ARMV6M, M4F, NON_SECURE, RV32IMAC, RV32IMAFC, SECURE, assertPanics, assertPasses, play } from './preemption/machines.js';

const NAMED = 'task `deep` has overflowed its stack';
const [INTACT, OVERWRITTEN] = ['the memory below is intact', 'the memory below is overwritten'];
/** How many small frames come first, so that each overflow meets its guard at several offsets. */
const STEPS = [0, 1, 2, 3];

for (const machine of [ARMV6M, M4F, SECURE, NON_SECURE, RV32IMAFC]) {
  const hasLimit = machine.board === 'mps2-an505';
  // A fault in a Non-secure critical section goes to the Secure program.
  const masked = machine === NON_SECURE ? [] : ['masked_recursion'];
  for (const way of ['recursion', 'wide_recursion', 'slow_recursion', 'shallow_recursion', ...masked, ...(hasLimit ? ['leap'] : [])]) {
    test(`${machine.name}: ${way.replace('_', ' ')} is stopped in time, and named`, () => {
      for (const steps of STEPS) assertPanics(play(machine, way, steps), NAMED, INTACT);
    });
  }

  test(`${machine.name}: an array that is larger than the stack is named`, () => {
    assertPanics(play(machine, 'large_array', 0), NAMED, hasLimit ? INTACT : OVERWRITTEN);
  });

  test(`${machine.name}: another fault goes to the program's own handler`, () => {
    const run = play(machine, 'other_fault', 0);
    // There HardFault is the Secure boot code's, which exits with 1.
    if (machine === NON_SECURE) assert.deepEqual(run, { status: 1, output: '' });
    else assertPanics(run, machine.board === 'virt' ? 'another fault' : 'another fault, at level 0');
  });

  test(`${machine.name}: a task that fits leaves nothing more protected than it must`, () => {
    assertPasses(play(machine, 'nothing', 0));
  });
}

test('without the guard, an overflow is named only after it has overwritten the memory below', () => {
  assertPanics(play(RV32IMAC, 'shallow_recursion', 0), NAMED, OVERWRITTEN);
});

test("the program's own MPU region still works beside the guard", () => {
  const machine = { ...M4F, setUp: 'first-region' };
  assertPasses(play(machine, 'nothing', 0));
  assertPanics(play(machine, 'other_fault', 0), 'another fault, at level 0');
  assertPanics(play(machine, 'recursion', 0), NAMED, INTACT);
});

test('a guard that cannot be had is refused with the fix', () => {
  assertPanics(play({ ...M4F, setUp: 'last-region' }, 'nothing', 0), "task `sound` needs the MPU's last region");
  assertPanics(play({ ...M4F, options: ['-global', 'cortex-m4-arm-cpu.has-mpu=off'] }, 'nothing', 0), 'task `sound` has no stack limit or MPU');
  assertPanics(play({ ...RV32IMAFC, setUp: 'covered' }, 'nothing', 0), 'task `sound` needs a free PMP entry');
});
