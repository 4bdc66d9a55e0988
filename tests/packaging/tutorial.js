// @ts-check
/**
 * Follows docs/tutorial.md in a folder that holds a clone called `adm`, with the command installed.
 *
 * A block after a line that ends in "`PATH`:" is saved there. A `sh` block is run, and must succeed
 * unless a comment in it gives its exit code. A `text` block is what the one before it prints, in
 * all but its figures and the strips of its timelines, which change with the executor's costs.
 */

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

/** @param {string} line */
const shape = (line) => line.replace(/\|.*\|.*/, '|').replace(/\d+(\.\d+)?( [mu]s)?/g, '0').replace(/\s+/g, ' ').trim();

let folder = process.argv[2];
let printed = '';
const page = readFileSync(`${folder}/adm/docs/tutorial.md`, 'utf8');
const blocks = [...page.matchAll(/(?:`([^`\n]+)`:\n\n)?^```(\w+)\n([^]*?)^```$/gm)];
assert.ok(blocks.length > 10, 'the tutorial has lost its blocks');

for (const [, path, language, text] of blocks) {
  if (language === 'text') {
    const lines = printed.split('\n').map(shape);
    for (const line of text.trimEnd().split('\n')) {
      assert.ok(lines.includes(shape(line)), `the tutorial shows\n${line}\nbut this was printed:\n${printed}`);
    }
  } else if (language !== 'sh') {
    writeFileSync(resolve(folder, path), text);
    const format = language === 'rust' && spawnSync('rustfmt', ['--check', '--edition', '2024', path], { cwd: folder });
    assert.ok(!format || format.status === 0, `${path} is not formatted:\n${format && format.stdout}`);
  } else if (!text.startsWith('cargo install')) {
    const run = spawnSync('sh', ['-ec', `${text}pwd`], { cwd: folder, encoding: 'utf8' });
    assert.equal(run.status, Number(/# exits with (\d+)/.exec(text)?.[1] ?? 0), text + run.stdout + run.stderr);
    assert.doesNotMatch(run.stderr, /^warning: (?!.*(patch|package))/m, text + run.stderr);
    printed = run.stdout;
    if (run.status === 0) folder = printed.trimEnd().split('\n').at(-1) ?? folder;
  }
}
console.log('ok tutorial: it works as it is written');
