// @ts-check
/** Plays each scenario of `tests/vectors/two_tasks.jsonl` on the RP2040, and compares the jobs' ends. */

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Pico } from '../../../emulator/rp2040/pico.js';
import { skipLaps } from '../../../emulator/rp2040/spin.js';
import { build } from './harness.js';
import { NEXT_WORD, compareTwoTasks } from './preemption/scenarios.js';

const ELF = build('preemption', 'two_tasks');

/** @type {(words: number[], skip: boolean) => number[][]} */
function play([...words], skip) {
  /** @type {number[][]} */
  const ends = [];
  const pico = new Pico(ELF);
  if (skip) skipLaps(pico);
  pico.onMark = (id, response) => (id === NEXT_WORD ? words.shift() : ends.push([id, response]));
  pico.runToExit(1e6);
  return ends;
}

test('preemptible jobs end in the order of the reference vectors, and near their times', (t) => {
  const summary = compareTwoTasks((words) => {
    const ends = play(words, false);
    assert.deepEqual(play(words, true), ends, "skipping the loops' laps should change nothing");
    return ends;
  });
  t.diagnostic(summary);
});
