import { readFileSync } from 'node:fs';

export interface Mount {
  point: string;
  /** Such as `nfs4` or `fuse.sshfs`. */
  type: string;
  /** What is mounted: a device, an export, or whatever a FUSE program calls itself. */
  source: string;
  options: string[];
}

interface Row extends Mount {
  id: string;
  parent: string;
}

function unescape(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

function parseRow(line: string): Row {
  const fields = line.split(' ');
  const [id = '', parent = '', , , point = '\0', flags = ''] = fields;
  const [type = '', source = '', options = ''] = fields.slice(fields.indexOf('-') + 1);
  const all = `${flags},${options}`.split(',');
  return { id, parent, point: unescape(point), type, source: unescape(source), options: all };
}

/** Follows the tree of mounts as a look-up does: the table also lists mounts that a later one has covered. */
export function findMount(mountinfo: string, path: string): Mount | undefined {
  const above = mountinfo
    .split('\n')
    .map(parseRow)
    .filter(({ point }) => `${path}/`.startsWith(point.replace(/\/?$/, '/')))
    .sort((a, b) => a.point.length - b.point.length);
  const childOf = (mount: Row): Row | undefined => above.find((row) => row !== mount && row.parent === mount.id);
  let found = above.find((row) => !above.some((other) => other !== row && other.id === row.parent));
  for (let next = found; next; next = childOf(next)) found = next;
  return found;
}

function readMountinfo(): string {
  try {
    return readFileSync('/proc/self/mountinfo', 'utf8');
  } catch {
    return '';
  }
}

export function mountsBeneath(path: string): Mount[] {
  const rows = readMountinfo().split('\n').map(parseRow);
  return rows.filter(({ point }) => point.startsWith(path.replace(/\/?$/, '/')));
}

/** The mount that holds a real path. Undefined where that is unknown, as on a system without /proc. */
export function mountOf(path: string): Mount | undefined {
  return findMount(readMountinfo(), path);
}
