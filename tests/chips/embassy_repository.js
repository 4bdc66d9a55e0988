// @ts-check
/**
 * `node embassy_repository.js DIRECTORY` makes a git repository like Embassy's own, from the published
 * sources of the current project's HAL, executor and time crates. As there, they name each other by path.
 */

import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

const repository = process.argv[2];
/** @type {(command: string, ...words: string[]) => string} */
const run = (command, ...words) => execFileSync(command, words, { encoding: 'utf8', maxBuffer: Infinity });

/** @type {{ name: string, manifest_path: string }[]} */
const packages = JSON.parse(run('cargo', 'metadata', '--format-version=1')).packages;
const crates = packages.filter(({ name }) => /^embassy-(nrf|executor|time)/.test(name));
for (const { name, manifest_path: manifest } of crates) {
  cpSync(dirname(manifest), `${repository}/${name}`, { recursive: true });
  let text = readFileSync(manifest, 'utf8');
  for (const other of crates) {
    const table = `[dependencies.${other.name}]\n`;
    text = text.replace(table, `${table}path = "../${other.name}"\n`);
  }
  writeFileSync(`${repository}/${name}/Cargo.toml`, text);
}

const git = ['-C', repository, '-c', 'user.name=check', '-c', 'user.email=check@example.invalid'];
run('git', ...git, 'init', '--quiet', '--initial-branch=main');
run('git', ...git, 'add', '--all');
run('git', ...git, 'commit', '--quiet', '--message=The published sources');
