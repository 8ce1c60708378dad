import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const PACKAGE_FOLDER = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/;
const NOTICE_FILE = /^(?:licen[cs]e|copying|notice|copyrightnotice)/i;

/** The licence of each package that has a file among `bundledFiles`. */
export function licenceNotices(bundledFiles) {
  const folders = new Set(bundledFiles.flatMap((file) => file.match(PACKAGE_FOLDER) ?? []));
  const notices = [...folders].sort().map((folder) => notice(folder, bundledFiles));
  return (
    ['The files in this folder contain the following packages.', ...notices].join(`\n\n${'='.repeat(79)}\n`) + '\n'
  );
}

function notice(folder, bundledFiles) {
  const read = (file) => readFileSync(join(folder, file), 'utf8').trim();
  const { name, version, license } = JSON.parse(read('package.json'));
  const texts = readdirSync(folder)
    .filter((file) => NOTICE_FILE.test(file))
    .map(read);
  if (texts.length === 0) {
    if (!license) throw new Error(`${name} states no licence, so it can't be bundled`);
    // Yoga, for one, has its copyright line only in its sources.
    const sources = bundledFiles.filter((file) => file.startsWith(`${folder}/`));
    const copyrights = sources.flatMap((file) => readFileSync(file, 'utf8').match(/Copyright \(c\) .*/) ?? []);
    texts.push(...new Set(copyrights), `Licensed under https://spdx.org/licenses/${license}.html`);
  }
  return [`${name} ${version} (${license ?? 'see below'})`, ...texts].join('\n\n');
}
