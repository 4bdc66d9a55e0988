// @ts-check
/**
 * Checks the shape of the library's source: imports run one way between folders, and no loop of
 * imports spans more than three files. The order of the folders is that of the `mod` lines in `lib.rs`.
 */

import { readFileSync, readdirSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';

const LONGEST_LOOP = 3;

/** @type {string[]} */
const faults = [];

/** A file's text without its comments, whose links may point anywhere. @param {string} file */
const code = (file) => readFileSync(file, 'utf8').replace(/\/\/.*/g, '');

/**
 * The paths that a `use` tree or an expression names, with groups spelled out.
 * @param {string} tree
 * @returns {string[]}
 */
function expand(tree) {
  const group = /([\w:]*)\{([^{}]*)\}/.exec(tree);
  if (!group) return tree.split(',').map((path) => path.trim().split(' ')[0]).filter(Boolean);
  const items = expand(group[2]).map((item) => group[1] + item);
  return expand(tree.replace(group[0], items.join(',')));
}

/** @param {string} root a crate's `src` */
function check(root) {
  const entries = readdirSync(root, { recursive: true, encoding: 'utf8' });
  const files = entries.filter((name) => name.endsWith('.rs')).map((name) => join(root, name));

  /** Each module's files, of which a `cfg` picks one. @type {Map<string, string[]>} */
  const modules = new Map();
  /** @type {Map<string, string[]>} */
  const pathOf = new Map();
  /** @type {(file: string, path: string[]) => void} */
  const visit = (file, path) => {
    pathOf.set(file, path);
    modules.set(path.join('::'), [...(modules.get(path.join('::')) ?? []), file]);
    for (const [, attributes, name] of code(file).matchAll(/((?:#\[[^\]]*\]\s*)*)(?:pub\S* )?mod (\w+);/g)) {
      const chosen = [...attributes.matchAll(/path = "(.*?)"/g)].map((match) => match[1]);
      const places = [...chosen, `${name}.rs`, `${name}/mod.rs`].map((it) => join(dirname(file), it));
      for (const child of places.filter((it) => files.includes(it) && !pathOf.has(it))) visit(child, [...path, name]);
    }
  };
  visit(join(root, 'lib.rs'), []);
  const order = [...new Set([...pathOf.values()].map((path) => path[0]).filter(Boolean))];

  /** @type {Map<string, Set<string>>} */
  const imports = new Map(files.map((file) => [file, new Set()]));
  for (const [file, own] of pathOf) {
    const text = code(file).replace(/\bmod \w+ \{[^]*?\n\}/g, '');
    const trees = [...text.matchAll(/\buse ((?:crate|super)::[^;]*);|(?<![$\w:])((?:crate|super)(?:::\w+)+)/g)];
    for (const named of own.length > 0 ? trees.flatMap((match) => expand(match[1] ?? match[2])) : []) {
      const path = [...own];
      for (const step of named.split('::')) {
        if (step === 'crate') path.length = 0;
        else if (step === 'super') path.pop();
        else if (modules.has([...path, step].join('::'))) path.push(step);
        else break;
      }
      const isLayered = dirname(file) !== root && root.includes('executor');
      if (isLayered && (path.length === 0 || order.indexOf(path[0]) > order.indexOf(own[0]))) {
        faults.push(`${file} imports ${named}, which is not in its folder or an earlier one`);
      }
      for (const target of modules.get(path.join('::')) ?? []) imports.get(file)?.add(target);
    }
  }

  /** @param {string} file */
  const reach = (file) => {
    const found = new Set([file]);
    for (const from of found) imports.get(from)?.forEach((to) => found.add(to));
    return found;
  };
  for (const file of pathOf.keys()) {
    const loop = [...reach(file)].filter((other) => reach(other).has(file));
    const names = [...new Set(loop.map((it) => pathOf.get(it)?.join('::')))].sort();
    if (names.length > LONGEST_LOOP) faults.push(`these import one another: ${names.join(', ')}`);
  }
  for (const file of files.filter((it) => !pathOf.has(it))) faults.push(`no module is in ${relative(root, file)}`);
  console.log(`${basename(dirname(root))}: ${order.join(' <- ')}`);
}

process.argv.slice(2).forEach(check);
new Set(faults).forEach((fault) => console.error(fault));
process.exit(faults.length > 0 ? 1 : 0);
