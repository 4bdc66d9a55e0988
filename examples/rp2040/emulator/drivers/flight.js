// @ts-check
/**
 * Plays the gyro, with jitter, and the radio, with a flood, and times each sample's way to the motors.
 * The argument, if any, seeds the jitter and the phases.
 */

import assert from 'node:assert/strict';
import { skipLaps } from '../spin.js';

/** @typedef {import('../pico.js').Pico} Pico */

const [GYRO, RADIO, MOTORS] = [2, 3, 4];
/** All times are in µs. The gyro is as fast and as uneven as `flight.rs` says. */
const [SAMPLE_GAP, JITTER, DEADLINE] = [2490, 40, 1500];
const [PACKET_GAP, FLOOD_GAP] = [7000, 400];
const [TAKE_OFF, FLOOD, FLOOD_END, LANDING] = [50e3, 500e3, 900e3, 1500e3];

/** @type {(pico: Pico, pin: number) => void} */
function pulse(pico, pin) {
  pico.chip.gpio[pin].setInputValue(true);
  pico.chip.gpio[pin].setInputValue(false);
}

/** @type {(pico: Pico, driverArguments: string[]) => void} */
export default function drive(pico, [seed = '1']) {
  skipLaps(pico);
  let state = Number(seed);
  const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;

  /** @type {number[]} */
  const samples = [];
  for (let due = TAKE_OFF / 2 + random() * SAMPLE_GAP; due < LANDING - DEADLINE - JITTER; due += SAMPLE_GAP) {
    // Half of the samples come at one end of the jitter or the other.
    const at = due + JITTER * Math.min(1, Math.max(0, 2 * random() - 0.5));
    samples.push(at);
    pico.after(at, () => pulse(pico, GYRO));
  }
  for (let at = TAKE_OFF / 2 + random() * PACKET_GAP; at < LANDING; ) {
    pico.after(at, () => pulse(pico, RADIO));
    at += at >= FLOOD && at < FLOOD_END ? FLOOD_GAP : PACKET_GAP;
  }
  /** @type {number[]} */
  const outputs = [];
  pico.runFor(TAKE_OFF / 2);
  pico.chip.gpio[MOTORS].addListener(() => outputs.push(pico.micros));
  pico.runToExit(2 * LANDING);

  assert.equal(outputs.length, samples.length, 'each sample should reach the motors');
  /** @param {number} end */
  const worstBefore = (end) => Math.max(...samples.map((at, index) => (at < end ? outputs[index] - at : 0)));
  const [calm, worst] = [worstBefore(FLOOD), worstBefore(LANDING)].map(Math.ceil);
  // The first table is the analysis, in ms, and its fifth figure is the demand.
  const demand = Math.round(1000 * Number(pico.output.match(/^rate(?: +([\d.]+)){5}/m)?.[1]));
  assert.ok(calm <= demand, `with no fault a sample took ${calm} µs, and the analysis allows ${demand}`);
  assert.ok(worst <= DEADLINE, `a sample took ${worst} µs`);
  console.log(`${samples.length} samples reached the motors: in ${calm} µs with no fault (analysed ${demand}), in ${worst} µs with`);
}
