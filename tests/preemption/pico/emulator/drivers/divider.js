// @ts-check
/** Interrupts tasks while they have a division under way, and then again with the save defeated. */

import assert from 'node:assert/strict';
import { Pico } from '../../../../../examples/rp2040/emulator/pico.js';

const PREEMPTIONS = 100_000;
const [SWI_IRQ_0, PENDSV, FROM_TASK] = [26, 14, 0xfffffffd];
const [DIV_CSR, DIRTY] = [0x78, 0b10];

/**
 * Runs until there have been enough switches away from a task whose quotient is unread.
 * @param {Pico} pico
 * @param {{ switches: number, places: Set<number> }} tally
 */
function stress(pico, tally) {
  const { core } = pico;
  const { sio } = pico.chip;
  const step = core.executeInstruction.bind(core);
  let [state, wasSwitching] = [1, false];
  core.executeInstruction = () => {
    if (sio.divCSR & DIRTY) {
      const switching = core.IPSR === PENDSV;
      if (switching && !wasSwitching && core.LR === FROM_TASK) tally.switches += 1;
      wasSwitching = switching;
      if (core.SPSEL && (state = (state * 48271) % 0x7fffffff) % 6 === 0) {
        tally.places.add(core.PC);
        core.setInterrupt(SWI_IRQ_0, true);
      }
    }
    return step();
  };
  pico.onMark = () => +(tally.switches >= PREEMPTIONS);
  pico.runToExit();
}

/** @param {Pico} pico */
export default function drive(pico) {
  // The executor saves the divider if it finds it dirty, so tell the main stack that it never is.
  const broken = new Pico(process.argv[2]);
  const { sio } = broken.chip;
  const read = sio.readUint32.bind(sio);
  sio.readUint32 = (offset) => (offset === DIV_CSR && !broken.core.SPSEL ? read(offset) & ~DIRTY : read(offset));
  const unsaved = { switches: 0, places: new Set() };
  assert.throws(() => stress(broken, unsaved), /wrong result/, 'the test should fail without the save');

  const saved = { switches: 0, places: new Set() };
  stress(pico, saved);
  assert.ok(saved.switches >= PREEMPTIONS);
  console.log(
    `${saved.switches} preemptions in mid-division, at ${saved.places.size} instructions, and no wrong result; ` +
      `without the save, one after ${unsaved.switches}`,
  );
}
