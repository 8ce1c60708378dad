// Changes one entry of names.yaml, and keeps the others and the user's comments.
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { isMap, isScalar, parseDocument, Scalar, visit, YAMLMap, type Document, type Pair } from 'yaml';
import { FakeCmdError, errorMessage } from '../../../common/errors.js';
import { linkTarget, replaceFile } from '../../../common/replace-file.js';
import { formatSize } from '../../../common/units.js';
import { REMEMBERED_FLAGS } from '../client-flags.js';
import { FORMAT, LARGEST_FILE, type NamedFolder, parseNames, plainKey, readNamesText } from './file.js';
import { REPEATABLE } from './overlay.js';
import { namesPath } from './word.js';

const HEADING = '# The names that fake-cmd-client takes in place of a shared folder. You may edit this file.\n';

const parse = (text: string): Document => parseDocument(text, { schema: 'failsafe' });
const keyOf = ({ key }: Pair): string => String(isScalar(key) ? key.value : key);

/** Quoted where YAML would read the bare text as "no value". */
function textNode(text: string): Scalar<string> {
  const node = new Scalar(text);
  if (/^(~|null|)$/i.test(text)) node.type = Scalar.QUOTE_DOUBLE;
  return node;
}

function settingsOf({ dir, options }: NamedFolder): [key: string, value: string | string[]][] {
  const given = REMEMBERED_FLAGS.flatMap((flag): [string, string | string[]][] => {
    const values = options[flag.attributeName()];
    if (values === undefined) return [];
    if (values === true) return [[flag.name(), 'true']];
    return [[flag.name(), REPEATABLE.includes(flag.attributeName()) ? values : (values.at(-1) ?? '')]];
  });
  return [['folder', dir], ...given];
}

/** The mapping under a key. Whatever else is there is replaced by one, which takes over its comments. */
function mappingAt(parent: YAMLMap, key: string): YAMLMap {
  const pair = parent.items.find((each) => keyOf(each) === key);
  if (isMap(pair?.value)) return pair.value;
  const mapping = new YAMLMap();
  if (isScalar(pair?.value))
    mapping.commentBefore = [pair.value.commentBefore, pair.value.comment].filter(Boolean).join('\n') || undefined;
  if (pair) pair.value = mapping;
  else parent.set(new Scalar(key), mapping);
  return mapping;
}

function setEntry(document: Document, names: YAMLMap, entry: NamedFolder): void {
  const mapping = mappingAt(names, entry.name);
  const earlier = mapping.items;
  mapping.items = settingsOf(entry).map(([key, value]) => {
    const pair: Pair = earlier.find((each) => plainKey(keyOf(each)) === plainKey(key)) ?? document.createPair(key, '');
    const node = Array.isArray(value) ? document.createNode(value.map(textNode)) : textNode(value);
    const { comment, commentBefore } = (pair.value ?? {}) as Partial<Scalar>;
    pair.value = Object.assign(node, { comment, commentBefore });
    return pair;
  });
}

function hasAnchor(node: unknown): boolean {
  let found = false;
  if (isMap(node) || isScalar(node))
    visit(node, { Node: (_key, inner) => void (found ||= 'anchor' in inner && inner.anchor !== undefined) });
  return found;
}

/** The text with `entry` as the name's entry, or without the name. */
export function withEntry(path: string, text: string, name: string, entry: NamedFolder | undefined): string {
  const before = parseNames(path, text, () => false).all;
  // An empty file, or one of comments alone, has no mapping to add to.
  const document = parse(
    isMap(parse(text).contents) ? text : `${text.trim() ? `${text}\n` : HEADING}format: ${FORMAT}\n`,
  );
  const byHand = (why: string): FakeCmdError =>
    new FakeCmdError('failed', `can't change ${name} in ${path}: ${why}\nEdit the file by hand.`);
  const root = document.contents;
  if (!isMap(root) || document.errors.length > 0) throw byHand('it is laid out in a way that is not rewritten');
  const keyFor = (key: string): string | undefined => root.items.map(keyOf).find((each) => plainKey(each) === key);
  if (!keyFor('format')) root.items.push(document.createPair('format', FORMAT));
  const names = mappingAt(root, keyFor('names') ?? 'names');
  if (hasAnchor(names.get(name, true))) throw byHand('it has an anchor (&), so other names may depend on it');
  // An emptied mapping is written as {}, and is not to keep that style.
  if (names.items.length === 0) names.flow = false;
  if (entry) setEntry(document, names, entry);
  else names.delete(name);
  const edited = document.toString({ lineWidth: 0 });
  if (Buffer.byteLength(edited) > LARGEST_FILE) throw byHand(`it would be over ${formatSize(LARGEST_FILE)}`);
  const expected = new Set(entry ? [...before, name] : before.filter((other) => other !== name));
  if (isDeepStrictEqual(new Set(parseNames(path, edited, (each) => each === name).all), expected)) return edited;
  throw byHand('its names come from an alias or a merge');
}

/** Holds a lock meanwhile, or one of two changes at once would be lost. `change` is given the file's text. */
export async function changeNames(change: (path: string, text: string) => string): Promise<void> {
  const path = namesPath();
  const { lock } = (await import('proper-lockfile')).default;
  try {
    const target = await linkTarget(path);
    await mkdir(dirname(target), { recursive: true, mode: 0o700 });
    // The lock of a client that was killed is taken over after 10 s.
    const release = await lock(target, { realpath: false, retries: { retries: 150, minTimeout: 20, maxTimeout: 200 } });
    try {
      await replaceFile(target, Buffer.from(change(path, await readNamesText())));
    } finally {
      await release();
    }
  } catch (error) {
    if (error instanceof FakeCmdError) throw error;
    throw new FakeCmdError(
      'failed',
      `can't change ${path}: ${errorMessage(error)}\nSet XDG_CONFIG_HOME to a folder of your own that has room.`,
    );
  }
}
