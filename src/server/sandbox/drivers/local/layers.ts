import { isWithin } from '../../system/mounts.js';
import type { ContainerPlan } from '../types.js';

export interface Layer {
  source: string;
  target: string;
  access: 'read' | 'write' | 'hidden';
}

/** A plan's mounts in the order in which to make them, without those that would change nothing. */
export function layersOf({ files, volumes }: Pick<ContainerPlan, 'files' | 'volumes'>): Layer[] {
  const inPlace = (paths: string[], access: Layer['access']): Layer[] =>
    paths.map((path) => ({ source: path, target: path, access }));
  const all = [
    ...inPlace(files.writable, 'write'),
    ...inPlace(files.readOnly, 'read'),
    ...volumes.map(({ source, target, readOnly }): Layer => ({ source, target, access: readOnly ? 'read' : 'write' })),
    ...inPlace(files.hidden, 'hidden'),
  ].sort((a, b) => a.target.length - b.target.length);
  return all.filter((layer, index) => {
    const holder = all.slice(0, index).findLast(({ target }) => isWithin(layer.target, target));
    return holder?.access !== layer.access || holder.source !== holder.target || layer.source !== layer.target;
  });
}
