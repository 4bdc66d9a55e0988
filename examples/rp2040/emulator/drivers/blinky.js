// @ts-check
/** Watches the LED for five seconds. */

import assert from 'node:assert/strict';
import { GPIOPinState } from '../pico.js';

const LED = 25;
const HALF_PERIOD_MICROS = 500_000;

/** @param {import('../pico.js').Pico} pico */
export default function drive(pico) {
  const led = pico.chip.gpio[LED];
  pico.runUntil('the LED to light', () => led.value === GPIOPinState.High, 1e6);
  const start = pico.micros;
  for (let edge = 1; edge <= 10; edge++) {
    const before = led.value;
    pico.runUntil('the LED to change', () => led.value !== before, 1e6);
    const drift = pico.micros - start - edge * HALF_PERIOD_MICROS;
    assert.ok(Math.abs(drift) < 100, `edge ${edge} is ${drift} µs off`);
    console.log(`${(pico.micros / 1e6).toFixed(3)} s: LED ${led.value === GPIOPinState.High ? 'on' : 'off'}`);
  }
  console.log(`10 edges on time; ${pico.elf.flashBytes} bytes of flash, ${pico.elf.staticRamBytes} of static RAM`);
}
