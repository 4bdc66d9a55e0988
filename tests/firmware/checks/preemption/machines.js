// @ts-check
/** The cores on which QEMU runs `qemu/src/bin/suite`. Each target has one set of features, so it is built once. */

import assert from 'node:assert/strict';
import { commandLine, countInstructions, runQemu } from '../../../../emulator/qemu.js';
import { TARGET, cargo } from '../harness.js';

const FEATURES = {
  'thumbv6m-none-eabi': 'single-core,stack-guard',
  'thumbv7em-none-eabihf': 'single-core,stack-guard',
  'thumbv8m.main-none-eabihf': 'dual-core,stack-guard',
  'riscv32imac-unknown-none-elf': 'single-core',
  'riscv32imafc-unknown-none-elf': 'dual-core,stack-guard',
};

/**
 * @typedef {object} Machine
 * @property {string} name
 * @property {keyof typeof FEATURES} target
 * @property {import('../../../../emulator/qemu.js').Board} board
 * @property {string} setUp as `chip::set_up` names them
 * @property {string[]} [options] for QEMU
 * @property {string[]} [pace] how its time passes
 * @property {string} [elf] in place of the one that is built
 */

/** 125 instructions in a microsecond, as the firmware's busy loops expect. */
const USUAL_PACE = countInstructions(3);
/** An instruction outlasts a tick of the board's timer, which can then interrupt at each one. */
export const SLOW_PACE = countInstructions(7);

/** QEMU has no ARMv6-M core with an MPU. This one takes the same settings, and its faults all escalate too. @type {Machine} */
export const ARMV6M = { name: 'ARMv6-M code on a Cortex-M4', target: 'thumbv6m-none-eabi', board: 'mps2-an386', setUp: 'plain' };
/** @type {Machine} */
export const M4F = { name: 'Cortex-M4F', target: 'thumbv7em-none-eabihf', board: 'mps2-an386', setUp: 'plain' };
/** @type {Machine} */
export const SECURE = { name: 'Secure Cortex-M33', target: 'thumbv8m.main-none-eabihf', board: 'mps2-an505', setUp: 'secure' };
/** The word tells the boot code. @type {Machine} */
export const NON_SECURE = { ...SECURE, name: 'Non-secure Cortex-M33', setUp: 'non-secure', options: ['-device', 'loader,addr=0x10001000,data=1,data-len=4'] };
/** @type {Machine} */
export const RV32IMAC = { name: 'RV32IMAC, from a handler', target: 'riscv32imac-unknown-none-elf', board: 'virt', setUp: 'handler', options: ['-cpu', 'rv32,f=off,d=off'] };
/** @type {Machine} */
export const RV32IMAFC = { name: 'RV32IMAFC, from the vector table', target: 'riscv32imafc-unknown-none-elf', board: 'virt', setUp: 'trap', options: ['-cpu', 'rv32,d=off'] };
/** @type {Machine} */
export const RV32GC = { ...RV32IMAFC, name: 'RV32GC, from a handler', setUp: 'handler', options: [] };

/** @type {Set<string>} */
const built = new Set();

/** @param {Machine} machine */
export function elfOf({ target }) {
  if (!built.has(target)) {
    const features = ['--no-default-features', `--features=${FEATURES[target]}`];
    const { status, printed } = cargo('build', '--package=qemu', '--bin=suite', `--target=${target}`, ...features);
    assert.equal(status, 0, printed);
    built.add(target);
  }
  return `${TARGET}/${target}/release/suite`;
}

/**
 * Runs one test of the suite.
 * @param {Machine} machine
 * @param {string} name
 * @param {number[]} numbers
 */
export function play(machine, name, ...numbers) {
  const { board, setUp, options = [], pace = USUAL_PACE, elf = elfOf(machine) } = machine;
  return runQemu(board, elf, ...options, ...pace, ...commandLine(setUp, name, ...numbers));
}

/** @param {ReturnType<typeof play>} run */
export function assertPasses({ status, output }) {
  assert.equal(status, 0, output);
  return output;
}

/** @type {(run: ReturnType<typeof play>, ...messages: string[]) => void} */
export function assertPanics({ status, output }, ...messages) {
  assert.ok(status === 101 && messages.every((it) => output.includes(it)), `no panic with ${messages.join(' and ')}: ${output}`);
}
