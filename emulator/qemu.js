// @ts-check
/** Runs firmware on one of QEMU's boards. It prints and exits through semihosting, or a device of the board. */

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';

const ARM = 'qemu-system-arm';
const COMMANDS = {
  'mps2-an386': ARM,
  'mps2-an505': ARM,
  'mps2-an521': `${ARM} -global sse-200.CPU0_FPU=on`,
  virt: 'qemu-system-riscv32 -bios none',
};

/** @typedef {keyof typeof COMMANDS} Board */

/**
 * The options with which each instruction takes 2 ** `shift` ns, and a sleep takes none of the host's
 * time. That makes a run repeatable, and lets an interrupt in at any instruction. It is for one core:
 * a core that spins would keep another from running.
 * @param {number} shift
 */
export const countInstructions = (shift) => ['-icount', `shift=${shift},sleep=off`];

/**
 * The options that give the firmware a command line.
 * @param {(string | number)[]} words
 */
export const commandLine = (...words) => ['-semihosting-config', words.map((word) => `arg=${word}`).join()];

/**
 * Gives the firmware's exit code and all that it printed.
 * @param {Board} board
 * @param {string} elf
 * @param {string[]} more further options for QEMU
 */
export function runQemu(board, elf, ...more) {
  const [program, ...options] = `${COMMANDS[board]} -M ${board} -semihosting -display none -serial stdio -monitor none`.split(' ');
  const qemu = spawnSync(program, [...options, ...more, '-kernel', elf], {
    encoding: 'utf8',
    timeout: Number(process.env.QEMU_SECONDS ?? 300) * 1e3,
    killSignal: 'SIGKILL',
  });
  assert.ok(!qemu.error, `${program} is missing or has hung: ${qemu.error?.message}`);
  return { status: qemu.status, output: (qemu.stdout + qemu.stderr).trim() };
}
