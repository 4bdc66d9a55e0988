// @ts-check
/** Runs the example firmware as a user would. Each program or its driver gives the verdict. */

import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename } from 'node:path';
import { test } from 'node:test';
import { EXAMPLES, ROOT, TARGET, emulate, execute } from './harness.js';

for (const name of ['blinky', 'motor', 'flight', 'inside_embassy']) {
  test(`emulate ${name}`, (t) => t.diagnostic(emulate(name).trimEnd().split('\n').at(-1) ?? ''));
}

test("emulate ugv, whose flight recorder's dump draws on the host", () => {
  const log = `${TARGET}/ugv.log`;
  writeFileSync(log, emulate('ugv'));
  const draw = 'unset CARGO_TARGET_DIR; cargo run --quiet --example timeline < "$0"';
  const { status, stdout, printed } = execute('sh', ['-c', draw, log], ROOT);
  assert.equal(status, 0, printed);
  assert.match(stdout, /<svg[^]*hazard response[^]*<\/svg>/);
});

test('a copy of the project works with only its dependency line changed', (t) => {
  const copy = mkdtempSync(`${tmpdir()}/adm-pico-`);
  t.after(() => rmSync(copy, { recursive: true }));
  cpSync(EXAMPLES, copy, { recursive: true, verbatimSymlinks: true, filter: (path) => basename(path) !== 'target' });
  const manifest = readFileSync(`${copy}/Cargo.toml`, 'utf8');
  writeFileSync(`${copy}/Cargo.toml`, manifest.replace('"../../executor"', JSON.stringify(`${ROOT}executor`)));
  const { status, printed } = execute('./cross-cargo', ['build', '--release'], copy);
  assert.equal(status, 0, printed);
  emulate('blinky', copy);
});
