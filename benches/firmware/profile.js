// @ts-check
/**
 * `node profile.js BIN FEATURES [TASKS [VARIANT]]` shows where a program's cycles and flash go.
 * With `INSTRUCTIONS=1` it lists each instruction that ran. It needs `llvm-nm` and `llvm-objdump`.
 */

import { execFileSync } from 'node:child_process';
import { Run } from './measure.js';
import { build } from './program.js';

const [bin, features, tasks = '11', variant] = process.argv.slice(2);
const path = build({ bin, features, tasks: Number(tasks), variant });
const run = new Run(path);
/** @type {Map<number, number>} */
const spent = new Map();
if (variant === 'closed') run.oversleepMicros = 15;
const micros = bin.endsWith('yields') ? 5e3 : 2e6;
run.measure(micros / 2);
run.onInstruction = (address, cycles) => spent.set(address, (spent.get(address) ?? 0) + cycles);
run.measure(micros);

/** @type {(tool: string, ...options: string[]) => string[]} */
const lines = (tool, ...options) =>
  execFileSync(tool, ['--demangle', ...options, path], { encoding: 'utf8', maxBuffer: 2 ** 26 }).split('\n');
/** @type {(cycles: number) => string} */
const perUnit = (cycles) => (cycles / run.units).toFixed(1).padStart(7);

if (process.env.INSTRUCTIONS) {
  for (const line of lines('llvm-objdump', '--disassemble', '--no-show-raw-insn')) {
    const cycles = spent.get(parseInt(line, 16));
    if (cycles) console.log(perUnit(cycles), line.slice(0, 120));
  }
}
console.log(' cycles   bytes');
for (const line of lines('llvm-nm', '--print-size', '--size-sort', '--reverse-sort').filter(Boolean)) {
  const [start, size] = line.split(' ', 2).map((field) => parseInt(field, 16));
  const inside = [...spent].filter(([address]) => address >= start && address < start + size);
  const cycles = inside.reduce((sum, [, each]) => sum + each, 0);
  if (cycles > 0 || size >= 48) console.log(perUnit(cycles), String(size).padStart(7), line.slice(18, 130));
}
const { flashBytes, staticRamBytes } = run.pico.elf;
const worst = run.latencies.length > 0 ? `, worst latency ${Math.max(...run.latencies)}` : '';
console.log(`${perUnit(run.cycles)} cycles each, masked ${run.masked}${worst}; flash ${flashBytes}, RAM ${staticRamBytes}`);
