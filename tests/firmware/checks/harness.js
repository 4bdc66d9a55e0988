// @ts-check
/** Boots the programs in `src/bin`, which `../run` has built. `src/lib.rs` is the other side. */

import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { Pico } from '../../../examples/rp2040/emulator/pico.js';

/** @typedef {{ name: string, build: 'integrated' | 'generic', way: number }} Setup */
/** @typedef {(id: number, value: number) => number | void} OnMark */

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const TARGET = process.env.CARGO_TARGET_DIR ?? `${ROOT}target/firmware`;
const [WAY, ARGUMENT] = [100, 101];
const SWI_IRQ_0 = 26;

/** @type {Setup} */
export const EMBASSY_PORT = { name: 'Embassy port', build: 'integrated', way: 0 };
/** @type {Setup} */
export const ALARM_PORT = { name: 'Rp2040Alarm port', build: 'integrated', way: 1 };
/** @type {Setup} */
export const GENERIC_QUEUE = { name: 'generic queue', build: 'generic', way: 0 };
/** @type {Setup} */
export const GENERIC_ALARM = { name: 'generic queue, Rp2040Alarm port', build: 'generic', way: 1 };
/** @type {Setup} */
export const IN_THREAD = { name: "in Embassy's thread executor", build: 'generic', way: 2 };
/** @type {Setup} */
export const IN_INTERRUPT = { name: "in Embassy's interrupt executor", build: 'generic', way: 3 };
export const SETUPS = [EMBASSY_PORT, ALARM_PORT, GENERIC_QUEUE, GENERIC_ALARM, IN_THREAD, IN_INTERRUPT];

/**
 * @param {string} program
 * @param {Setup} setup
 * @param {{ argument?: number, onMark?: OnMark, earlyAlarms?: boolean }} [options]
 */
export function boot(program, setup, { argument = 0, onMark = () => {}, earlyAlarms } = {}) {
  const pico = new Pico(`${TARGET}/programs/${setup.build}/${program}`, { earlyAlarms });
  pico.onMark = (id, value) => (id === WAY ? setup.way : id === ARGUMENT ? argument : onMark(id, value));
  return pico;
}

/**
 * Makes `SWI_IRQ_<line>` pending.
 * @param {Pico} pico
 * @param {0 | 1} line
 */
export function raise(pico, line) {
  pico.core.setInterrupt(SWI_IRQ_0 + line, true);
}

/**
 * Runs a command to its end, and gives its exit code and all that it printed.
 * @param {string} command
 * @param {string[]} commandArguments
 * @param {string} cwd
 */
export function execute(command, commandArguments, cwd) {
  const { status, stdout, stderr, error } = spawnSync(command, commandArguments, { cwd, encoding: 'utf8' });
  if (error) throw error;
  return { status, stdout, printed: stdout + stderr };
}
