// @ts-check
/** Turns the throttle, presses the emergency stop at many moments, and checks the output pins. */

import assert from 'node:assert/strict';
import { GPIOPinState } from '../pico.js';

/** @typedef {import('../pico.js').Pico} Pico */

const [BUTTON, PWM, ENABLE] = [15, 16, 17];
const FULL_THROTTLE = 4095;
const PWM_PERIOD_MICROS = 50;
const CONTROL_PERIOD_MICROS = 1000;
const TELEMETRY_PERIOD_MICROS = 100_000;
/** Long enough for the duty to ramp from end to end. */
const SETTLE_MICROS = 60_000;

/** @type {(pico: Pico, pin: number) => boolean} */
const isHigh = (pico, pin) => pico.chip.gpio[pin].value === GPIOPinState.High;
/** @type {(pico: Pico, value: number) => void} */
const setThrottle = (pico, value) => void (pico.chip.adc.channelValues[0] = value);
/** @type {(pico: Pico, pressed: boolean) => void} */
const setButton = (pico, pressed) => pico.chip.gpio[BUTTON].setInputValue(!pressed);

/** The share of the next 20 PWM periods for which the pin is high. @param {Pico} pico */
function measureDuty(pico) {
  const start = pico.micros;
  let [high, since, wasHigh] = [0, start, isHigh(pico, PWM)];
  const account = () => {
    if (wasHigh) high += pico.micros - since;
    [since, wasHigh] = [pico.micros, isHigh(pico, PWM)];
  };
  const stopListening = pico.chip.gpio[PWM].addListener(account);
  pico.runFor(20 * PWM_PERIOD_MICROS);
  stopListening();
  account();
  return high / (pico.micros - start);
}

/** @param {Pico} pico */
function dutyFollowsThrottle(pico) {
  for (const share of [0.25, 1, 0.6, 0]) {
    setThrottle(pico, Math.round(share * FULL_THROTTLE));
    pico.runFor(SETTLE_MICROS);
    const duty = measureDuty(pico);
    assert.ok(Math.abs(duty - share) < 0.005, `throttle ${share} gives duty ${duty}`);
  }
}

/**
 * Starts the motor, presses the button when `wait` returns, and gives the time to the enable pin's fall.
 * @param {Pico} pico
 * @param {() => void} wait
 */
function stopLatency(pico, wait) {
  setThrottle(pico, 0);
  setButton(pico, false);
  pico.runUntil('the motor to be enabled', () => isHigh(pico, ENABLE), 200_000);
  setThrottle(pico, FULL_THROTTLE);
  pico.runUntil('the motor to turn', () => isHigh(pico, PWM), 3 * CONTROL_PERIOD_MICROS);
  wait();
  const pressed = pico.micros;
  setButton(pico, true);
  pico.runUntil('the emergency stop', () => !isHigh(pico, ENABLE), 10_000);
  const latency = pico.micros - pressed;
  pico.runFor(2 * PWM_PERIOD_MICROS);
  assert.equal(measureDuty(pico), 0, 'PWM goes on after the stop');
  return latency;
}

/** @param {Pico} pico */
export default function drive(pico) {
  setButton(pico, false);
  pico.runUntil('the analysed bound', () => /stop within \d+ us/.test(pico.output), 100_000);
  const bound = Number(pico.output.match(/stop within (\d+) us/)?.[1]);
  pico.runUntil('the motor to be enabled', () => isHigh(pico, ENABLE), 2 * CONTROL_PERIOD_MICROS);
  dutyFollowsThrottle(pico);

  // The worst moments come just after a control job or a telemetry line has begun.
  const shown = pico.output.length;
  pico.runUntil('telemetry', () => pico.output.length > shown, 2 * TELEMETRY_PERIOD_MICROS);
  const phase = pico.micros;
  const latencies = [];
  for (let offset = -150; offset < 50; offset += 2.5) {
    const untilMoment = () => TELEMETRY_PERIOD_MICROS - ((pico.micros - phase - offset) % TELEMETRY_PERIOD_MICROS);
    latencies.push(stopLatency(pico, () => pico.runFor(untilMoment())));
  }
  const [best, worst] = [Math.min(...latencies), Math.max(...latencies)];
  assert.ok(worst <= bound, `the stop took ${worst} µs, and the analysis allows ${bound}`);

  setButton(pico, false);
  pico.runFor(2 * TELEMETRY_PERIOD_MICROS);
  assert.ok(!isHigh(pico, ENABLE) && measureDuty(pico) === 0, 'the motor restarted with the throttle open');
  const report = pico.output.trimEnd().split('\n').at(-1);
  assert.equal(report, `throttle ${FULL_THROTTLE} duty 0 late 0`);
  console.log(`${latencies.length} stops took ${best.toFixed(1)} to ${worst.toFixed(1)} µs; analysed bound ${bound} µs`);
}
