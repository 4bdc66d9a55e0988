// @ts-check
/** `node check.js ELF` runs the firmware in QEMU, and then copies with a save removed, which must fail. */

const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const { readFileSync, writeFileSync } = require('node:fs');

const WIDE_NOP = 'aff30080';
/** The instructions in PendSV that save and restore s16 to s31, and whose results depend on them. */
const SAVES = {
  'a worker': ['20ed108a', 'b0ec108a'],
  "the executor's caller": ['2ded108a', 'bdec108a'],
};

/** Counting instructions makes the run repeatable, and lets an interrupt in at any of them. @param {string} elf */
function run(elf) {
  const options = '-M mps2-an386 -display none -serial none -monitor none -semihosting -icount shift=5 -kernel';
  const qemu = spawnSync('qemu-system-arm', [...options.split(' '), elf], { encoding: 'utf8', timeout: 300e3 });
  assert.ok(!qemu.error, `qemu-system-arm is missing or has hung: ${qemu.error?.message}`);
  return { status: qemu.status, output: (qemu.stdout + qemu.stderr).trim() };
}

const elf = process.argv[2];
const whole = run(elf);
assert.equal(whole.status, 0, whole.output);

for (const [owner, instructions] of Object.entries(SAVES)) {
  const image = readFileSync(elf);
  for (const instruction of instructions) {
    const at = image.indexOf(instruction, 0, 'hex');
    assert.ok(at >= 0 && at === image.lastIndexOf(instruction, undefined, 'hex'), `${instruction} should be there once`);
    image.write(WIDE_NOP, at, 'hex');
  }
  writeFileSync(`${elf}.broken`, image);
  const { status, output } = run(`${elf}.broken`);
  assert.ok(status !== 0 && output.includes(`wrong result in ${owner}`), `with no save for ${owner}: ${output}`);
}
console.log(`${whole.output}; without either save, it fails`);
