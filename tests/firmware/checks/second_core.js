// @ts-check
/**
 * The second core, which rp2040js lacks: another of its processors on the same bus, interleaved
 * with the first instruction by instruction. It has spinlocks and events, and no interrupts.
 */

import { NANOS_PER_CYCLE } from '../../../examples/rp2040/emulator/pico.js';

/** @typedef {import('../../../examples/rp2040/emulator/pico.js').Pico} Pico */

const SIO_CPUID = 0;
/** Far below the first core's stack, and above static data. */
const STACK_TOP = 0x2003_0000;
/** In the boot ROM, where no firmware runs. */
const RETURN_ADDRESS = 0x100;

export class SecondCore {
  /** Whether a call has yet to return. */
  running = false;
  #hasBus = false;
  #core;
  #next;

  /** @param {Pico} pico */
  constructor({ chip, clock }) {
    /** @type {Pico['core']} */
    this.#core = new /** @type {any} */ (chip.core).constructor(chip);
    this.#next = clock.createAlarm(() => this.#step());

    const { sio, ppb, logger } = chip;
    const [read, write, info] = [sio.readUint32.bind(sio), ppb.writeUint32.bind(ppb), logger.info];
    sio.readUint32 = (offset) => (offset === SIO_CPUID ? Number(this.#hasBus) : read(offset));
    ppb.writeUint32 = (offset, value) => {
      if (this.#hasBus) throw new Error('the second core wrote to its own NVIC, which is not emulated');
      write(offset, value);
    };
    logger.info = (source, message) => {
      info(source, message);
      if (message === 'SEV') this.#onEvent();
    };
  }

  /**
   * Starts an `extern "C"` function, which then runs as the first core's time passes.
   * @param {number} address
   * @param {number} [argument]
   */
  call(address, argument = 0) {
    Object.assign(this.#core, { PC: address & ~1, LR: RETURN_ADDRESS | 1, SP: STACK_TOP });
    this.#core.registers[0] = argument;
    this.running = true;
    this.#next.schedule(0);
  }

  #step() {
    this.#hasBus = true;
    const cycles = this.#core.executeInstruction();
    this.#hasBus = false;
    this.running = this.#core.PC !== RETURN_ADDRESS;
    if (this.running && !this.#core.waiting) this.#next.schedule(cycles * NANOS_PER_CYCLE);
  }

  #onEvent() {
    if (this.#core.waiting) this.#next.schedule(NANOS_PER_CYCLE);
    else this.#core.eventRegistered = true;
    this.#core.waiting = false;
  }
}
