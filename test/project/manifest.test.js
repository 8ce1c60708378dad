import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { VERSION } from '../../src/protocol/version.ts';
import { ROOT } from '../support/commands.js';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');

test("the version that the commands report is the package's", () => {
  expect(VERSION).toBe(JSON.parse(read('package.json')).version);
});

test('the lockfile works with any registry, because it names none', () => {
  const packages = Object.entries(JSON.parse(read('package-lock.json')).packages);
  expect(packages.length).toBeGreaterThan(1);
  expect(packages.filter(([, { resolved }]) => resolved).map(([name]) => name)).toEqual([]);
});

test('the README lists every page of the docs', () => {
  const pages = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  const linked = [...read('README.md').matchAll(/\]\(docs\/([\w-]+\.md)/g)].map(([, page]) => page);
  expect(new Set(linked)).toEqual(new Set(pages));
});
