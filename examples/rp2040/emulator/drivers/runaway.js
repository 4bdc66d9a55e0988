// @ts-check
/**
 * `emulate runaway [PHASINGS]` runs the vehicle on three executors, with and without the endless
 * loop, under the same phasings, and adds up the firmware's reports.
 */

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { Pico } from '../pico.js';
import { skipLaps } from '../spin.js';

const FLASH = 0x10000000;
const [TASKS, CRITICAL] = [11, 3];
const NO_FAULT = 0xffffffff;

/** @typedef {Record<string, number[]>} Settings words to put at symbols in flash */
/** @typedef {{ name: string, jobs: number, late: number, worst: number }} Row */

/**
 * The first has tasks 1 to 3 arrive together. In the others, braking and hazard response come at
 * random around the second job of sensor fusion, and the fault comes before all three.
 * Tasks 4 to 11 start anywhere in their periods.
 * @param {number} count
 * @returns {Settings[]}
 */
function phasings(count) {
  let state = 20011;
  /** @param {number} millis */
  const within = (millis) => (state = (state * 48271) % 0x7fffffff) % (millis * 1000);
  return Array.from({ length: count }, (_, index) => {
    if (index === 0) return /** @type {Settings} */ ({});
    const fusion = within(100);
    const [braking, hazard] = [fusion + 500e3 + within(80), fusion + 350e3 + within(200)];
    const others = Array.from({ length: TASKS - CRITICAL }, () => within(2000));
    return { OFFSET_MICROS: [braking, hazard, fusion, ...others], FAULTY_JOB: [within(1) % 15] };
  });
}

/** One run. Gives what it printed. @type {(elf: string, settings: Settings) => string} */
function run(elf, settings) {
  const pico = new Pico(elf);
  skipLaps(pico);
  for (const [symbol, words] of Object.entries(settings)) {
    const { address, size } = pico.elf.symbol(symbol);
    assert.equal(size, 4 * words.length);
    pico.chip.flash.set(new Uint8Array(Uint32Array.from(words).buffer), address - FLASH);
  }
  pico.runToExit(3e6);
  return pico.output;
}

/** Each task's record over all `outputs`. @type {(outputs: string[]) => Row[]} */
function total(outputs) {
  /** @type {Map<string, Row>} */
  const rows = new Map();
  for (const [, name, jobs, late, worst] of outputs.join('').matchAll(/^(.+): (\d+) jobs, (\d+) late, worst (\d+)/gm)) {
    const sum = rows.get(name) ?? { name, jobs: 0, late: 0, worst: 0 };
    rows.set(name, { name, jobs: sum.jobs + +jobs, late: sum.late + +late, worst: Math.max(sum.worst, +worst) });
  }
  assert.equal(rows.size, TASKS);
  return [...rows.values()];
}

/** @type {(first: string, cells: (string | number)[]) => void} */
const printLine = (first, cells) => console.log(first.padEnd(22) + cells.map((c) => `${c}`.padStart(20)).join(''));

/** @type {(title: string, columns: Record<string, Row[]>) => void} */
function printTable(title, columns) {
  console.log(`\n${title}: late jobs`);
  printLine('', ['jobs', ...Object.keys(columns), 'adm: worst ms']);
  columns.adm.forEach(({ name, jobs, late, worst }, index) => {
    const lates = Object.values(columns).map((rows) => rows[index].late);
    printLine(`${`${index + 1}`.padStart(2)} ${name}`, [jobs, ...lates, late ? '' : (worst / 1000).toFixed(1)]);
  });
}

/** @param {string[]} outputs adm's, with the fault */
function checkNamed(outputs) {
  const delays = outputs.map((output) => {
    const [first, ...later] = [...output.matchAll(/^(.+): overran at (\d+) us, told (\d+)/gm)].sort((a, b) => +a[2] - +b[2]);
    assert.equal(first?.[1], 'velocity loop', 'the runaway should be named first');
    // A job that is shed in mid-poll finishes that poll on its successor's budget.
    for (const [, name] of later) {
      assert.ok(total([output]).some((row) => row.name === name && row.late > 0), `${name} was on time, yet was named`);
    }
    return +first[3];
  });
  const longest = (Math.max(...delays) / 1000).toFixed(1);
  console.log(`\nadm named \`velocity loop\` first in every phasing, at most ${longest} ms after it passed its budget.`);
}

/** @type {(outputs: string[], rows: Row[]) => void} */
function printStacks(outputs, rows) {
  console.log('\nHigh-water marks, in bytes');
  const marks = [...outputs.join('').matchAll(/^(.+): stack (\d+) of (\d+)/gm)];
  for (const { name } of rows) {
    const own = marks.filter((mark) => mark[1] === name);
    const used = Math.max(...own.map((mark) => +mark[2]));
    assert.ok(used > 0 && used < +own[0][3]);
    printLine(`   ${name}`, [`${used} of ${own[0][3]}`]);
  }
}

/** @type {(pico: Pico, driverArguments: string[]) => void} */
export default function drive(_pico, [count = '24']) {
  assert.match(count, /^[1-9]\d*$/, 'the argument is a number of phasings');
  const path = (/** @type {string} */ relative) => fileURLToPath(new URL(relative, import.meta.url));
  const adm = process.argv[2];
  const embassy = execFileSync(path('../build'), [path('../..'), 'runaway_embassy'], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  }).trim();

  /** @type {(title: string, fault: Settings) => { outputs: string[], rows: Row[] }} */
  const compare = (title, fault) => {
    /** @type {(elf: string, more?: Settings) => string[]} */
    const runAll = (elf, more) => phasings(+count).map((phasing) => run(elf, { ...phasing, ...fault, ...more }));
    const outputs = runAll(adm);
    const rows = total(outputs);
    printTable(`${title}, ${count} phasings`, {
      adm: rows,
      'embassy, one': total(runAll(embassy, { INTERRUPT_EXECUTORS: [0] })),
      'embassy, 5 levels': total(runAll(embassy)),
    });
    return { outputs, rows };
  };
  const calm = compare('No fault', { FAULTY_JOB: [NO_FAULT] });
  const faulty = compare('Endless loop in task 6', {});
  printStacks([...calm.outputs, ...faulty.outputs], calm.rows);
  checkNamed(faulty.outputs);

  assert.doesNotMatch(calm.outputs.join(''), /overran/, 'with no fault, no task should be reported');
  for (const { name, jobs, late } of [...calm.rows, ...faulty.rows.slice(0, CRITICAL)]) {
    assert.ok(jobs >= +count && late === 0, `${name} was late ${late} times in ${jobs}`);
  }
  console.log(`On adm over ${count} phasings, nothing is late with no fault, and tasks 1 to 3 are never late with it.`);
}
