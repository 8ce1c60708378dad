/** This release. A test keeps it equal to package.json's. */
export const VERSION = '0.3.0';

/** The layout of the share and of what the two sides say. Both must have the same. */
export const FORMAT = 1;

/** Whether dotted version `version` comes before `other`. */
export function isOlder(version: string, other: string): boolean {
  return version.localeCompare(other, 'en', { numeric: true }) < 0;
}
