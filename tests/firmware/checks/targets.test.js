// @ts-check
/** Programs that are only built: beside esp-hal, and those that must be refused with their fix. */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Elf } from '../../../emulator/rp2040/elf.js';
import { ROOT, TARGET, cargo, execute } from './harness.js';

test('an ESP32-C3 program with preemption links, with the trap in reach of the vector table', () => {
  const target = 'riscv32imc-unknown-none-elf';
  // Clippy looks on during the build, since a run of its own would compile the HAL again.
  const build = ['RUSTC_WORKSPACE_WRAPPER=clippy-driver', `${ROOT}emulator/cross-cargo`, 'rustc', '--locked', '--release'];
  const { status, printed } = execute('env', [...build, `--target=${target}`, '--', '-Dwarnings'], `${ROOT}tests/firmware/esp32c3`);
  assert.equal(status, 0, printed);
  const elf = new Elf(`${TARGET}/${target}/release/esp32c3`);
  const trap = elf.symbols.find(({ name }) => name.includes('software_trap'));
  assert.ok(trap && Math.abs(trap.address - elf.symbol('_vector_table').address) < 2 ** 20, 'a `jal` cannot reach it');
});

test('on a target with no context switch `preempt` builds, and a spawn is refused at its line', () => {
  const host = execute('rustc', ['--print', 'host-tuple'], ROOT).stdout.trim();
  const build = (/** @type {string[]} */ ...more) => cargo('build', '--package=unsupported', `--target=${host}`, ...more);
  const [alone, spawning] = [build(), build('--features=spawn')];
  assert.equal(alone.status, 0, alone.printed);
  assert.notEqual(spawning.status, 0);
  assert.match(spawning.printed, /error.*works on Cortex-M, on 32-bit RISC-V and with `std`.*declare the task's `stretch`/);
  assert.match(spawning.printed, /\| +let _ = preemption\.spawn\(/);
  assert.match(spawning.printed, /\| +let _ = unsafe \{ adm::spawn_preemptible\(/);
});

test('`dual-core` with no way to tell the cores apart is refused with the fix', () => {
  const features = ['--no-default-features', '--features=dual-core,stack-guard'];
  const { status, printed } = cargo('build', '--package=qemu', '--bin=riscv', '--target=riscv32imafc-unknown-none-elf', ...features);
  assert.notEqual(status, 0);
  assert.match(printed, /undefined symbol: adm's `dual-core` feature needs one `adm::set_cores!\(Type\)`/);
});
