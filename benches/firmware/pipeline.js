// @ts-check
/** The figures of the pipeline of examples/rp2040. Each contender is measured once, when it is first asked for. */

import { Pipeline } from '../../examples/rp2040/emulator/drivers/pipeline.js';
import { Run } from './measure.js';
import { build } from './program.js';

/** @typedef {keyof typeof PROGRAMS} Contender */

const PROGRAMS = {
  adm: { bin: 'adm_pipeline', features: 'alarm,preempt,quiet' },
  dms: { bin: 'adm_pipeline', features: 'alarm,preempt,quiet', variant: 'dms' },
  embassy: { bin: 'embassy_pipeline', features: 'embassy,quiet' },
};

/**
 * Runs one build of the pipeline. In the `run` that it gives, a unit is a sample and `cycles`
 * leaves out the stages' busy loops.
 * @param {string} path an ELF file
 * @param {(address: number, cycles: number, pipeline: Pipeline) => void} onCounted is called after
 * each instruction that `cycles` counts
 */
export function runPipeline(path, onCounted = () => {}) {
  const run = new Run(path);
  const pipeline = new Pipeline(run.pico);
  const work = run.pico.elf.symbol('pipeline_work');
  let counted = 0;
  run.onInstruction = (at, cycles) => {
    if (at >= work.address && at < work.address + work.size) return;
    counted += cycles;
    onCounted(at, cycles, pipeline);
  };
  const figures = pipeline.run((micros) => run.measure(micros));
  [run.units, run.cycles] = [pipeline.samples.length, counted];
  return { ...figures, run };
}

/** @type {Map<Contender, ReturnType<typeof runPipeline>>} */
const known = new Map();

/** @param {Contender} contender */
export function pipeline(contender) {
  const figures = known.get(contender) ?? runPipeline(build(PROGRAMS[contender]));
  known.set(contender, figures);
  return figures;
}
