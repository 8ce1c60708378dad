import { readKernelFile } from './kernel-files.js';

export interface Mount {
  id: number;
  /** The folder of the filesystem that is seen at `point`. */
  root: string;
  point: string;
  flags: string[];
  type: string;
  filesystemOptions: string[];
}

function unescapePath(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

/** In the order of mounting: of two at one point, the later is the one seen. */
export function readMounts(pid: number | 'self' = 'self'): Mount[] {
  const lines = readKernelFile(`/proc/${pid}/mountinfo`).split('\n').filter(Boolean);
  return lines.map((line) => {
    const fields = line.split(' ');
    const [root = '', point = '', flags = ''] = fields.slice(3);
    const [type = '', , options = ''] = fields.slice(fields.indexOf('-') + 1);
    return {
      id: Number(fields[0]),
      root: unescapePath(root),
      point: unescapePath(point),
      flags: flags.split(','),
      type,
      filesystemOptions: options.split(','),
    };
  });
}

/** Whether `path` is `folder` or lies beneath it. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder === '/' ? folder : `${folder}/`);
}
